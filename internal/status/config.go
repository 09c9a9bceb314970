package status

// A Configuration is the one in force, with its defaults and without its passwords.
type Configuration struct {
	// File is the one that it was read from, and may have changed since.
	File string `json:"file"`
	// Text is YAML, and Settings the same as JSON.
	Text     string         `json:"text"`
	Settings map[string]any `json:"settings"`
}

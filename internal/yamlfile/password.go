package yamlfile

import (
	"regexp"
	"strconv"
	"strings"
)

var (
	passwordKey = regexp.MustCompile(`(?i)^[^#]*?\bpassword\b(.*)`)
	quotation   = regexp.MustCompile(`"(?:[^"\\]|\\.)*"`)
)

// hidePasswords takes from the errors whatever they quote of a password. One that lacks
// its quotes or its colon may be read as an alias, a tag or a key, so this goes by the line.
func hidePasswords(data []byte, errs ...*Error) {
	if len(errs) == 0 {
		return
	}
	lines, _ := decode(data)
	for _, e := range errs {
		secret := afterPasswordKey(lines, e.Line)
		e.Message = quotation.ReplaceAllStringFunc(e.Message, func(quoted string) string {
			text, _ := strconv.Unquote(quoted)
			if key := passwordKey.FindStringSubmatch(text); secret != "" && key != nil && key[1] != "" {
				return `"password..."`
			}
			// A message names YAML's signs in quotes too.
			isSign := len(text) == 1 && strings.ContainsAny(text, "*:-#")
			if !isSign && (strings.HasSuffix(e.Path, ".password") || secret != "" && strings.Contains(secret, text)) {
				return `"..."`
			}
			return quoted
		})
	}
}

// afterPasswordKey returns the part of a line that follows that key.
func afterPasswordKey(lines []string, number int) string {
	if number < 1 || number > len(lines) {
		return ""
	}
	if key := passwordKey.FindStringSubmatch(lines[number-1]); key != nil {
		return key[1]
	}
	if number > 1 && strings.HasSuffix(strings.TrimSpace(lines[number-2]), "password:") {
		return lines[number-1]
	}
	return ""
}

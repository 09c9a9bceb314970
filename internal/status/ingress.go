package status

// Ingress is the path of an interface's packets to the forwarder, which other software shares.
type Ingress struct {
	// Hook is where the eBPF program is attached: "tcx", "tc", or absent.
	Hook string `json:"hook,omitempty"`
	// Error says why it could not be attached.
	Error string `json:"error,omitempty"`
	// Ahead names the programs and tc filters of others that get a packet first, and may drop it.
	Ahead []string `json:"ahead,omitempty"`
	// XDP is the one among them that runs before a packet can be seen at all.
	XDP string `json:"-"`
	// Removals counts the times that something has removed or replaced the program.
	Removals int `json:"removals,omitempty"`
	// Missed counts the packets that did not pass the program, and that the daemon handled instead.
	Missed uint64 `json:"missed,omitempty"`
	// Bypassed is true if there was such a packet in the last minute, and there can be more.
	Bypassed bool `json:"bypassed,omitempty"`
}

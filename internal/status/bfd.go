package status

import "net/netip"

// BFD's kinds of Event.
const (
	BFDUp   = "bfd-up"
	BFDDown = "bfd-down"
)

// BFDFailed ends the Reason of a Path whose next hop BFD has found dead.
const BFDFailed = "whose BFD session has failed"

// BFDState is the topic bfd.
type BFDState struct {
	Sessions []BFDSession `json:"sessions"`
	// PortTaken is true while another program, such as FRR's bfdd, has UDP port 3784.
	PortTaken bool `json:"port_taken,omitempty"`
	// Unwatched counts the neighbours that the limit leaves without a session.
	Unwatched int `json:"unwatched,omitempty"`
	// Error says why BFD cannot run.
	Error string `json:"error,omitempty"`
}

// The kinds of BFDSession.
const (
	BFDSingleHop = "single-hop"
	BFDHead      = "head"
	BFDTail      = "tail"
	// BFDFollowed is a session of the program that has the port. The router only listens to it.
	BFDFollowed = "followed"
)

// A BFDSession watches one peer, or as a head lets all watch this router.
type BFDSession struct {
	Interface string     `json:"interface"`
	Peer      netip.Addr `json:"peer"`
	Local     netip.Addr `json:"local"`
	Kind      string     `json:"kind"`
	// State and RemoteState are "admin-down", "down", "init" or "up". The second is absent while the peer is silent.
	State       string `json:"state"`
	RemoteState string `json:"remote_state,omitempty"`
	// Failed is true from the loss of a session that was up, until it is up again or the peer has restarted or ended it.
	Failed bool `json:"failed"`
	// Reason is that of the last change of State, which was Age ago.
	Reason string  `json:"reason"`
	Age    Seconds `json:"age_seconds"`
	// Interval is the time between this router's packets, and Detection how long it waits for the peer's.
	Interval            Seconds `json:"interval_seconds"`
	Detection           Seconds `json:"detection_seconds"`
	Discriminator       uint32  `json:"discriminator"`
	RemoteDiscriminator uint32  `json:"remote_discriminator"`
	// Failures counts them since the session was made.
	Failures uint64 `json:"failures"`
	// Dropped is why the peer's last packet was discarded, and Error why the system refused this router's.
	Dropped string `json:"dropped,omitempty"`
	Error   string `json:"error,omitempty"`
}

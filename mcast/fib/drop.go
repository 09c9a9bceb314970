package fib

import "strconv"

// A Drop is the reason why a packet was not forwarded. Zero means that it was
// not dropped. Later releases may add reasons.
type Drop uint8

// The reasons. When several apply, the first is given.
const (
	// Malformed is an IPv4 header with a wrong version, length or checksum.
	Malformed Drop = iota + 1
	// BadSource is a source address that no host can have, or one in 169.254.0.0/16.
	BadSource
	// TTLExpired is a packet that arrived with a TTL below 2.
	TTLExpired
	// NoEntry is a packet that matches no entry, or one without a tree.
	NoEntry
	// WrongInterface is a packet that arrived where its entry's tree does not
	// accept it.
	WrongInterface
	// NoReceivers is an accepted packet that no other link wants, which is
	// normal at the root of a tree and inside a boundary.
	NoReceivers
	// Boundary is a packet that may not come in by the interface on which it
	// arrived. It ranks before NoEntry.
	Boundary
	// Closed is a packet that arrived on an interface that is closed for its group,
	// and is not its tree's Upstream. It ranks between Boundary and NoEntry.
	Closed
)

// String returns the name under which the reason is counted.
func (d Drop) String() string {
	switch d {
	case 0:
		return "none"
	case Malformed:
		return "malformed"
	case BadSource:
		return "bad-source"
	case TTLExpired:
		return "ttl-expired"
	case NoEntry:
		return "no-entry"
	case WrongInterface:
		return "wrong-interface"
	case NoReceivers:
		return "no-receivers"
	case Boundary:
		return "boundary"
	case Closed:
		return "closed"
	}
	return "drop-" + strconv.Itoa(int(d))
}

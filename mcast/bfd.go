package mcast

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/instance"
)

// BFD tunes Bidirectional Forwarding Detection (RFC 5880) on an interface. Its zero value is off.
// The engine's owner runs the sessions: it asks BFDPeers whom to watch, and answers with SetBFD.
type BFD struct {
	// Interval is the least time between two packets, in either direction.
	Interval time.Duration
	// Multiplier is how many of this router's packets a neighbour may miss.
	Multiplier uint8
	// Multipoint makes the router the head of one session for all its neighbours (RFC 9186).
	Multipoint bool `json:",omitzero"`
}

// A BFDPeer is a session that the engine wants, or else a neighbour that has failed.
type BFDPeer struct {
	Interface int
	// Address is the neighbour's, and Local this router's. In a multipoint session
	// the receiving end is ALL-PIM-ROUTERS.
	Address, Local netip.Addr
	// Discriminator is that of a multipoint session's head.
	Discriminator uint32
	// Generation changes when the neighbour restarts.
	Generation uint32

	// Failed, unless empty, makes this no session. It lists the next hops that no route is to use.
	Failed []netip.Addr
	// Alone says that the router may itself be cut off from the link. Its owner is
	// then to call SawData for the next multicast packet that comes in there.
	Alone bool
}

// BFDVersion changes whenever the answer of BFDPeers may have, or an interface that has BFD.
func (e *Engine) BFDVersion() uint64 { return e.shared.BFDVersion }

// BFDPeers lists them by family, interface and address.
func (e *Engine) BFDPeers() (peers []BFDPeer) {
	for _, in := range e.running() {
		peers = appendConverted(peers, in.BFDPeers(), func(p instance.BFDPeer) BFDPeer { return BFDPeer(p) })
	}
	return peers
}

// SetBFD reports that a session which was up has failed, or that it is to count as failed no longer.
// The address need not be a PIM neighbour's.
func (e *Engine) SetBFD(index int, addr netip.Addr, failed bool) {
	if in := e.instanceOf(family.Of(addr)); in != nil {
		in.SetBFD(index, addr, failed)
	}
}

// SawData is for a link on which a BFDPeer is Alone.
func (e *Engine) SawData(index int) { e.shared.HostHeard(index) }

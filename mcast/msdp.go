package mcast

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/msdp"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

// MSDP tells other RPs of this one's sources, and learns of theirs (RFC 3618). It is for IPv4.
// The engine's owner makes the TCP connections, and moves their bytes.
type MSDP struct {
	Peers []MSDPPeer
	// OriginatorID is the RP that this router's SAs name. If it is the zero Addr, each peer's Source is.
	OriginatorID netip.Addr
	// KeepAlive and HoldTime are zero for 60 and 75 seconds.
	KeepAlive, HoldTime time.Duration
}

// An MSDPPeer is another speaker. Of Address and Source, which is this router's, the lower one dials.
type MSDPPeer struct {
	Address, Source netip.Addr
	// MeshGroup is empty for a peer whose SAs have to pass peer-RPF.
	MeshGroup string
	// Default makes it the RPF peer where no route chooses one. Of several, the first with a session is.
	Default bool
	// Filter decides on the SAs that come in from the peer and go out to it. A rule with no Group is about all.
	Filter fib.Rules
	// Limit bounds the cache's entries from the peer, and is zero for 150,000.
	Limit int
	// WithoutData keeps encapsulated packets out of the SAs that it is sent.
	WithoutData bool
}

func (m MSDP) settings() *msdp.Settings {
	peers := convert(m.Peers, func(p MSDPPeer) msdp.PeerSettings { return msdp.PeerSettings(p) })
	return &msdp.Settings{Peers: peers, OriginatorID: m.OriginatorID, KeepAlive: m.KeepAlive, HoldTime: m.HoldTime}
}

// A BGPRIB is a RIB that has what MSDP's peer-RPF asks of BGP.
type BGPRIB interface {
	BGPRoute(netip.Addr) BGPRoute
}

// A BGPRoute is what BGP knows of the way to an address. What it does not know is zero.
type BGPRoute struct {
	// NextHop is the attribute of the best route, and Neighbor has advertised that.
	NextHop, Neighbor netip.Addr
	// FirstAS is the nearest in its path, and HomeAS the one that the address is in.
	FirstAS, HomeAS uint32
}

func (e *Engine) msdp() *msdp.Speaker {
	return protocol.Find[*msdp.Speaker](e.instances[family.IPv4].Protocols())
}

// OpenMSDP reports a new connection with a peer, in place of any other. The engine calls wake whenever
// NextMSDP has something to say. That function must neither wait nor call the engine.
func (e *Engine) OpenMSDP(peer netip.Addr, wake func()) error {
	return e.msdp().Open(peer, wake, func(addr netip.Addr) (route msdp.BGPRoute) {
		if rib, ok := e.rib.(BGPRIB); ok {
			route = msdp.BGPRoute(rib.BGPRoute(addr))
		}
		return route
	})
}

// ReceiveMSDP takes the next bytes from a peer, however they are cut. A few thousand make a slice
// of work. An error says why the session has ended, and the connection is then to be closed.
func (e *Engine) ReceiveMSDP(peer netip.Addr, stream []byte) error {
	return e.msdp().Receive(peer, stream)
}

// NextMSDP returns some of the bytes that are due to a peer, or an error as ReceiveMSDP does.
// Call it only once the last have been written: what waits in the engine is bounded.
func (e *Engine) NextMSDP(peer netip.Addr) ([]byte, error) { return e.msdp().Next(peer) }

// CloseMSDP says why a peer's connection has ended, or could not be made.
func (e *Engine) CloseMSDP(peer netip.Addr, reason string) { e.msdp().Close(peer, reason) }

// MSDPCache returns a page of the SA cache, which Report leaves out, in the order of groups and sources. It holds
// only some groups, unless that is the zero Prefix, and follows the last row of the page before, or the zero row.
func (e *Engine) MSDPCache(groups netip.Prefix, after status.SourceActive) []status.SourceActive {
	return e.msdp().Page(groups, after.Group, after.Source)
}

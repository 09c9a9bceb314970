package protocol

import "net/netip"

// These roles let the RPs of one group tell each other of its sources.

// A Registration is news of a source at its group's RP, which is this router.
type Registration struct {
	Source, Group, RP netip.Addr
	// From is the router that registered it, or the zero Addr if this router is its DR.
	From netip.Addr
	// Relayed says that From is another RP of an anycast set, which has passed a Register on.
	Relayed bool
	// Probe marks a Null-Register, or what stands for one when this router is the DR.
	Probe bool
	// TTL is that with which the Register came, or zero.
	TTL int
}

// A SourceObserver tells other RPs of the sources that are active here.
type SourceObserver interface {
	// SourceHeard is called for each Register, and for a local source's first packet and then once a
	// suppression period. The packet is nil if there is none to be seen. Otherwise its TTL has been
	// decremented, and its bytes must not be changed.
	//
	// An observer that asks for more packets gets every one, since the first hop is not stopped. It has to bound that time.
	SourceHeard(r Registration, packet []byte) (wantsPackets bool)
	SourceGone(source, group netip.Addr)
}

// An InterestObserver is told when Rendezvous.Wants changes. That happens in the middle of an
// update, so it must answer from a timer.
type InterestObserver interface {
	InterestChanged(group netip.Addr, wanted bool)
}

// Rendezvous is the mode whose RPs take sources from other RPs.
type Rendezvous interface {
	// Wants reports whether this router is a group's RP, and its shared tree has receivers.
	Wants(group netip.Addr) bool
	// SetRemote says whether another RP knows a source to be active. That is forgotten when the group is
	// not wanted, and refused if the source finds no room, so it is worth repeating.
	SetRemote(source, group netip.Addr, active bool)
	// ForwardRemote takes such a source's packet as the other RP sent it, and drops one that is unsound
	// or that has come by the source's own tree too.
	ForwardRemote(source, group netip.Addr, packet []byte)
	// RepeatSources has SourceHeard called again, as a probe, for every active source.
	RepeatSources()
}

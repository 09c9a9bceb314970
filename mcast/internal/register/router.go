package register

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/recent"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Filtered is why a Register is dropped that the Filter does not allow.
const Filtered = "register-filter"

// NotAMember is why one is dropped that a router outside an anycast set has sent to a member's own address.
const NotAMember = "not-an-anycast-member"

// A Mode has RPs that take Registers, and first hops that send them by a Machine.
type Mode interface {
	// HearRegister is for a sound Register that was sent to its group's RP, which is this router.
	HearRegister(*Heard) (drop string)
}

// A Peering has other RPs that share an address with this router, and pass Registers on to it.
type Peering interface {
	// Shares reports whether an RP's address has a set.
	Shares(rp netip.Addr) bool
	// IsMember reports whether an address is that of one with which it shares an RP's.
	IsMember(rp, addr netip.Addr) bool
	// Relayed is told of each Register of theirs.
	Relayed(rp, member netip.Addr)
	// HearStop reports whether a Register-Stop was from one of them.
	HearStop(from netip.Addr, m *wire.RegisterStop) bool
}

// Heard is a Register at the RP.
type Heard struct {
	protocol.Registration
	// HasData is false for a probe. Packet is ready to be forwarded, or nil if the data plane has done that.
	HasData bool
	Packet  []byte
	// Offload, if the mode sets it, says that more like this one need only be forwarded, for as
	// long as their entry has the tree.
	Offload fib.TreeID

	env *protocol.Env
	to  netip.Addr
	via *protocol.Link
}

// Stop answers with a Register-Stop. Some first hops wrongly register from a link-local address, which no route leads to.
func (h *Heard) Stop() {
	d := protocol.Dispatch{Protocol: wire.ProtocolPIM, From: h.to, To: h.From, TOS: protocol.ControlTOS}
	if family.IsScoped(h.From) {
		if d.Link = h.via; d.Link == nil {
			return
		}
	}
	h.env.Transmit(d, &wire.RegisterStop{Group: h.Group, Source: h.Source})
}

// StoppedKeepalive is RP_Keepalive_Period: a first hop that has been stopped is next heard of when it probes.
func StoppedKeepalive(env *protocol.Env) time.Duration {
	return max(env.Sparse.Keepalive, 3*env.Sparse.RegisterSuppression+probeTime(env))
}

// Filter is mcast.RegisterFilter.
type Filter struct{ From, Sources []netip.Prefix }

func allows(list []netip.Prefix, addr netip.Addr) bool {
	return len(list) == 0 || protocol.Holds(list, addr)
}

// A Router does for all modes what does not depend on their trees.
type Router struct {
	Filter Filter

	env *protocol.Env
	// machines holds those that are not in NoInfo, by group and source.
	machines    ordered.Maps[netip.Addr, *Machine]
	offloaded   map[fib.Pass]*decapsulation
	registrants registrants
	// accepted holds until when each source counts as having passed Filter.From.
	accepted recent.Log[netip.Addr, time.Duration]
}

// NewRouter returns one that is to be among the Env's protocols.
func NewRouter(env *protocol.Env) *Router {
	return &Router{env: env, machines: ordered.Maps[netip.Addr, *Machine]{}, offloaded: map[fib.Pass]*decapsulation{}}
}

// Receive handles a Register that came by an interface, and allows or ends the offloading of its flow. The
// mode is the group's, or nil. A notice is a Null-Register that stands for those which the data plane has opened.
func (r *Router) Receive(index int, e protocol.Envelope, m *wire.Register, mode Mode, isNotice bool) (drop string) {
	source, group := m.Addresses()
	key, now := fib.Pass{Interface: index, Tunnel: fib.Tunnel{From: e.From, To: e.To}, Source: source, Group: group}, r.env.Timers.Now()
	hasData, isRepeat := !m.Null || isNotice, !m.Null && r.registrants.isRepeat(key, m.Packet, now)
	if isRepeat {
		m = wire.NullRegister(source, group) // which may still draw a Register-Stop
	}
	h := &Heard{HasData: hasData && !isRepeat, env: r.env, to: e.To, via: e.Via}
	h.Registration = protocol.Registration{Source: source, Group: group, RP: e.To, From: e.From, Probe: !hasData, TTL: e.TTL}
	if drop = r.deliver(h, e, m, mode); hasData && drop == "" {
		if other, contested := r.registrants.note(key, now); contested {
			h.Offload = 0
			r.Offload(other, 0)
		}
	}
	if hasData && drop == "" || isNotice {
		r.Offload(key, h.Offload)
	}
	if isRepeat {
		return cmp.Or(drop, Twice)
	}
	return drop
}

// deliver stops a first hop that takes this router for an RP that it is not, as in an SSM range
// (RFC 7761, sections 4.4.2 and 4.8.1). A router that may not register gets no answer.
func (r *Router) deliver(h *Heard, e protocol.Envelope, m *wire.Register, mode Mode) (drop string) {
	mapping, _ := r.env.Ranges.Lookup(h.Group)
	peering := protocol.Find[Peering](r.env.Protocols)
	isCopy := peering != nil && e.To != mapping.RP && mapping.Mode == rpmap.Sparse && peering.Shares(mapping.RP)
	if h.Relayed = isCopy && peering.IsMember(mapping.RP, e.From); h.Relayed {
		h.RP = mapping.RP
		peering.Relayed(h.RP, e.From)
	}
	switch {
	case !h.Relayed && !allows(r.Filter.From, e.From):
		return Filtered
	case !r.env.Family.IsRoot(h.Source) || !r.env.Family.IsGroup(h.Group):
		return badPayload
	case !allows(r.Filter.Sources, h.Source):
		h.Stop()
		return Filtered
	case e.Via != nil && e.Via.Denies(fib.In, h.Source, h.Group, PacketsIn(m)):
		h.Stop()
		return protocol.Boundary
	}
	r.NoteAccepted(h.Source)
	if mode == nil || mapping.RP != h.RP || h.Relayed && !r.env.Owns(h.RP) {
		if h.Stop(); isCopy && !h.Relayed {
			return NotAMember
		}
		return "not-the-rp"
	}
	var bad fib.Drop
	switch h.Packet, bad = Unwrap(m, e.TOS); bad {
	case 0:
		return mode.HearRegister(h)
	case fib.TTLExpired: // which still shows that the source is alive
		h.HasData = false
		return cmp.Or(mode.HearRegister(h), bad.String())
	}
	return badPayload
}

// PacketsIn counts the data packets of a Register.
func PacketsIn(m *wire.Register) uint64 {
	if m.Null {
		return 0
	}
	return 1
}

// ReceiveStop handles a Register-Stop for a group whose mode is a Mode.
func (r *Router) ReceiveStop(from netip.Addr, m *wire.RegisterStop) (drop string) {
	switch mapping, _ := r.env.Ranges.Lookup(m.Group); {
	case !mapping.RP.IsValid():
		return protocol.NotMine
	case from != mapping.RP:
		return "wrong-rp"
	case !m.Source.IsValid():
		r.machines[m.Group].Sweep(r.env.Timers, "stop", (*Machine).stop)
	case r.machines[m.Group].Get(m.Source) != nil:
		r.machines[m.Group].Get(m.Source).stop()
	}
	return ""
}

// NoteAccepted says that a source's Registers have passed the filter. No native packet shows that.
func (r *Router) NoteAccepted(source netip.Addr) {
	if len(r.Filter.From) > 0 {
		*r.accepted.At(source) = r.env.Timers.Now() + 2*r.env.Sparse.RegisterSuppression // past its next probe
	}
}

// Accepted lists in order the sources for which that still holds.
func (r *Router) Accepted() (sources []netip.Addr) {
	for source, until := range r.accepted.All() {
		if r.env.Timers.Now() < until {
			sources = append(sources, source)
		}
	}
	slices.SortFunc(sources, netip.Addr.Compare)
	return sources
}

// WouldAccept reports whether a source's Registers are known to pass the filter.
func WouldAccept(env *protocol.Env, source netip.Addr) bool {
	r := protocol.Find[*Router](env.Protocols)
	until, _ := r.accepted.Get(source)
	return allows(r.Filter.Sources, source) && (len(r.Filter.From) == 0 || env.Timers.Now() < until)
}

const (
	// decapsulationTime is how long an entry outlasts the last news of its Registers.
	decapsulationTime = 5 * time.Second
	// The Registers of flows beyond maxDecapsulations all go through the engine.
	maxDecapsulations = 20_000
)

// A decapsulation is a fib.Pass, which lets the data plane open one flow's Registers. It follows a
// Register that has passed the system's firewall and our filters, and each notice has the flow
// judged again as that Register was.
type decapsulation struct {
	tree   fib.TreeID
	expiry timers.Timer
}

// Offload renews a flow's decapsulation, or ends it if given no tree.
func (r *Router) Offload(key fib.Pass, tree fib.TreeID) {
	d := r.offloaded[key]
	switch {
	case d == nil && (tree == 0 || len(r.offloaded) >= maxDecapsulations):
		return
	case d == nil:
		d = &decapsulation{}
		d.expiry.Init(r.env.Timers, func() { r.Offload(key, 0) })
		r.offloaded[key] = d
	}
	if tree == 0 {
		d.expiry.Stop()
		delete(r.offloaded, key)
	} else {
		d.expiry.Set(decapsulationTime)
	}
	if d.tree != tree {
		d.tree = tree
		r.env.FIB.SetPass(key, tree)
	}
}

// IsOffloaded reports whether the data plane may open a flow's Registers.
func (r *Router) IsOffloaded(key fib.Pass) bool { return r.offloaded[key] != nil }

// EndOffloads has the next Register of every flow judged afresh.
func (r *Router) EndOffloads() {
	keys := slices.SortedFunc(maps.Keys(r.offloaded), func(a, b fib.Pass) int {
		return cmp.Or(a.Group.Compare(b.Group), a.Source.Compare(b.Source), a.From.Compare(b.From), a.To.Compare(b.To), a.Interface-b.Interface)
	})
	timers.Each(r.env.Timers, keys, func(key fib.Pass) { r.Offload(key, 0) })
}

package instance

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/assert"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/register"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Receive is that of mcast.Engine.
func (in *Instance) Receive(p Packet) {
	l := in.links.Get(p.Interface)
	if l != nil && l.Loopback {
		l = nil
	}
	parse := func(payload []byte) (wire.Message, error) {
		return in.env.Family.Parse(p.Protocol, payload, p.Source, p.Destination)
	}
	switch {
	case p.Protocol != wire.ProtocolPIM && p.Protocol != in.env.Family.Membership():
		in.receiveOther(l, p)
	case p.Protocol == wire.ProtocolPIM && !p.Destination.IsMulticast():
		receive(in, l, p, parse, in.receiveUnicast)
	case l == nil:
	case p.Protocol == wire.ProtocolPIM:
		if !l.isOurs(p.Source) {
			l.heardPIM()
		}
		receive(in, l, p, parse, l.receivePIM)
	default:
		receive(in, l, p, parse, l.receiveMembership)
	}
}

// receive does what all protocols have in common. The link may be nil.
func receive[M protocol.Message](in *Instance, l *link, p Packet, parse func([]byte) (M, error), handle func(Packet, M) string) {
	m, err := parse(p.Payload)
	if err != nil {
		in.drop(p, parseFailure(err), err)
		return
	}
	in.counters[counter{p.Protocol, "received", m.Name()}]++
	in.debug("received", p, m)
	if hello, ok := any(m).(*wire.Hello); ok && l != nil && p.Destination == l.family().AllPIMRouters() && l.Allows(p.Source) {
		l.checkAddresses(p.Source, hello)
	}
	if l != nil && l.Owns(p.Source) {
		in.drop(p, "own-address", nil)
		return
	}
	var reason string
	if in.env.Quota.Refusal(); l.silences(p.Protocol) {
		reason = passive
	} else if in.withinRate(p, m) {
		reason = handle(p, m)
	}
	if reason = cmp.Or(in.env.Quota.Refusal(), reason); reason != "" {
		in.drop(p, reason, nil)
	}
	in.noteMessage(p, m, reason)
}

// Upcall is that of mcast.Engine.
func (in *Instance) Upcall(u fib.Upcall) {
	if u.Event != 0 {
		in.noteEvent(u)
		return
	}
	if u.Tunnel != (fib.Tunnel{}) {
		in.noteUnwrapped(u)
		return
	}
	l := in.links.Get(u.Interface)
	if l == nil {
		return
	}
	if u.Packet != nil && !u.Originated {
		l.locateSender(u)
	}
	m, mapping := l.modeFor(u.Group, u.Source)
	if m == nil || l.denies(fib.In, u.Source, u.Group, 0) || !in.env.Family.IsRoot(u.Source) {
		return
	}
	in.env.Quota.Refusal()
	forwarded, sent := len(in.data), len(in.packets)
	if u.Originated {
		in.originatedOn = l.Index
	}
	m.Data(&l.Link, mapping, u)
	in.originatedOn = 0
	switch {
	case u.Packet == nil || len(in.data) > forwarded:
	case slices.ContainsFunc(in.packets[sent:], isRouted):
		in.noteRelayed(u.Source, u.Group)
	default:
		in.noteUnused(u)
	}
	if reason := in.env.Quota.Refusal(); reason != "" && u.Packet != nil && len(in.data) == forwarded {
		in.counters[counter{protocolData, "dropped", reason}]++
		in.note(request{protocolData, l.Index, u.Source, u.Group, u.Source}, refusal{reason: reason, lifetime: time.Minute})
	}
}

// drop is the one way out for a bad packet.
func (in *Instance) drop(p Packet, reason string, cause error) {
	in.counters[counter{p.Protocol, "dropped", reason}]++
	args := in.describe(p, "reason", reason)
	switch {
	case cause != nil:
		in.env.Warn("dropped a packet that cannot be read", append(args, "error", cause)...)
	case reason == neighborFilter, reason == register.Filtered:
		in.env.Warn("dropped a message that a filter does not allow", args...)
	case reason == protocol.WrongDestination, reason == register.NotAMember:
		in.env.Warn("dropped a message that was sent to the wrong address", args...)
	default:
		in.env.Log.Debug("dropped a packet", args...)
	}
}

func parseFailure(err error) string {
	switch {
	case errors.Is(err, wire.ErrTruncated):
		return "truncated"
	case errors.Is(err, wire.ErrChecksum):
		return "bad-checksum"
	case errors.Is(err, wire.ErrUnsupported):
		return protocol.NotMine
	}
	return "malformed"
}

func (l *link) receiveMembership(p Packet, m wire.Message) string {
	if p.TTL != 1 {
		return "bad-ttl"
	}
	if p.NoRouterAlert && l.family() == family.IPv6 { // RFC 3810, section 7.4
		return "no-router-alert"
	}
	var drop string
	if !l.ProxyUpstream {
		drop = l.Members.Receive(p.Source, p.Destination, m)
	}
	if q, ok := m.(*wire.Query); ok {
		return cmp.Or(drop, l.hearAsHost(p, q))
	}
	return drop
}

// receivePIM takes the messages that must go to ALL-PIM-ROUTERS. No router forwards
// that address, so it proves that the sender is on the link.
func (l *link) receivePIM(p Packet, m wire.Message) string {
	in := l.instance
	if jp, ok := m.(*wire.JoinPrune); ok {
		jp.Upstream = l.primaryOf(jp.Upstream)
	}
	switch hello, isHello := m.(*wire.Hello); {
	case p.Destination != l.family().AllPIMRouters():
		return protocol.WrongDestination
	case !l.family().IsLinkSource(p.Source):
		return "bad-source"
	case !l.Allows(p.Source):
		return neighborFilter
	case isHello:
		l.noteHello(p.Source, p.MAC, hello)
		if l.Neighbors.Has(p.Source) || hello.HoldTime == 0 || in.env.Quota.Neighbors.AdmitBeside(l.Neighbors.Len(), p.Source) {
			l.Neighbors.Receive(p.Source, cmp.Or(p.MAC, *l.helloWatch.macs.At(p.Source)), hello)
		}
		return ""
	case !l.Neighbors.Has(p.Source) && !isElection(m):
		if jp, ok := m.(*wire.JoinPrune); ok {
			l.eachEntry(p.Source, jp, func(h joinprune.Heard) { l.Joins.SetPending(h, true) })
		}
		return protocol.NotANeighbor // RFC 7761, section 4.5
	}

	envelope := protocol.Envelope{Link: &l.Link, From: p.Source, To: p.Destination}
	switch m := m.(type) {
	case *wire.JoinPrune:
		return l.receiveJoinPrune(p.Source, m)
	case *wire.Assert:
		l.heardFrom(p.Source, protocol.Single(m.Group))
		return toMode(l, m.Group, m.Source, func(mode assert.Mode, rp netip.Addr) string {
			claim := assert.Claim{RPT: m.RPT, Metric: m.Metric, Addr: p.Source}
			return mode.HearAssert(assert.Heard{Link: &l.Link, Group: m.Group, Source: m.Source, RP: rp, Claim: claim})
		})
	case *wire.Election:
		l.heardFrom(p.Source, l.family().AllGroups())
	case *wire.StateRefresh:
		return l.receiveRefresh(envelope, m)
	case *wire.Register, *wire.RegisterStop, *wire.CandidateRP:
		return protocol.WrongDestination
	}
	return in.toAnyHandler(envelope, m)
}

func (l *link) receiveRefresh(envelope protocol.Envelope, m *wire.StateRefresh) string {
	return toMode(l, m.Group, m.Source, func(mode protocol.PIMHandler, _ netip.Addr) string { return mode.Receive(envelope, m) })
}

// isElection is true of the messages that count even before their sender's Hello, against the advice
// of RFC 5015, section 5.2. Some routers send them first, and to ignore those would make a second DF.
func isElection(m wire.Message) bool {
	_, ok := m.(*wire.Election)
	return ok
}

// receiveUnicast takes the messages that are routed, and so may arrive anywhere.
func (in *Instance) receiveUnicast(p Packet, m wire.Message) string {
	l, envelope := in.links.Get(p.Interface), protocol.Envelope{From: p.Source, To: p.Destination, TOS: p.TOS, TTL: p.TTL}
	if !in.isAddressee(p.Destination, m) && (l == nil || !l.Owns(p.Destination)) {
		return protocol.WrongDestination
	}
	if !in.env.Family.IsUnicast(p.Source) {
		return "bad-source"
	}
	switch m := m.(type) {
	case *wire.Register:
		return in.receiveRegister(p.Interface, envelope, m, false)
	case *wire.RegisterStop:
		if peering := protocol.Find[register.Peering](in.env.Protocols); peering != nil && peering.HearStop(p.Source, m) {
			return ""
		}
		mode, _ := in.modeFor(m.Group, m.Source)
		if _, drop := roleOf[register.Mode](mode); drop != "" {
			return drop
		}
		return in.registers.ReceiveStop(p.Source, m)
	case *wire.CandidateRP:
	case *wire.Bootstrap, *wire.Graft, *wire.StateRefresh: // FRR sends the last to each neighbour
		if l != nil {
			envelope.From = l.primaryOf(p.Source)
		}
		if l == nil || !l.Neighbors.Has(envelope.From) {
			return protocol.NotANeighbor // RFC 3973, section 7.1
		}
		envelope.Link = &l.Link
		if refresh, ok := m.(*wire.StateRefresh); ok {
			return l.receiveRefresh(envelope, refresh)
		}
	default:
		return protocol.WrongDestination
	}
	return in.toAnyHandler(envelope, m)
}

func (in *Instance) receiveRegister(index int, envelope protocol.Envelope, m *wire.Register, isNotice bool) string {
	if l := in.links.Get(index); l != nil {
		envelope.Via = &l.Link
	}
	source, group := m.Addresses()
	mode, _ := in.modeFor(group, source)
	rp, _ := mode.(register.Mode)
	return in.registers.Receive(index, envelope, m, rp, isNotice)
}

// noteUnwrapped handles the notice that the data plane has opened a flow's Registers.
func (in *Instance) noteUnwrapped(u fib.Upcall) {
	key, m := fib.Pass{Interface: u.Interface, Tunnel: u.Tunnel, Source: u.Source, Group: u.Group}, wire.NullRegister(u.Source, u.Group)
	if !in.registers.IsOffloaded(key) {
		return
	}
	if in.noteRelayed(u.Source, u.Group); in.isAddressee(u.Tunnel.To, m) {
		in.receiveRegister(u.Interface, protocol.Envelope{From: u.Tunnel.From, To: u.Tunnel.To}, m, true)
	} else {
		in.registers.Offload(key, 0)
	}
}

func (in *Instance) isAddressee(to netip.Addr, m wire.Message) bool {
	return in.env.Owns(to) || in.isForPhantom(to, m)
}

// isForPhantom reports whether a message is a Register for a bidirectional RP in
// a network of the loopback, all of whose addresses Linux delivers to us.
func (in *Instance) isForPhantom(to netip.Addr, m wire.Message) bool {
	r, ok := m.(*wire.Register)
	if !ok {
		return false
	}
	_, group := r.Addresses()
	_, mapping := in.modeOf(group)
	l := in.links.Get(in.env.RPF.Path(to).Interface)
	return rpmap.IsBidirectional(mapping.Mode) && l != nil && l.Loopback && l.Covers(to)
}

const noRange = "no-range"

// roleOf takes a mode that may be nil.
func roleOf[Role any](mode protocol.Mode) (role Role, drop string) {
	role, ok := mode.(Role)
	if mode == nil {
		return role, noRange
	} else if !ok {
		return role, protocol.NotMine
	}
	return role, ""
}

// toMode hands a neighbour's message to the mode of the group that it names.
func toMode[Role any](l *link, group, source netip.Addr, handle func(mode Role, rp netip.Addr) string) string {
	if l.Bars(group) {
		return protocol.Boundary
	}
	mode, mapping := l.modeFor(group, source)
	role, drop := roleOf[Role](mode)
	if drop != "" {
		return drop
	}
	return handle(role, mapping.RP)
}

func (in *Instance) toAnyHandler(envelope protocol.Envelope, m wire.Message) string {
	for h := range each[protocol.PIMHandler](in) {
		if reason := h.Receive(envelope, m); reason != protocol.NotMine {
			return reason
		}
	}
	return protocol.NotMine
}

const neighborFilter = "neighbor-filter"

// A sender has several budgets. That for what keeps neighbours and forwarders in place
// is apart, so that excess Joins do not cost a router those. So is that for each kind of
// message that may be unicast (RFC 5059, section 6.5).
const (
	commonBudget = iota
	vitalBudget
	bootstrapBudget
	offerBudget
	probeBudget
	stopBudget
	budgets
)

// withinRate charges a message to its sender.
func (in *Instance) withinRate(p Packet, m protocol.Message) bool {
	budget := commonBudget
	switch m := m.(type) {
	case *wire.Register:
		if !m.Null {
			return true
		}
		budget = probeBudget
	case *wire.RegisterStop:
		budget = stopBudget
	case *wire.Bootstrap:
		budget = bootstrapBudget
	case *wire.CandidateRP:
		budget = offerBudget
	case *wire.Hello, *wire.Election:
		budget = vitalBudget
	}
	if carrier, ok := m.(protocol.Carrier); ok && carrier.CarriesData() {
		return true
	}
	if vital, ok := m.(protocol.Vital); ok && vital.IsVital() {
		budget = vitalBudget
	}
	return in.meter.Admit(in.env.Timers.Now(), p.Source, budgets*p.Interface+budget)
}

// Charge counts a request of a host against the rate of its IGMP reports, and reports whether it is within that.
func (in *Instance) Charge(index int, host netip.Addr) bool {
	return in.meter.Admit(in.env.Timers.Now(), host, budgets*index+commonBudget)
}

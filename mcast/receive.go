package mcast

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Receive handles a packet from the network. One that is malformed or out of
// place is counted and dropped. Protocols that no mode speaks are none of the engine's
// business, nor is multicast on an interface that it does not have.
func (e *Engine) Receive(p Packet) {
	l := e.links[p.Interface]
	if l != nil && l.Loopback {
		l = nil
	}
	switch {
	case p.Protocol != wire.ProtocolPIM && p.Protocol != wire.ProtocolIGMP:
		e.receiveSpoken(l, p)
	case p.Protocol == wire.ProtocolPIM && !p.Destination.IsMulticast():
		receive(e, l, p, wire.ParsePIM, e.receiveUnicast)
	case l == nil:
	case p.Protocol == wire.ProtocolPIM:
		if !e.owns(p.Source) {
			l.heardPIM()
		}
		receive(e, l, p, wire.ParsePIM, l.receivePIM)
	default:
		receive(e, l, p, wire.ParseIGMP, l.receiveIGMP)
	}
}

// receive does what all protocols have in common. The link may be nil.
func receive[M mode.Message](e *Engine, l *link, p Packet, parse func([]byte) (M, error), handle func(Packet, M) string) {
	m, err := parse(p.Payload)
	if err != nil {
		e.drop(p, parseFailure(err), err)
		return
	}
	e.counters[counter{p.Protocol, "received", m.Name()}]++
	e.debug("received", p, m)
	if hello, ok := any(m).(*wire.Hello); ok && l != nil && p.Destination == allPIMRouters() && l.allowsNeighbor(p.Source) {
		l.checkAddresses(p.Source, hello)
	}
	if l != nil && l.Owns(p.Source) {
		e.drop(p, "own-address", nil)
		return
	}
	var reason string
	if e.env.Quota.Refusal(); e.withinRate(p, m) {
		reason = handle(p, m)
	}
	if reason = cmp.Or(e.env.Quota.Refusal(), reason); reason != "" {
		e.drop(p, reason, nil)
	}
	e.noteMessage(p, m, reason)
}

// Upcall handles a data packet that the data plane diverted or gave notice of.
// The engine keeps and changes the packet's bytes.
func (e *Engine) Upcall(u fib.Upcall) {
	if u.Event != 0 {
		e.noteEvent(u)
		return
	}
	if u.Tunnel != (fib.Tunnel{}) {
		e.noteUnwrapped(u)
		return
	}
	l := e.links[u.Interface]
	if l != nil && u.Packet != nil {
		l.locateSender(u)
	}
	m, mapping := e.modeOf(u.Group)
	if m == nil || l == nil || l.denies(fib.In, u.Source, u.Group, 0) || !mode.IsUnicast(u.Source) {
		return
	}
	e.env.Quota.Refusal()
	forwarded, sent := len(e.data), len(e.packets)
	m.Data(&l.Link, mapping, u)
	switch {
	case u.Packet == nil || len(e.data) > forwarded:
	case slices.ContainsFunc(e.packets[sent:], isRouted):
		e.noteRelayed(u.Source, u.Group)
	default:
		e.noteUnused(u)
	}
	if reason := e.env.Quota.Refusal(); reason != "" && u.Packet != nil && len(e.data) == forwarded {
		e.counters[counter{protocolData, "dropped", reason}]++
		e.note(request{protocolData, l.Index, u.Source, u.Group, u.Source}, refusal{reason: reason, lifetime: time.Minute})
	}
}

// drop is the one way out for a bad packet.
func (e *Engine) drop(p Packet, reason string, cause error) {
	e.counters[counter{p.Protocol, "dropped", reason}]++
	args := e.describe(p, "reason", reason)
	switch {
	case cause != nil:
		e.env.Warn("dropped a packet that cannot be read", append(args, "error", cause)...)
	case reason == neighborFilter, reason == registerFilter:
		e.env.Warn("dropped a message that a filter does not allow", args...)
	case reason == wrongDestination:
		e.env.Warn("dropped a message that was sent to the wrong address", args...)
	default:
		e.env.Log.Debug("dropped a packet", args...)
	}
}

const (
	wrongDestination = "wrong-destination"
	notANeighbor     = "not-a-neighbor"
)

func parseFailure(err error) string {
	switch {
	case errors.Is(err, wire.ErrTruncated):
		return "truncated"
	case errors.Is(err, wire.ErrChecksum):
		return "bad-checksum"
	case errors.Is(err, wire.ErrUnsupported):
		return mode.NotMine
	}
	return "malformed"
}

func (l *link) receiveIGMP(p Packet, m wire.Message) string {
	if p.TTL != 1 {
		return "bad-ttl"
	}
	return l.Members.Receive(p.Source, p.Destination, m)
}

// receivePIM takes the messages that must go to 224.0.0.13. No router forwards
// that address, so it proves that the sender is on the link.
func (l *link) receivePIM(p Packet, m wire.Message) string {
	e := l.engine
	switch hello, isHello := m.(*wire.Hello); {
	case p.Destination != allPIMRouters():
		return wrongDestination
	case !mode.IsUnicast(p.Source):
		return "bad-source"
	case !l.allowsNeighbor(p.Source):
		return neighborFilter
	case isHello:
		l.noteHello(p.Source, p.MAC, hello)
		if l.Neighbors.Has(p.Source) || hello.HoldTime == 0 || e.env.Quota.Neighbors.AdmitBeside(l.Neighbors.Len(), p.Source) {
			l.Neighbors.Receive(p.Source, cmp.Or(p.MAC, *l.tap.macs.At(p.Source)), hello)
		}
		return ""
	case !l.Neighbors.Has(p.Source) && !isElection(m):
		if jp, ok := m.(*wire.JoinPrune); ok {
			l.eachEntry(p.Source, jp, func(h joinprune.Heard) { l.shelve(h, true) })
		}
		return notANeighbor // RFC 7761, section 4.5
	}

	envelope := mode.Envelope{Link: &l.Link, From: p.Source, To: p.Destination}
	switch m := m.(type) {
	case *wire.JoinPrune:
		return l.receiveJoinPrune(p.Source, m)
	case *wire.Bootstrap:
		return e.bootstrap.ReceiveBootstrap(&l.Link, p.Source, p.Destination, m)
	case *wire.Assert:
		l.heardFrom(p.Source, netip.PrefixFrom(m.Group, m.Group.BitLen()))
		return e.toModeOf(m.Group, envelope, m)
	case *wire.Election:
		l.heardFrom(p.Source, allGroups())
	case *wire.StateRefresh:
		return e.toModeOf(m.Group, envelope, m)
	case *wire.Register, *wire.RegisterStop, *wire.CandidateRP:
		return wrongDestination
	}
	return e.toAnyMode(envelope, m)
}

// isElection is true of the messages that count even before their sender's Hello, against the advice
// of RFC 5015, section 5.2. Some routers send them first, and to ignore those would make a second DF.
func isElection(m wire.Message) bool {
	_, ok := m.(*wire.Election)
	return ok
}

func (e *Engine) toAnyMode(envelope mode.Envelope, m wire.Message) string {
	for _, each := range e.modes {
		if reason := each.Receive(envelope, m); reason != mode.NotMine {
			return reason
		}
	}
	return mode.NotMine
}

// receiveUnicast takes the messages that are routed, and so may arrive anywhere.
func (e *Engine) receiveUnicast(p Packet, m wire.Message) string {
	if !e.isAddressee(p.Destination, m) {
		return wrongDestination
	}
	if !mode.IsUnicast(p.Source) {
		return "bad-source"
	}
	envelope := mode.Envelope{From: p.Source, To: p.Destination, TOS: p.TOS}
	switch m := m.(type) {
	case *wire.Register:
		return e.judgeRegister(p.Interface, envelope, m)
	case *wire.RegisterStop:
		return e.toModeOf(m.Group, envelope, m)
	case *wire.CandidateRP:
		return e.bootstrap.ReceiveCandidateRP(p.Source, p.Destination, m)
	case *wire.Bootstrap:
		if l := e.links[p.Interface]; l != nil && l.Neighbors.Has(p.Source) {
			return e.bootstrap.ReceiveBootstrap(&l.Link, p.Source, p.Destination, m)
		}
		return notANeighbor
	case *wire.Graft:
		if l := e.links[p.Interface]; l != nil && l.Neighbors.Has(p.Source) {
			envelope.Link = &l.Link
			return e.toAnyMode(envelope, m)
		}
		return notANeighbor // RFC 3973, section 7.1
	}
	return wrongDestination
}

func (e *Engine) isAddressee(to netip.Addr, m wire.Message) bool {
	return e.owns(to) || e.isForPhantom(to, m)
}

// isForPhantom reports whether a message is a Register for a bidirectional RP in
// a network of the loopback, all of whose addresses Linux delivers to us.
func (e *Engine) isForPhantom(to netip.Addr, m wire.Message) bool {
	register, ok := m.(*wire.Register)
	if !ok {
		return false
	}
	_, group := register.Addresses()
	_, mapping := e.modeOf(group)
	l := e.links[e.env.RPF.Path(to).Interface]
	return rpmap.IsBidirectional(mapping.Mode) && l != nil && l.Loopback && l.Covers(to)
}

// receiveRegister stops a first hop that takes this router for an RP that it is
// not, as in an SSM range (RFC 7761, sections 4.4.2 and 4.8.1). A router that may not
// register gets no answer. The link is nil if the message came by another.
func (e *Engine) receiveRegister(l *link, envelope mode.Envelope, m *wire.Register) string {
	source, group := m.Addresses()
	var reason string
	switch filter := e.config.Registers; {
	case !filter.allowsRouter(envelope.From):
		return registerFilter
	case !mode.IsUnicast(source) || !group.IsMulticast():
		return "bad-payload"
	case !filter.allowsSource(source):
		reason = registerFilter
	case l.denies(fib.In, source, group, packetsIn(m)):
		reason = boundary
	default:
		e.noteRegistered(source)
		if reason = e.toModeOf(group, envelope, m); reason != mode.NotMine && reason != noRange {
			return reason
		}
		reason = "not-the-rp"
	}
	e.unicast(envelope.To, envelope.From, mode.ControlTOS, &wire.RegisterStop{Group: group, Source: source})
	return reason
}

const noRange = "no-range"

func (e *Engine) toModeOf(group netip.Addr, envelope mode.Envelope, m wire.Message) string {
	if envelope.Link != nil && envelope.Link.Bars(group) {
		return boundary
	}
	owner, mapping := e.modeOf(group)
	if owner == nil {
		return noRange
	}
	envelope.Mapping = mapping
	return owner.Receive(envelope, m)
}

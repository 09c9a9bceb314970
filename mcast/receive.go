package mcast

import (
	"cmp"
	"errors"

	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Receive handles a packet from the network. One that is malformed or out of
// place is counted and dropped. Packets of other protocols, and those from
// interfaces that the engine does not have, are none of its business.
func (e *Engine) Receive(p Packet) {
	l := e.links[p.Interface]
	if l == nil || l.Loopback {
		return
	}
	var parse func([]byte) (wire.Message, error)
	var handle func(Packet, wire.Message) string
	switch p.Protocol {
	case wire.ProtocolPIM:
		parse, handle = wire.ParsePIM, l.receivePIM
	case wire.ProtocolIGMP:
		parse, handle = wire.ParseIGMP, l.receiveIGMP
	default:
		return
	}

	m, err := parse(p.Payload)
	if err != nil {
		l.drop(p, parseFailure(err), err)
		return
	}
	e.counters[counter{p.Protocol, "received", m.Name()}]++
	if l.Owns(p.Source) {
		l.drop(p, "own-address", nil)
	} else if reason := handle(p, m); reason != "" {
		l.drop(p, reason, nil)
	}
}

// drop is the one way out for a bad packet.
func (l *link) drop(p Packet, reason string, cause error) {
	e := l.engine
	e.counters[counter{p.Protocol, "dropped", reason}]++
	args := []any{"protocol", protocolName(p.Protocol), "interface", l.Name, "from", p.Source, "reason", reason}
	if cause != nil {
		e.env.Warn("dropped a packet that cannot be read", append(args, "error", cause)...)
	} else {
		e.env.Log.Debug("dropped a packet", args...)
	}
}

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

func (l *link) receivePIM(p Packet, m wire.Message) string {
	if p.Destination != allPIMRouters() {
		// No router forwards that address, so it proves the sender is on the link.
		l.engine.env.Warn("a PIM message was sent to the wrong address", "interface", l.Name, "from", p.Source, "to", p.Destination)
		return "wrong-destination"
	}
	if !p.Source.Is4() || !p.Source.IsGlobalUnicast() && !p.Source.IsLinkLocalUnicast() {
		return "bad-source"
	}
	if hello, ok := m.(*wire.Hello); ok {
		l.Neighbors.Receive(p.Source, hello)
		return ""
	}
	if !l.Neighbors.Has(p.Source) {
		return "not-a-neighbor" // RFC 5015, section 5.2
	}
	if jp, ok := m.(*wire.JoinPrune); ok {
		return l.receiveJoinPrune(jp)
	}
	for _, each := range l.engine.modes {
		if reason := each.Receive(&l.Link, p.Source, m); reason != mode.NotMine {
			return reason
		}
	}
	return mode.NotMine
}

// receiveJoinPrune hands each entry to its group's mode. A refused entry does
// not spoil the others; the message is counted under the first refusal.
func (l *link) receiveJoinPrune(jp *wire.JoinPrune) (reason string) {
	heard := joinprune.Heard{
		Upstream: jp.Upstream,
		// RFC 5015, section 3.4.1: all zeros will do on a point-to-point link.
		ForUs:    l.Owns(jp.Upstream) || jp.Upstream.IsUnspecified() && l.Neighbors.Len() == 1,
		HoldTime: jp.HoldTime,
		Delays:   l.Joins.Draw(l.engine.env.Dice),
	}
	for _, set := range jp.Groups {
		m, mapping := l.engine.modeOf(set.Group.Addr())
		if m == nil || !set.Group.IsSingleIP() {
			reason = cmp.Or(reason, "no-range")
			continue
		}
		each := func(sources []wire.Source, join bool) {
			for _, source := range sources {
				heard.Entry, heard.Join = joinprune.Entry{Group: set.Group.Addr(), Source: source}, join
				reason = cmp.Or(reason, m.JoinPrune(&l.Link, mapping, heard))
			}
		}
		// Prunes go first: where a message says both, traffic keeps flowing.
		each(set.Prunes, false)
		each(set.Joins, true)
	}
	if !heard.ForUs {
		return "" // what two other routers say to each other is not ours to refuse
	}
	return reason
}

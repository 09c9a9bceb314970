package mcast

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A Protocol is an IP protocol that a mode speaks beside PIM and IGMP.
type Protocol struct {
	Number int
	// Name is that of its counters.
	Name string
	// Group is to be joined on every link, unless it is the zero Addr.
	Group netip.Addr
}

type spoken struct {
	mode.Protocol
	speaker mode.Speaker
}

// Protocols lists those whose packets the present configuration needs Receive to get.
func (e *Engine) Protocols() []Protocol {
	var wanted []Protocol
	for _, p := range e.spoken {
		if p.speaker.Speaks() {
			wanted = append(wanted, Protocol{p.Number, p.Name, p.Group})
		}
	}
	return wanted
}

func (e *Engine) enlist(m mode.Mode) {
	if peer, ok := m.(mode.Peer); ok {
		e.peers = append(e.peers, peer)
	}
	if speaker, ok := m.(mode.Speaker); ok {
		for _, p := range speaker.Protocols() {
			e.spoken = append(e.spoken, spoken{p, speaker})
		}
	}
}

// protocol returns nil for one that no Speaker has.
func (e *Engine) protocol(number int) *spoken {
	if i := slices.IndexFunc(e.spoken, func(p spoken) bool { return p.Number == number }); i >= 0 {
		return &e.spoken[i]
	}
	return nil
}

func (e *Engine) protocolName(number int) string {
	switch number {
	case protocolData:
		return "data"
	case wire.ProtocolIGMP:
		return "igmp"
	case wire.ProtocolPIM:
		return "pim"
	}
	return e.protocol(number).Name
}

// receiveSpoken is for a Speaker's protocol. The link may be nil.
func (e *Engine) receiveSpoken(l *link, p Packet) {
	protocol := e.protocol(p.Protocol)
	if protocol == nil || !protocol.speaker.Speaks() || l == nil && p.Destination.IsMulticast() {
		return
	}
	receive(e, l, p, protocol.Parse, func(p Packet, m mode.Message) string {
		envelope := mode.Envelope{From: p.Source, To: p.Destination, TOS: p.TOS}
		if l != nil {
			envelope.Via = &l.Link
		}
		switch {
		case !mode.IsUnicast(p.Source):
			return "bad-source"
		case p.Destination != protocol.Group && !e.owns(p.Destination):
			return wrongDestination
		case p.Destination != protocol.Group:
		case !l.allowsNeighbor(p.Source):
			return neighborFilter
		default:
			envelope.Link = &l.Link
		}
		return protocol.Hear(envelope, m)
	})
}

func (e *Engine) transmit(d mode.Dispatch, m mode.Message) {
	p := Packet{Source: d.From, Destination: d.To, Protocol: d.Protocol, TOS: d.TOS}
	if d.Link != nil {
		p.Interface, p.Source, p.TTL, p.TOS = d.Link.Index, d.Link.Addr, 1, mode.ControlTOS
	}
	e.send(p, m)
}

func (e *Engine) noteAnswer(a mode.Answer) {
	r := request{protocol: a.Protocol, from: a.From, group: a.Group, source: a.Source}
	if a.Link != nil {
		r.link = a.Link.Index
	}
	e.note(r, refusal{reason: a.Reason, lifetime: untilRepeated})
}

// settingsOf gives zero Settings for a link that is being removed.
func (e *Engine) settingsOf(l *mode.Link) Settings {
	if known := e.links[l.Index]; known != nil {
		return known.settings
	}
	return Settings{}
}

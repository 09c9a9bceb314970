package cbt

import (
	"cmp"
	"net/netip"

	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

// The reasons for dropping a message.
const (
	dropOffLink    = "off-link"
	dropFilter     = "neighbor-filter"
	dropNoCore     = "no-core"
	dropWrongCore  = "wrong-core"
	dropFromParent = "join-from-parent"
)

func (m *cbt) IPProtocols() []protocol.IPProtocol {
	return []protocol.IPProtocol{
		{
			Number: codec.Protocol, Name: "cbt", Group: allRouters(), Hear: m.hear,
			Parse: func(b []byte) (protocol.Message, error) { return codec.Parse(b) },
		},
		{Number: protocolIPIP, Name: "ipip", Parse: parseTunnelled, Hear: m.decapsulate},
	}
}

// heard is a message from a router on the link.
type heard struct {
	*codec.Message
	from      netip.Addr
	multicast bool
}

func (m *cbt) hear(envelope protocol.Envelope, message protocol.Message) (drop string) {
	h := heard{message.(*codec.Message), envelope.From, envelope.Link != nil}
	switch via := envelope.Via; {
	case h.Type == codec.CandidateCore:
		return m.hearCandidate(envelope, h)
	case via == nil || !h.multicast && !via.IsLocal(h.from) && !via.Neighbors.Has(h.from):
		return dropOffLink
	case !via.Allows(h.from):
		return dropFilter
	}
	p := m.ports.Get(envelope.Via.Index)
	switch {
	case h.Type == codec.Bootstrap:
		return p.hearBootstrap(envelope, h)
	case h.Type == codec.Hello && !h.multicast:
		return protocol.WrongDestination
	case h.Type == codec.Hello:
		p.election.hear(h.from, h.Preference)
	}
	for _, s := range h.States {
		if h.Exempts(s) {
			continue
		}
		reason := p.hearState(h, s)
		if h.Type == codec.JoinRequest && s.IsExact() && (p.isDR() || !h.multicast) {
			m.env.Note(protocol.Answer{Protocol: codec.Protocol, Link: p.Link, From: h.from, Group: s.Group.Addr(), Source: s.Source.Addr(), Reason: reason})
		}
		drop = cmp.Or(drop, reason)
	}
	return drop
}

func (p *port) hearState(h heard, s codec.State) (drop string) {
	p.mode.env.Timers.CatchUp(s.Group.Addr())
	c := p.mode.coreOf(s)
	switch {
	case c == nil:
		return dropNoCore
	case p.bars(s):
		return protocol.Boundary
	}
	switch h.Type {
	case codec.JoinRequest:
		return c.hearJoin(p, h, s)
	case codec.JoinAck:
		c.hearAck(p, h, s)
		c.hearParent(p, h.from, s)
	case codec.Quit:
		c.hearQuit(p, h, s)
	case codec.EchoRequest:
		c.hearEcho(p, h, s)
	case codec.EchoReply:
		c.hearReply(p, h.from, s)
		c.hearParent(p, h.from, s)
	case codec.FlushTree:
		c.hearFlush(p, h.from, h.Message, s)
	}
	return ""
}

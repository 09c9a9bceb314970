package cbt

import (
	"cmp"
	"net/netip"

	"github.com/phloem-router/phloem/mcast/internal/bsr"
	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Section 8.1 takes PIM's bootstrap mechanism as it is. A second bsr.Router therefore runs beside
// PIM's, and its messages go out with CBT's header.

const dropNoBootstrap = "bootstrap-off"

func (m *cbt) configureBootstrap() {
	switch {
	case m.Bootstrap && m.bootstrap != nil:
		m.bootstrap.Reconfigure(m.Candidates, m.RPs)
	case m.Bootstrap:
		m.bootstrap = bsr.NewRouter(m.env, bsr.Config{Settings: m.Settings.Settings, Changed: m.learn, Unicast: m.advertise, OnLink: m.sendBootstrap})
	case m.bootstrap != nil:
		m.Stop()
		m.unlearn.Set(0)
	}
}

// Stop withdraws this router's candidacies while its links are still up.
func (m *cbt) Stop() {
	if m.bootstrap != nil {
		m.bootstrap.Stop()
		m.bootstrap = nil
	}
}

func (m *cbt) Publish(publish func([]rpmap.Learned)) { m.publish = publish }

func (m *cbt) learn(learned []rpmap.Learned) {
	for i := range learned {
		learned[i].Mode = Name
	}
	m.publish(learned)
}

func (m *cbt) advertise(from, to netip.Addr, tos uint8, offer wire.Message) {
	m.env.Transmit(protocol.Dispatch{Protocol: codec.Protocol, From: from, To: to, TOS: tos}, &codec.Message{Type: codec.CandidateCore, PIM: offer})
}

func (m *cbt) hearCandidate(envelope protocol.Envelope, h heard) (drop string) {
	switch {
	case m.bootstrap == nil:
		return dropNoBootstrap
	case h.multicast:
		return protocol.WrongDestination
	}
	return m.bootstrap.ReceiveCandidateRP(h.from, envelope.To, h.PIM.(*wire.CandidateRP))
}

func (p *port) hearBootstrap(envelope protocol.Envelope, h heard) (drop string) {
	if p.mode.bootstrap == nil {
		return dropNoBootstrap
	}
	return p.mode.bootstrap.ReceiveBootstrap(p.Link, h.from, envelope.To, h.PIM.(*wire.Bootstrap))
}

// sendBootstrap unicasts the copy for a new neighbour, since CBT's header has no No-Forward bit.
func (m *cbt) sendBootstrap(l *protocol.Link, newcomer netip.Addr, body wire.Message) {
	m.ports.Get(l.Index).send(cmp.Or(newcomer, allRouters()), &codec.Message{Type: codec.Bootstrap, PIM: body})
}

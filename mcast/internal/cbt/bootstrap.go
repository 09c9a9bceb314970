package cbt

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/internal/bsr"
	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Section 8.1 takes PIM's bootstrap mechanism as it is. A second bsr.Router therefore runs on
// copies of the links, which send its messages with CBT's header.

const dropNoBootstrap = "bootstrap-off"

func (m *cbt) configureBootstrap() {
	switch {
	case m.Bootstrap && m.bootstrap != nil:
		m.bootstrap.Reconfigure(m.BSR, m.Cores)
	case m.Bootstrap:
		m.bootstrap = bsr.New(m.env, bsr.Config{Candidate: m.BSR, RPs: m.Cores, Changed: m.learn, Unicast: m.advertise})
		for _, p := range m.ports {
			p.joinBootstrap()
		}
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

func (m *cbt) learn(learned []rpmap.Learned) {
	for i := range learned {
		learned[i].Mode = rpmap.CBT
	}
	m.env.Learn(rpmap.CBT, learned)
}

func (m *cbt) advertise(from, to netip.Addr, tos uint8, offer wire.Message) {
	m.env.Transmit(mode.Dispatch{Protocol: codec.Protocol, From: from, To: to, TOS: tos}, &codec.Message{Type: codec.CandidateCore, PIM: offer})
}

func (m *cbt) hearCandidate(envelope mode.Envelope, h heard) (drop string) {
	switch {
	case m.bootstrap == nil:
		return dropNoBootstrap
	case h.multicast:
		return dropUnicast
	}
	return m.bootstrap.ReceiveCandidateRP(h.from, envelope.To, h.PIM.(*wire.CandidateRP))
}

func (p *port) hearBootstrap(envelope mode.Envelope, h heard) (drop string) {
	if p.mode.bootstrap == nil {
		return dropNoBootstrap
	}
	return p.mode.bootstrap.ReceiveBootstrap(&p.disguise, h.from, envelope.To, h.PIM.(*wire.Bootstrap))
}

func (p *port) refreshDisguise() {
	p.disguise = *p.Link
	p.disguise.Send = func(m wire.Message) {
		// CBT's header has no No-Forward bit, so a copy for a new neighbour is unicast.
		to := allRouters()
		if p.newcomer.IsValid() {
			to = p.newcomer
		}
		p.send(to, &codec.Message{Type: codec.Bootstrap, PIM: m})
	}
}

func (p *port) joinBootstrap() {
	if p.refreshDisguise(); p.mode.bootstrap != nil {
		p.mode.bootstrap.LinkUp(&p.disguise)
	}
}

func (p *port) leaveBootstrap() {
	if p.mode.bootstrap != nil {
		p.mode.bootstrap.LinkDown(&p.disguise)
	}
}

func (p *port) prime(news mode.NeighborNews) {
	if p.mode.bootstrap != nil {
		p.newcomer = news.Addr
		p.mode.bootstrap.NeighborChanged(&p.disguise, news.Addr, news.Event)
		p.newcomer = netip.Addr{}
	}
}

package msdp

import (
	"container/list"
	"errors"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// A session is a peer in the state ESTABLISHED (section 11). The other states are the owner's.
type session struct {
	began   time.Duration
	wake    func()
	bgp     func(netip.Addr) BGPRoute
	decoder decoder

	hold, keepAlive timers.Timer
	keepAliveDue    bool
	// next is the first in the Speaker's order that has not been offered, or nil.
	next *list.Element
	data dataQueue
}

// Open is mcast.Engine.OpenMSDP.
func (m *Speaker) Open(addr netip.Addr, wake func(), bgp func(netip.Addr) BGPRoute) error {
	p := m.peer(addr)
	if p == nil {
		return errNoPeer
	}
	m.end(p, "it has connected again")
	s := &session{began: m.env.Timers.Now(), wake: wake, bgp: bgp, keepAliveDue: true, next: m.order.Front()}
	s.hold.InitPriority(m.env.Timers, func() { m.end(p, "the hold timer expired") })
	s.keepAlive.InitPriority(m.env.Timers, func() { s.keepAliveDue = true; wake() })
	s.hold.Set(m.settings.HoldTime)
	p.session, p.failure = s, ""
	p.sessions++
	m.env.RPF.Watch(addr)
	m.env.Log.Info("MSDP peer up", "peer", addr)
	m.env.Tell(status.Event{Kind: status.MSDPUp, Peer: addr, Reason: "its TCP connection is established"})
	wake()
	return nil
}

// Close is mcast.Engine.CloseMSDP.
func (m *Speaker) Close(addr netip.Addr, reason string) {
	if p := m.peer(addr); p != nil {
		m.end(p, reason)
		p.failure = reason
	}
}

// end leaves the peer's entries to expire, for the sources of an RP that has died are still sending.
func (m *Speaker) end(p *peer, reason string) {
	s := p.session
	if s == nil {
		return
	}
	s.hold.Stop()
	s.keepAlive.Stop()
	p.session, p.failure = nil, reason
	m.env.RPF.Unwatch(p.Address)
	m.env.Log.Info("MSDP peer down", "peer", p.Address, "reason", reason)
	m.env.Tell(status.Event{Kind: status.MSDPDown, Peer: p.Address, Reason: reason})
	s.wake()
}

var errNoPeer = errors.New("it is not a configured peer")

func (m *Speaker) established(addr netip.Addr) (*peer, error) {
	switch p := m.peer(addr); {
	case p == nil:
		return nil, errNoPeer
	case p.session == nil:
		return nil, errors.New(p.failure)
	default:
		return p, nil
	}
}

// Receive is mcast.Engine.ReceiveMSDP.
func (m *Speaker) Receive(addr netip.Addr, stream []byte) error {
	p, err := m.established(addr)
	if err != nil {
		return err
	}
	p.session.decoder.write(stream)
	if err := m.receiveAll(p); err != nil {
		m.count("dropped", "malformed")
		m.end(p, "format error: "+err.Error())
		return errors.New(p.failure)
	}
	return nil
}

func (m *Speaker) receiveAll(p *peer) error {
	for {
		t, err := p.session.decoder.next()
		if t == nil {
			return err
		}
		p.session.hold.Set(m.settings.HoldTime)
		switch t[0] {
		case typeKeepAlive:
			m.count("received", "keepalive")
		case typeSourceActive:
			sa, err := parseSourceActive(t)
			if err != nil {
				return err
			}
			m.count("received", "source-active")
			m.receiveSourceActive(p, sa)
		default:
			m.count("dropped", "unsupported")
		}
	}
}

// Next is mcast.Engine.NextMSDP.
func (m *Speaker) Next(addr netip.Addr) (stream []byte, err error) {
	p, err := m.established(addr)
	if err != nil {
		return nil, err
	}
	s := p.session
	if s.keepAliveDue {
		s.keepAliveDue, stream = false, keepAlive()
		m.count("sent", "keepalive")
	}
	if stream = m.appendEntries(m.appendData(stream, s), p); len(stream) > 0 {
		s.keepAlive.Set(m.settings.KeepAlive)
	}
	if s.next != nil || len(s.data.waiting) > 0 {
		s.wake()
	}
	return stream, nil
}

package anycast

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A router that joins a set would hear of each running source only at its DR's next probe. So it asks
// the members for theirs, by a Register-Stop for ALL-PIM-ROUTERS with no source. The answer names the
// asker as the source. Others take no action on a member's Register-Stop (RFC 4610, section 3).
const (
	firstRetry = 500 * time.Millisecond
	lastRetry  = time.Minute
)

// A member is one router of one set, which may be this one.
type member struct {
	set      *anycast
	rp, addr netip.Addr
	state    string
	// active is set while this router has the RP's address, and the member is another.
	active bool

	request timers.Timer // runs until the member has answered
	retry   time.Duration
	repeat  timers.Timer // runs after the member has been told of all sources
	answer  timers.Timer // runs from a Register until a Register-Stop

	sent, received uint64
	heard, silent  bool
	heardAt        time.Duration
}

func newMember(a *anycast, rp, addr netip.Addr) *member {
	m := &member{set: a, rp: rp, addr: addr}
	a.env.RPF.Watch(addr)
	m.request.Init(a.env.Timers, func() {
		m.sendRequest(netip.Addr{})
		m.retry = min(2*m.retry, lastRetry)
		m.request.Set(m.retry)
	})
	m.repeat.Init(a.env.Timers, func() {})
	m.answer.Init(a.env.Timers, func() {
		m.silent = true
		m.review()
	})
	return m
}

func (m *member) stop() {
	m.active = false
	m.set.env.RPF.Unwatch(m.addr)
	for _, t := range []*timers.Timer{&m.request, &m.repeat, &m.answer} {
		t.Stop()
	}
}

func (m *member) review() {
	env, before, wasActive := m.set.env, m.state, m.active
	// Registers follow the system's routes, which need not lead by a link with PIM.
	switch m.active = env.Owns(m.rp) && !env.Owns(m.addr); {
	case env.Owns(m.addr):
		m.state = status.MemberSelf
	case (m.silent || !m.heard) && env.LinkToward(m.addr) == nil:
		m.state = status.MemberNoRoute
	case m.silent:
		m.state = status.MemberSilent
	case m.heard:
		m.state = status.MemberUp
	default:
		m.state = status.MemberUnknown
	}
	if !m.active {
		m.request.Stop()
		m.answer.Stop()
	} else if !wasActive {
		m.askAgain()
		m.set.repeatSources()
	}
	switch event := (status.Event{Root: m.rp, Peer: m.addr}); {
	case m.state == before:
	case m.state == status.MemberUp:
		event.Kind, event.Reason = status.AnycastMemberUp, "a message has come from it"
		env.Log.Info("anycast RP member up", "rp", m.rp, "member", m.addr)
		env.Tell(event)
	case m.silent && before != status.MemberSilent && before != status.MemberNoRoute:
		event.Kind, event.Reason = status.AnycastMemberDown, "it does not answer Registers"
		env.Warn("a member of an anycast RP does not answer Registers", "rp", m.rp, "member", m.addr)
		env.Tell(event)
	}
}

func (m *member) askAgain() {
	if m.active {
		m.retry = firstRetry / 2
		m.request.Set(0)
	}
}

// local is this router's address in the set. The anycast one would bring the answers to any member.
func (m *member) local() netip.Addr {
	env := m.set.env
	for _, other := range m.set.members {
		if other.rp == m.rp && env.Owns(other.addr) {
			return other.addr
		}
	}
	if addr := env.Routable(nil, m.addr); addr != m.rp {
		return addr
	}
	return netip.Addr{}
}

func (m *member) send(tos uint8, ttl int, message wire.Message) (sent bool) {
	from := m.local()
	if from.IsValid() {
		m.set.env.Transmit(protocol.Dispatch{Protocol: wire.ProtocolPIM, From: from, To: m.addr, TOS: tos, TTL: ttl}, message)
	}
	return from.IsValid()
}

func (m *member) register(tos uint8, ttl int, r *wire.Register) {
	if !m.send(tos, ttl, r) {
		return
	}
	if m.sent++; !m.silent && !m.answer.Running() {
		m.answer.Set(copyTime)
	}
}

func (m *member) sendRequest(answering netip.Addr) {
	m.send(protocol.ControlTOS, 0, &wire.RegisterStop{Group: m.set.env.Family.AllPIMRouters(), Source: answering})
}

// hearRequest takes a request, or the answer to one.
func (m *member) hearRequest(answering netip.Addr) {
	m.hear()
	switch {
	case answering.IsValid():
		m.request.Stop()
		m.answered()
	case m.active && !m.repeat.Running():
		m.repeat.Set(firstRetry / 2)
		m.sendRequest(m.addr)
		m.set.tellOfSources(m)
		if m.request.Running() {
			m.askAgain()
		}
	}
}

func (m *member) hear() {
	m.heard, m.heardAt = true, m.set.env.Timers.Now()
	m.review()
}

func (m *member) answered() {
	m.silent = false
	m.answer.Stop()
	m.review()
}

func (m *member) status() status.AnycastMember {
	env := m.set.env
	row := status.AnycastMember{
		RP: m.rp, Address: m.addr, State: m.state, Active: env.Owns(m.rp), Sent: m.sent, Received: m.received,
	}
	if m.state != status.MemberSelf {
		row.Local = m.local()
	}
	if m.heard {
		row.Idle = new(status.SecondsOf(env.Timers.Now() - m.heardAt))
	}
	return row
}

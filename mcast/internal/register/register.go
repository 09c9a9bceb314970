// Package register carries a source's packets to the RP inside unicast messages
// (RFC 7761, section 4.4).
package register

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

type state string

// The states of RFC 7761, figure 1.
const (
	noInfo      state = ""
	registering state = "join"
	stopped     state = "prune"
	probing     state = "join-pending"
)

// A Machine is the sending end, for one source of one group.
type Machine struct {
	env           *protocol.Env
	source, group netip.Addr
	tunnel        *fib.Tunnel // replaced and never changed, since entries share it
	state         state
	timer         timers.Timer // the Register-Stop Timer
	changed       func()
}

// Init readies a machine in NoInfo. It calls changed after its timer has run, and after a Register-Stop.
func (m *Machine) Init(env *protocol.Env, source, group netip.Addr, changed func()) {
	m.env, m.source, m.group, m.changed = env, source, group, changed
	m.timer.Init(env.Timers, func() {
		m.timerExpired()
		changed()
	})
}

// probeTime is Register_Probe_Time. It must be under half the suppression time.
func probeTime(env *protocol.Env) time.Duration {
	return min(5*time.Second, env.Sparse.RegisterSuppression/4)
}

// Enable says that CouldRegister holds. The Registers come from the router's address on a link.
func (m *Machine) Enable(l *protocol.Link, rp netip.Addr) {
	from := m.env.Routable(l, rp)
	if !from.IsValid() {
		m.Disable()
		return
	}
	if m.state == noInfo {
		protocol.Find[*Router](m.env.Protocols).machines.Put(m.group, m.source, m)
	}
	if m.state == noInfo || rp != m.tunnel.To {
		m.state = registering
		m.timer.Stop()
	}
	if ends := (fib.Tunnel{From: from, To: rp}); m.tunnel == nil || *m.tunnel != ends {
		m.tunnel = new(ends)
	}
}

// Disable says that CouldRegister does not hold.
func (m *Machine) Disable() {
	if m.state == noInfo {
		return
	}
	protocol.Find[*Router](m.env.Protocols).machines.Delete(m.group, m.source)
	m.state = noInfo
	m.timer.Stop()
}

// Registering reports whether packets are to be given to Send.
func (m *Machine) Registering() bool { return m.state == registering }

// Offer returns the tunnel if a data plane may do what Send does, and otherwise nil.
func (m *Machine) Offer() *fib.Tunnel {
	if !m.Registering() {
		return nil
	}
	if l := m.env.LinkToward(m.tunnel.To); l != nil && l.Denies(fib.Out, m.source, m.group, 0) {
		return nil
	}
	return m.tunnel
}

// State is the name of the state, or "" for NoInfo.
func (m *Machine) State() string { return string(m.state) }

// Send registers a packet, with its own DSCP and ECN bits, if the state allows. It ignores nil.
func (m *Machine) Send(packet []byte) {
	if m.Registering() && packet != nil {
		m.env.Unicast(m.tunnel.From, m.tunnel.To, ipheader.TOS(packet), &wire.Register{Packet: packet})
	}
}

// stop handles a Register-Stop from the RP.
func (m *Machine) stop() {
	if m.state != registering && m.state != probing {
		return
	}
	suppression := m.env.Sparse.RegisterSuppression
	wait := m.env.Dice.Between(suppression/2, suppression*3/2) - probeTime(m.env)
	if m.env.Unsettled() {
		// A new RP may have said stop only because it has yet to hear that it
		// is the RP, so ask again soon.
		wait = min(wait, time.Second)
	}
	m.state = stopped
	m.timer.Set(wait)
	m.changed()
}

// Probe sends a Null-Register now, unless packets are being registered.
func (m *Machine) Probe() {
	switch m.state {
	case stopped:
		m.timerExpired()
	case probing:
		m.sendNull()
	}
}

func (m *Machine) timerExpired() {
	if m.state != stopped {
		m.state = registering
		return
	}
	m.state = probing
	m.timer.Set(probeTime(m.env))
	m.sendNull()
}

func (m *Machine) sendNull() {
	m.env.Unicast(m.tunnel.From, m.tunnel.To, protocol.ControlTOS, wire.NullRegister(m.source, m.group))
}

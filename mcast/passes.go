package mcast

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/register"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	// passTime is how long a pass outlasts the last news of its Registers.
	passTime = 5 * time.Second
	// The Registers of flows beyond maxPasses all go through the engine.
	maxPasses = 20_000
)

// passes are what lets a data plane open Registers. Each was earned by a Register that
// came the whole way, through the system's firewall and our filters, and each notice
// has the flow judged again as that Register was.
type passes struct {
	env  *mode.Env
	open map[fib.Pass]*pass
	// granted is the tree that a mode has named for the Register in hand.
	granted fib.TreeID
}

type pass struct {
	tree   fib.TreeID
	expiry timers.Timer
}

// settle acts on the judgement of one of a flow's Registers.
func (ps *passes) settle(key fib.Pass) {
	p := ps.open[key]
	switch {
	case ps.granted == 0:
		ps.revoke(key)
		return
	case p == nil && len(ps.open) >= maxPasses:
		return
	case p == nil:
		p = &pass{}
		p.expiry.Init(ps.env.Timers, func() { ps.revoke(key) })
		ps.open[key] = p
	}
	if p.expiry.Set(passTime); p.tree != ps.granted {
		p.tree = ps.granted
		ps.env.FIB.SetPass(key, p.tree)
	}
}

func (ps *passes) revoke(key fib.Pass) {
	if p := ps.open[key]; p != nil {
		p.expiry.Stop()
		delete(ps.open, key)
		ps.env.FIB.SetPass(key, 0)
	}
}

func (ps *passes) revokeAll() {
	for _, key := range slices.SortedFunc(maps.Keys(ps.open), func(a, b fib.Pass) int {
		return cmp.Or(a.Group.Compare(b.Group), a.Source.Compare(b.Source), a.From.Compare(b.From), a.To.Compare(b.To), a.Interface-b.Interface)
	}) {
		ps.revoke(key)
	}
}

// judgeRegister handles a Register, and gives or denies its flow a pass.
func (e *Engine) judgeRegister(index int, envelope mode.Envelope, m *wire.Register) (reason string) {
	source, group := m.Addresses()
	key := fib.Pass{Interface: index, Tunnel: fib.Tunnel{From: envelope.From, To: envelope.To}, Source: source, Group: group}
	hasData, now := !m.Null || envelope.Unwrapped, e.env.Timers.Now()
	var isRepeat bool
	if !m.Null {
		if isRepeat = e.registrants.IsRepeat(key, m.Packet, now); isRepeat {
			m = wire.NullRegister(source, group) // which may still draw a Register-Stop
		}
	}
	e.passes.granted = 0
	if !envelope.Unwrapped || e.isAddressee(envelope.To, m) {
		reason = e.receiveRegister(e.links[index], envelope, m)
	}
	if hasData && reason == "" {
		if other, contested := e.registrants.Note(key, now); contested {
			e.passes.granted = 0
			e.passes.revoke(other)
		}
	}
	if hasData && reason == "" || envelope.Unwrapped {
		e.passes.settle(key)
	}
	if isRepeat {
		return cmp.Or(reason, register.Twice)
	}
	return reason
}

// noteUnwrapped handles the notice of a pass.
func (e *Engine) noteUnwrapped(u fib.Upcall) {
	if e.passes.open[fib.Pass{Interface: u.Interface, Tunnel: u.Tunnel, Source: u.Source, Group: u.Group}] != nil {
		e.noteRelayed(u.Source, u.Group)
		e.judgeRegister(u.Interface, mode.Envelope{From: u.Tunnel.From, To: u.Tunnel.To, Unwrapped: true}, wire.NullRegister(u.Source, u.Group))
	}
}

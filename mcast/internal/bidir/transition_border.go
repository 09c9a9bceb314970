package bidir

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/register"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// Section 11 of the UMP draft. Packets cannot go upstream past an old router. The new
// one below it, the border, sends them to the RP in Registers instead, and drops
// them when they come back down.

// isBorder reports whether packets cannot go upstream through a neighbour. With no
// option to name it in, one old router anywhere on the link prevents that:
// nobody could tell an upstream-bound packet from one that the old router brought down.
func (t *tree) isBorder(through netip.Addr) bool {
	up := t.upstream()
	switch {
	case up == nil || !up.mixed:
		return false
	case t.mode.isUMP():
		return through.IsValid() && !t.mode.isNew(up.link, through)
	}
	return through.IsValid() || !t.isRPLink(up) // a phantom RP takes no Registers
}

// registers reports whether the RP depends on us for the source. A router that
// relays a Join hands that duty down to the first hop.
func (s *source) registers() bool {
	if s.relaying {
		return s.from.serving && s.from.link.IsLocal(s.addr)
	}
	return s.lastRelay || s.group.forwarding().Border
}

// canGoUpstream reports whether packets may still go upstream by the link that the last came by.
func (s *source) canGoUpstream() bool {
	switch b := s.from; {
	case b == nil:
		return false
	case !b.shared || b.link.IsLocal(s.addr) && !s.group.tree.mode.isUMP():
		return b.serving
	default:
		return s.group.tree.mode.isUMP()
	}
}

// reviewBorder also deletes the state once the upstream neighbour is a new one.
func (s *source) reviewBorder() {
	t := s.group.tree
	up := t.upstream()
	if !s.registers() || up == nil || !s.relaying && !s.canGoUpstream() {
		s.keepalive.stop()
	}
	if s.keepalive.alive() && s.registers() {
		s.register.Enable(up.link, t.rp)
	} else {
		s.register.Disable()
	}
}

// watchKeepalive has an entry report as much of the source as the keepalive needs.
func (s *source) watchKeepalive(entry *fib.Entry) {
	switch {
	case !s.registers():
	case !s.relaying && !s.keepalive.alive(): // the tree diverts what goes upstream
	case !s.keepalive.within(divertTime), s.register.Registering() && s.relaying && !s.native, s.merger.Diverts():
		entry.Divert |= fib.Accepted
	default:
		if s.register.Registering() {
			entry.Divert, entry.Wrap = entry.Divert|fib.Accepted, s.register.Offer()
		}
		if !s.keepalive.within(quietTime) {
			entry.Notify |= fib.Accepted
		}
	}
	if !s.relaying && s.keepalive.awaitsEcho() {
		entry.Divert |= fib.Stray
	}
}

// HearRegister sends the packet inside down the tree, and makes no state for its source.
func (m *bidir) HearRegister(h *register.Heard) string {
	t, source, addr := m.trees.Get(h.RP), h.Source, h.Group
	if slices.ContainsFunc(t.branches.All(), func(b *branch) bool { return b.serving && !b.link.Loopback && b.link.IsLocal(source) }) {
		return register.Twice // by a router that does not know us to be the first hop
	}
	var out []int
	wanted, inUse := false, t.base
	if g := t.groups.Get(addr); g != nil {
		wanted = g.joinDesired()
		if s := g.sources().Get(source); s != nil {
			out, wanted, inUse = s.outputs(nil), wanted || s.isJoined(), s.own
			if h.HasData && s.doubtYields() {
				s.Update()
			}
		} else if g.entry != nil {
			out, inUse = t.outputs(g.forwarding(), g.entry.Out, nil, source), cmp.Or(g.own(), t.base)
		}
	}
	// The other routers on the RP's own link expect everything, and do not join.
	upstream := 0
	if up := t.upstream(); up != nil && up.link.Neighbors.Len() > 0 {
		upstream, wanted = up.link.Index, true
	} else if up != nil && !up.link.Loopback && !up.link.IsLocal(source) {
		upstream, wanted = up.link.Index, wanted || up.link.Members.Wants(addr)
	}
	if !wanted {
		// With no state for the source, we could not take the Register-Stop back when the Joins come.
		if !slices.ContainsFunc(t.env.Links.All(), (*protocol.Link).Relearning) {
			h.Stop()
		}
		return ""
	}
	if upstream != 0 {
		out = append(out, upstream)
	}
	if h.HasData && len(out) > 0 && upstream == inUse.installed.Upstream {
		h.Offload = inUse.id
	}
	if h.Packet != nil {
		t.env.Emit(m.stripped(h.Packet), out)
	}
	return ""
}

// How long after a source's last known packet things change.
const (
	// Until quietTime the data plane reports no packet, and then it gives notice.
	quietTime = time.Second
	// After divertTime it hands over the next one, wherever that arrives.
	divertTime = 1500 * time.Millisecond
	// After pushedTime the source is no longer expected to come unasked.
	pushedTime = 10 * time.Second
)

// doubtTime is how long a packet may take to go upstream after its copy has come down.
const doubtTime = time.Second

// A keepalive tells how long ago a source was last seen to send.
type keepalive struct {
	env   *protocol.Env
	last  time.Duration
	timer timers.Timer // runs until the next of the times above, or the keepalive
	// doubt runs once the source has come down without having gone upstream. It may have
	// moved to another branch, and then its packets must not be dropped here.
	doubt timers.Timer
}

// init readies a keepalive that has stopped. Changed is called as each time passes.
func (p *keepalive) init(env *protocol.Env, changed func()) {
	p.env = env
	p.timer.Init(env.Timers, func() {
		p.schedule()
		changed()
	})
	p.doubt.Init(env.Timers, func() {
		p.stop()
		changed()
	})
}

func (p *keepalive) age() time.Duration { return p.env.Timers.Now() - p.last }

func (p *keepalive) schedule() {
	for _, limit := range []time.Duration{quietTime, divertTime, pushedTime, p.env.Sparse.Keepalive} {
		if p.age() < limit {
			p.timer.Set(limit - p.age())
			return
		}
	}
}

func (p *keepalive) renew() {
	p.last = p.env.Timers.Now()
	p.doubt.Stop()
	p.schedule()
}

// echo notes a packet from upstream, and reports whether it has raised a doubt.
func (p *keepalive) echo() bool {
	if !p.awaitsEcho() {
		return false
	}
	p.doubt.Set(doubtTime)
	return true
}

func (p *keepalive) awaitsEcho() bool {
	return p.alive() && !p.within(divertTime) && !p.doubt.Running()
}

func (p *keepalive) stop() {
	p.timer.Stop()
	p.doubt.Stop()
}

func (p *keepalive) alive() bool { return p.timer.Running() }

func (p *keepalive) within(limit time.Duration) bool { return p.alive() && p.age() < limit }

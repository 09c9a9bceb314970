package dense

import (
	"time"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

// A flooded flow is one of Auto-RP's. Every link gets it, and no router can prune it. Its source may be
// this router, which sends on every link itself, or one that no route leads to, since routers need none
// to each other's links.

const (
	// lapTime is longer than a packet takes to come round a loop.
	lapTime = time.Second
	// renewalMargin is how long before the losers' state runs out a winner repeats its Assert.
	renewalMargin = 3 * time.Second
)

// An inlet stands for the reverse path of a flooded flow that has none. A packet that returns has a lower
// TTL or comes by another link, and so is not sent on again.
type inlet struct {
	link  *protocol.Link
	ttl   uint8
	until time.Duration
}

// isOwn is true of a flow that this router originates, and so wins every Assert for.
func (f *flow) isOwn() bool { return f.flooded && f.root.Own }

// renewsAsserts stands in for State Refresh, which a source that is a router does not send.
func (f *flow) renewsAsserts() bool { return f.isOwn() || f.flooded && f.active.Running() }

func (f *flow) isUnrouted() bool { return f.flooded && f.root.Link == nil && !f.root.Own }

// reviewFlooded follows a link that comes or goes, which concerns these flows even if it is unused.
func (m *dense) reviewFlooded() {
	for _, r := range m.env.Static {
		if r.Flooded {
			m.groups.Get(r.Range.Addr()).Sweep(m.env.Timers, "update", (*flow).update)
		}
	}
}

// floodUnrouted takes a packet that may be nil.
func (f *flow) floodUnrouted(in *protocol.Link, packet []byte) {
	env := f.mode.env
	if packet == nil || env.Timers.Now() < f.inlet.until && (in != f.inlet.link || *ipheader.TTL(packet) < f.inlet.ttl) {
		return
	}
	f.inlet = inlet{in, *ipheader.TTL(packet), env.Timers.Now() + lapTime}
	var out []int
	for _, l := range env.Links.All() {
		if l != in && !l.Loopback && !l.Bars(f.group) && !f.branches[l.Index].lostAssert() {
			out = append(out, l.Index)
		}
	}
	if packet, drop := fib.Hop(packet); drop == 0 {
		env.Emit(packet, out)
	}
}

package dense

import (
	"cmp"
	"math"
	"time"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/mcast/internal/assert"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// refreshSpacing is RefreshLimitInterval: half of the shortest interval that a message can state.
const refreshSpacing = 500 * time.Millisecond

// originator is the machine of section 4.5.2. It is in Originator while refresh runs.
type originator struct {
	sourceActive, refresh timers.Timer
	// ttl is the highest of the packets that the engine has seen whole, or zero.
	ttl  uint8
	sent int
	// nextRelayAt is when another's State Refresh may be passed on again.
	nextRelayAt time.Duration
}

// hearSource is for data from a source that is directly connected. The packet may be nil.
func (f *flow) hearSource(packet []byte) {
	f.sourceActive.Set(f.active.Remaining())
	if packet != nil {
		f.ttl = max(f.ttl, *ipheader.TTL(packet))
	}
}

func (f *flow) updateOriginator() {
	if !f.root.Direct() {
		f.sourceActive.Stop()
	}
	if interval := f.mode.settings().StateRefresh; interval > 0 && f.sourceActive.Running() {
		f.refresh.Lower(interval)
	} else {
		f.refresh.Stop()
	}
}

func (f *flow) originate() {
	f.sent++
	f.spread(wire.StateRefresh{
		Group: f.group, Source: f.root.Addr, Originator: cmp.Or(f.mode.env.Routable(f.root.Link, f.root.Addr), f.root.Link.Addr),
		TTL: cmp.Or(f.ttl, math.MaxUint8), PruneNow: f.sent%3 == 0, Interval: f.mode.settings().StateRefresh,
	})
	f.update()
}

// claimHold is how long a State Refresh holds as an Assert.
func claimHold(m *wire.StateRefresh) time.Duration { return 3 * max(m.Interval, time.Second) }

// hearRefresh makes state for a flow that it does not know, as section 4.3.4 allows.
func (f *flow) hearRefresh(l *protocol.Link, theirs assert.Claim, m *wire.StateRefresh) (drop string) {
	// A next hop that is alone on the link has nobody to win against.
	if l != f.root.Link || l.Neighbors.Len() > 1 || theirs.Addr != f.root.neighbor() {
		f.branch(l).hearClaim(theirs, claimHold(m))
	}
	if !m.Pruned {
		f.branches[l.Index].hearFlooded(theirs.Addr)
	}
	f.active.Raise(min(claimHold(m), f.mode.settings().SourceLifetime))
	if f.update(); f.toward != (peer{l, theirs.Addr}) {
		return ""
	}
	defer f.update()
	f.refreshedBy(m.Pruned)
	now := f.mode.env.Timers.Now()
	if now < f.nextRelayAt {
		return "refresh-rate"
	}
	if f.nextRelayAt = now + refreshSpacing; m.TTL > 0 {
		onward := *m
		onward.TTL--
		f.spread(onward)
	}
	return ""
}

// spread is the loop of section 4.5.1. No interface has a TTL threshold.
func (f *flow) spread(m wire.StateRefresh) {
	m.MaskLength = uint8(f.mode.env.RPF.Bits(f.root.Addr))
	for _, l := range f.mode.env.Links.All() {
		if !f.couldAssert(l) || l.Neighbors.Len() == 0 || l.Bars(f.group) || f.branches[l.Index].lostAssert() {
			continue
		}
		b, copied := f.branch(l), m
		copied.Metric, copied.Pruned, copied.AssertOverride = b.claim().Metric, b.isPruned(), b.assert.state != won
		if b.isPruned() && l.Neighbors.AllCan(neighbor.StateRefresh) {
			b.expiry.Set(b.hold)
		}
		b.announce(claimHold(&m))
		l.Send(&copied)
	}
}

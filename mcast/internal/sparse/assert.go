package sparse

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	assertTime             = 180 * time.Second
	assertOverrideInterval = 3 * time.Second
)

// A claim is an assert metric (RFC 7761, section 4.6.3).
type claim struct {
	rpt    bool
	metric wire.Metric
	addr   netip.Addr
}

func noClaim() claim { return claim{rpt: true, metric: mode.Infinite()} }

func (c claim) isInfinite() bool { return c.rpt && mode.IsInfinite(c.metric) }

func (c claim) beats(other claim) bool {
	switch {
	case c.isInfinite() || other.isInfinite():
		return !c.isInfinite()
	case c.rpt != other.rpt:
		return other.rpt
	}
	return cmp.Or(mode.CompareMetrics(c.metric, other.metric), other.addr.Compare(c.addr)) < 0
}

// isBehind reports whether a router is further from the root than we are. Its
// way may then lead through us, and if we joined through it the two Joins would
// sustain each other for ever. Metrics of different protocols say nothing, nor
// do those of static routes, which need not grow along the way.
func (c claim) isBehind(ours wire.Metric) bool {
	const static = 1
	return ours.Preference > static && c.metric.Preference == ours.Preference && c.metric.Metric > ours.Metric
}

// claim is rpt_assert_metric for an RP, and spt_assert_metric for a source.
func (r *root) claim(l *mode.Link) claim {
	c := claim{rpt: r.isRP, metric: r.path.Metric, addr: l.Addr}
	if r.own {
		c.metric = wire.Metric{}
	} else if r.link == nil {
		return noClaim()
	}
	return c
}

// An assert is the state Winner or Loser of figure 8 or 9. The two figures
// differ only in what a contender supplies.
type assert struct {
	won    bool
	winner claim
	timer  timers.Timer
	// path is our way to the root when we lost.
	path   rpf.Path
	repeat func()
}

// A contender is a group, for (*,G) Asserts, or a source.
type contender interface {
	couldAssert(*mode.Link) bool  // CouldAssert
	tracksAssert(*mode.Link) bool // AssertTrackingDesired
	myClaim(*mode.Link) claim     // my_assert_metric
	// describe gives the root of its tree, and an Assert that names it.
	describe() (*root, wire.Assert)
	update()
}

func (b *branch) wonAssert() bool { return b.assert != nil && b.assert.won }

func (b *branch) lostAssert() bool { return b.assert != nil && !b.assert.won }

// winnerOr is the rule of RPF': the winner of an Assert replaces the neighbour.
func (b *branch) winnerOr(neighbor joinprune.Target) joinprune.Target {
	if b.lostAssert() {
		return target(b.link, b.assert.winner.addr)
	}
	return neighbor
}

// joinThrough is RPF' toward a root, which passes over a winner that is behind us.
func (bs branches) joinThrough(toward *root) joinprune.Target {
	b := bs.at(toward.link)
	if b.lostAssert() && b.assert.winner.isBehind(toward.path.Metric) {
		return toward.neighbor()
	}
	return b.winnerOr(toward.neighbor())
}

// endAssert is the actions A5.
func (b *branch) endAssert() {
	if b.assert != nil {
		b.assert.timer.Stop()
		b.assert = nil
	}
}

func sendAssert(c contender, l *mode.Link, ours claim, cause netip.Addr) {
	_, message := c.describe()
	message.Source, message.RPT, message.Metric = cmp.Or(message.Source, cause), ours.rpt, ours.metric
	l.Send(&message)
}

// win is the actions A1 and A3. Cause is the source of the packet, if any, that
// led to it.
func win(c contender, b *branch, cause netip.Addr) {
	toward, _ := c.describe()
	ours := c.myClaim(b.link) // which may rest on our being the winner already
	b.endAssert()
	b.assert = &assert{won: true, winner: ours, repeat: func() { win(c, b, netip.Addr{}) }}
	b.assert.timer.Init(toward.mode.env.Timers, b.assert.repeat)
	b.assert.timer.Set(assertTime - assertOverrideInterval)
	sendAssert(c, b.link, b.assert.winner, cause)
}

// lose is the actions A2.
func lose(c contender, b *branch, winner claim) {
	toward, _ := c.describe()
	b.endAssert()
	b.assert = &assert{winner: winner, path: toward.path}
	b.assert.timer.Init(toward.mode.env.Timers, func() {
		b.endAssert()
		c.update()
	})
	b.assert.timer.Set(assertTime)
}

// contest handles data that arrives on a link that we forward it to.
//
// The figures ignore this in the state Winner, and would so leave the link with
// duplicates for three minutes if our Assert was lost. We repeat it, at most
// once a second.
func contest(c contender, b *branch, source netip.Addr) {
	if b.assert == nil || b.wonAssert() && b.assert.timer.Remaining() < assertTime-assertOverrideInterval-time.Second {
		win(c, b, source)
	}
}

// remindNewcomer repeats the Asserts that we have won on a link, since a router
// that missed them would join through a loser.
func (m *sparse) remindNewcomer(l *mode.Link) {
	m.eachBranch(l, func(b *branch) {
		if b.wonAssert() {
			b.assert.repeat()
		}
	})
}

// hear holds the columns for a received Assert. A contender's own kind is an
// Assert with the RPT bit for a group, and one without it for a source.
func hear(c contender, b *branch, theirs claim, ownKind bool) {
	ours := c.myClaim(b.link)
	acceptable := ownKind && theirs.beats(ours)
	switch {
	case b.assert == nil && acceptable && c.tracksAssert(b.link):
		lose(c, b, theirs)
	case b.assert == nil:
		if ours.beats(theirs) && c.couldAssert(b.link) {
			win(c, b, netip.Addr{})
		}
	case b.wonAssert() && acceptable:
		lose(c, b, theirs)
	case b.wonAssert():
		if ours.beats(theirs) {
			win(c, b, netip.Addr{})
		}
	case theirs.addr != b.assert.winner.addr:
		if ownKind && theirs.beats(b.assert.winner) {
			lose(c, b, theirs)
		}
	case acceptable:
		lose(c, b, theirs)
	case theirs.isInfinite() || ours.beats(theirs):
		b.endAssert()
	}
}

// isStale reports whether the route has changed since we lost, on a link that
// is or was upstream.
//
// The figures give up a winner only when the link ceases to be upstream. But
// after any change the winner may be behind us, so we return to the routed
// neighbour and let a new contest decide.
func (a *assert) isStale(l *mode.Link, toward *root) bool {
	return a.path != toward.path && (l.Index == a.path.Interface || l == toward.link)
}

// reviewAsserts holds the columns for a macro that has changed, and reports
// whether any applied.
func reviewAsserts(c contender, bs branches) (changed bool) {
	toward, _ := c.describe()
	for _, b := range bs {
		switch l, a := b.link, b.assert; {
		case a == nil:
			continue
		case a.won && !c.couldAssert(l):
			sendAssert(c, l, noClaim(), netip.Addr{}) // AssertCancel
		case a.won && a.winner != c.myClaim(l):
			win(c, b, netip.Addr{}) // tell the losers our new metric
			continue
		case a.won:
			continue
		case c.tracksAssert(l) && !c.myClaim(l).beats(a.winner) && !a.isStale(l, toward):
			continue
		}
		b.endAssert()
		changed = true
	}
	return changed
}

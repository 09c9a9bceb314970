package bidir

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/timers"
)

const (
	// assertGrace is how long a router that has lost an Assert may take to stop.
	assertGrace = 50 * time.Millisecond
	// yieldCheck is how often a yield looks for the other forwarder, and how
	// long that one may lag behind us.
	yieldCheck = time.Second
	// yieldLead is how far it may be ahead of us.
	yieldLead = 200 * time.Millisecond
)

// A yield leaves one source on one link to an old router that ignores Asserts,
// as FRR does for its shared tree. Nothing tells us when that router stops, so
// its packets are watched: the yield ends once we get the source and it does not.
type yield struct {
	state yieldState
	timer timers.Timer
}

type yieldState int

const (
	resting   yieldState = iota // the other's packet has just been seen
	waking                      // for its packet only, since the twin of ours may have passed unseen
	listening                   // for the next packet, its or ours
	doubting                    // ours has come, and its has not
)

// contested handles a packet that another router has put on a link that we serve.
func (g *group) contested(b *branch, source netip.Addr) {
	w, now := g.wants.ensure(b), g.tree.env.Timers.Now()
	if b.mixed && w.contested != 0 && now-w.contested >= assertGrace && g.tree.admits(g.addr, source) {
		s := g.ensureSource(source)
		s.giveWay(s.wants.ensure(b))
	} else {
		w.assert.Contest(g, b.link, source)
		if w.contested == 0 {
			w.contested = now
		}
	}
	g.Update()
}

// giveWay starts or renews a yield.
func (s *source) giveWay(w *want) {
	env := s.group.tree.env
	if w.yield == nil {
		w.yield = &yield{}
		w.yield.timer.Init(env.Timers, func() {
			switch w.yield.state {
			case resting:
				w.yield.state = waking
				w.yield.timer.Set(yieldLead)
			case waking:
				w.yield.state = listening
				w.yield.timer.Set(env.Sparse.Keepalive)
			case listening, doubting:
				w.endYield()
			}
			s.Update()
		})
	}
	w.yield.state = resting
	w.yield.timer.Set(yieldCheck - yieldLead)
}

// doubtYields notes that a packet has come that we would have forwarded.
func (s *source) doubtYields() (changed bool) {
	for _, w := range s.wants {
		if w.yield != nil && w.yield.state == listening {
			w.yield.state, changed = doubting, true
			w.yield.timer.Set(yieldCheck)
		}
	}
	return changed
}

func (w *want) endYield() {
	if w.yield != nil {
		w.yield.timer.Stop()
		w.yield = nil
	}
}

// stopYielding follows an Assert, which shows that the other forwarder heeds them.
func (g *group) stopYielding(w *want) {
	w.contested = 0
	for s := range g.sources.All() {
		s.wants.at(w.branch).endYield()
	}
}

package bidir

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/assert"
	"github.com/phloem-router/phloem/mcast/internal/compact"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

// A want is what a group or a source knows about one link. Each machine is nil
// in its state NoInfo.
type want struct {
	branch *branch
	member bool
	listed bool // in its branch's groups
	// fromOld is for sources only, and says that only old routers have joined.
	fromOld bool
	joined  *joinprune.Downstream
	// overheard follows Joins that were meant for another router.
	overheard *joinprune.Downstream
	assert    assert.Machine
	old       compact.Optional[besideOld]
}

// besideOld is the part of a want that only old routers make necessary.
type besideOld struct {
	// These are for groups only.
	contested time.Duration                // when our Assert was first left unanswered, or zero
	aside     map[netip.Addr]time.Duration // when each needless (S,G) Join ends

	// These are for sources only.
	asker netip.Addr // who has joined, if that was only a question; see onlyAsked
	yield *yield
	// displacedUntil is when the link's last known (*,G) Join ends, while we have won its Assert.
	displacedUntil time.Duration
}

func (w *want) yield() *yield                       { return w.old.Get().yield }
func (w *want) aside() map[netip.Addr]time.Duration { return w.old.Get().aside }

func (w *want) isEmpty() bool {
	return !w.member && w.joined == nil && w.overheard == nil && !w.assert.Active() && w.yield() == nil
}

func (w *want) clear(env *protocol.Env) {
	w.member = false
	w.clearAside(env)
	w.joined.Clear()
	w.overheard.Clear()
	w.assert.End()
	w.endYield()
}

func (w *want) endContest() {
	if old := w.old.IfSet(); old != nil {
		old.contested = 0
	}
}

// hear drives one of the want's two Join machines.
func (w *want) hear(h joinprune.Heard, holder joinprune.Holder) {
	if port := w.branch.link.Joins; !h.ForUs {
		port.Hear(&w.overheard, h, holder)
	} else if port.Hear(&w.joined, h, holder); h.Join {
		w.assert.HearJoin()
	}
}

// wants are ordered by interface index.
type wants []*want

// at returns a link's want, or a blank one that belongs to nothing.
func (ws wants) at(b *branch) *want {
	for _, w := range ws {
		if w.branch == b {
			return w
		}
	}
	return &want{branch: b}
}

// ensure returns a link's want. Unless something is stored in it, the next
// review removes it again.
func (ws *wants) ensure(b *branch) *want {
	at, found := slices.BinarySearchFunc(*ws, b.link.Index, func(w *want, index int) int { return cmp.Compare(w.branch.link.Index, index) })
	if !found || (*ws)[at].branch != b { // which is then that of a link that has gone
		*ws = slices.Insert(*ws, at, &want{branch: b})
	}
	return (*ws)[at]
}

// review brings the Asserts up to date, and leaves the empty wants to its caller.
func (ws wants) review(c assert.Contender) {
	for _, w := range ws {
		if w.assert.Review(c, w.branch.link); !w.assert.Won() {
			w.endContest()
		}
	}
}

// clearDown empties the wants of links that have gone.
func (ws wants) clearDown(env *protocol.Env) {
	for _, w := range ws {
		if w.branch.down {
			w.clear(env)
		}
	}
}

// indexes lists the interfaces of some wants, if they carry data.
func (ws wants) indexes(in func(*want) bool) []int {
	var out []int
	for _, w := range ws {
		if w.branch.link.CarriesData() && in(w) {
			out = append(out, w.branch.link.Index)
		}
	}
	return out
}

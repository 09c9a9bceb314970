package joinprune

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A Join that overflows a neighbour's socket is not repeated for a whole period, so
// messages are paced. All these are in bytes, or bytes a second.
const (
	// burstSize fits a Linux socket of the default size, at any MTU.
	burstSize = 96_000
	// reserve is the part of a burst that a backlog leaves to whatever comes next, which
	// may be a host's first Join or the override of a Prune.
	reserve = burstSize / 4
	// Phloem reads its socket apart from its engine. Other routers read as fast as they
	// can act, so they get some 7,000 groups a second.
	fastRate, slowRate = 4_000_000, 150_000

	// What a group and an entry take in a message, and a short message in a socket.
	groupSize, entrySize, messageCost = 12, 8, 512
)

// An outbox holds what is yet to be said on a link.
type outbox struct {
	pending ordered.Maps[netip.Addr, *groupEntries] // by router, and then group
	// fresh lists what was added to since the last Drain, and backlog what that left.
	// Either may still list what has been sent.
	fresh, backlog []*groupEntries
	size           int

	// debt is the part of a burst that was in use at drainedAt.
	debt      int
	drainedAt time.Duration
	resume    timers.Timer
}

type addressee struct{ upstream, group netip.Addr }

// groupEntries are all that one router is to be told of one group. They leave together, as a
// (*,G) Join and its (S,G,rpt) Prunes must.
type groupEntries struct {
	addressee
	entries                 []queuedEntry
	first                   [1]queuedEntry // room for the usual one
	isFresh, isLate, isSent bool
}

type queuedEntry struct {
	source      wire.Source
	join, bidir bool
}

func (r *groupEntries) size() int { return groupSize + entrySize*len(r.entries) }

func (p *Port) queue(upstream netip.Addr, e Entry, join bool) {
	if join && p.Barred(e.Group) {
		return
	}
	if p.pending == nil {
		p.pending = ordered.Maps[netip.Addr, *groupEntries]{}
	}
	r := p.pending[upstream].Get(e.Group)
	if r == nil {
		r = &groupEntries{addressee: addressee{upstream, e.Group}}
		r.entries, p.size = r.first[:0], p.size+groupSize
		p.pending.Put(upstream, e.Group, r)
	}
	if !r.isFresh {
		if r.isFresh, p.fresh = true, append(p.fresh, r); len(p.fresh) == 1 {
			p.Wake()
		}
	}
	r.entries, p.size = append(r.entries, queuedEntry{e.Source, join, e.Bidir}), p.size+entrySize
}

// rate is raised where a backlog would otherwise outlast the Joins that it renews.
func (p *Port) rate() float64 {
	rate := float64(slowRate)
	if p.Neighbors.AllPhloem() {
		rate = fastRate
	}
	return max(rate, 4*float64(p.size)/p.Period.Seconds())
}

// Drain returns the messages that may go now, of at most size bytes each.
func (p *Port) Drain(size int) []*wire.JoinPrune {
	now, rate := p.Timers.Now(), p.rate()
	p.debt, p.drainedAt = int(max(0, float64(p.debt)-rate*(now-p.drainedAt).Seconds())), now

	// Some of the backlog goes first, or a steady trickle of news would keep it waiting for ever.
	taken, late := p.take(nil, p.backlog, min(burstSize, p.debt+messageCost))
	taken, left := p.take(taken, p.fresh, burstSize)
	for _, r := range left {
		if r.isFresh = false; !r.isLate {
			r.isLate, late = true, append(late, r)
		}
	}
	taken, p.backlog = p.take(taken, late, burstSize-reserve)
	if p.fresh = nil; len(taken) > 0 {
		p.debt += messageCost
	}
	p.resume.Stop()
	if len(p.pending) == 0 {
		p.pending, p.backlog = nil, nil
	} else {
		// It waits for room for several messages, so that few of them are part empty.
		p.resume.InitPriority(p.Timers, p.Wake)
		p.resume.Set(time.Duration(float64(p.debt-burstSize/2) / rate * float64(time.Second)))
	}
	return p.pack(taken, size)
}

// DrainAll is Drain without pacing, for a link's last messages. While work goes in slices they
// are one burst, and the goodbye has to do for the rest.
func (p *Port) DrainAll(size int) []*wire.JoinPrune {
	limit := p.debt + burstSize
	if p.Timers.Slice == 0 {
		limit = math.MaxInt
	}
	taken, _ := p.take(nil, slices.Concat(p.fresh, p.backlog), limit)
	p.resume.Stop()
	p.outbox = outbox{}
	return p.pack(taken, size)
}

// take moves groupEntries from the start of a list until the debt reaches a limit.
func (p *Port) take(taken []*groupEntries, list []*groupEntries, limit int) (more []*groupEntries, left []*groupEntries) {
	for ; len(list) > 0 && p.debt < limit; list = list[1:] {
		if r := list[0]; !r.isSent {
			p.debt, p.size = p.debt+r.size(), p.size-r.size()
			p.pending.Delete(r.upstream, r.group)
			taken, r.isSent = append(taken, r), true
		}
	}
	return taken, list
}

func (p *Port) pack(taken []*groupEntries, size int) (messages []*wire.JoinPrune) {
	slices.SortFunc(taken, func(a, b *groupEntries) int {
		if a.upstream != b.upstream {
			return a.upstream.Compare(b.upstream)
		}
		return a.group.Compare(b.group)
	})
	room := make([]wire.Source, len(taken))
	for len(taken) > 0 {
		whole := wire.JoinPrune{Upstream: taken[0].upstream, HoldTime: p.holdTime(), Groups: make([]wire.GroupSet, 0, len(taken))}
		for ; len(taken) > 0 && taken[0].upstream == whole.Upstream; taken, room = taken[1:], room[1:] {
			whole.Groups = append(whole.Groups, taken[0].set(room[:0:1]))
		}
		messages = append(messages, whole.Split(size)...)
	}
	return messages
}

// set keeps only the last word on each entry, so that no message both joins and prunes it. It is given room for a Join.
func (r *groupEntries) set(joins []wire.Source) wire.GroupSet {
	set := wire.GroupSet{Group: netip.PrefixFrom(r.group, r.group.BitLen()), Joins: joins}
	slices.SortStableFunc(r.entries, compareEntries)
	for i, e := range r.entries {
		if i+1 < len(r.entries) && compareEntries(e, r.entries[i+1]) == 0 {
			continue
		}
		if set.Bidir = set.Bidir || e.bidir; e.join {
			set.Joins = append(set.Joins, e.source)
		} else {
			set.Prunes = append(set.Prunes, e.source)
		}
	}
	return set
}

// compareEntries takes a group to have one (*,G) entry, whichever RP that names.
func compareEntries(a, b queuedEntry) int {
	named := func(w queuedEntry) netip.Addr { return Entry{Source: w.source}.Named() }
	tree := func(w queuedEntry) int {
		if w.source.RPT {
			return 1
		}
		return 0
	}
	return cmp.Or(named(a).Compare(named(b)), tree(a)-tree(b))
}

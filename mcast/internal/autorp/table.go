package autorp

import (
	"cmp"
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// sameMoment bounds the time between copies of one message that take different paths.
const sameMoment = time.Second

// A table holds what the messages of one type have said, by sender and RP. A sender may need several
// messages, so one replaces only the RPs that it names. The others stay for their hold time.
type table struct {
	router  *Router
	kind    Type
	changed func()
	senders ordered.Map[*sender]
	size    int // ranges
}

// An arrival says how a message came.
type arrival struct {
	from netip.Addr
	// link is zero for the router's own, and ttl is that with which it would be sent on.
	link, ttl int
}

type sender struct {
	arrival
	// heardAt is the time of the arrival, and heldUntil the end of the last hold time, or zero for ever.
	heardAt, heldUntil time.Duration
	rps                ordered.Map[*entry]
	size               int
}

// An entry has at least one range.
type entry struct {
	RP
	sender *sender
	// expiry is stopped for ever.
	expiry timers.Timer
}

func (t *table) entries() iter.Seq[*entry] {
	return func(yield func(*entry) bool) {
		for s := range t.senders.All() {
			for e := range s.rps.All() {
				if !yield(e) {
					return
				}
			}
		}
	}
}

// isOutdated is true of the replay of a neighbour that has missed the sender's latest message. What
// comes by the usual link or by the route to the sender is taken to have a shorter hold time instead.
func (t *table) isOutdated(a arrival, hold time.Duration) bool {
	s := t.senders.Get(a.from)
	return s != nil && s.link != 0 && s.link != a.link && hold != 0 && t.router.now()+hold < s.heldUntil &&
		!slices.ContainsFunc(t.router.env.RPF.Lookup(a.from).Hops, func(hop rpf.Hop) bool { return hop.Interface == a.link })
}

// store takes each RP once.
func (t *table) store(a arrival, hold time.Duration, rps []RP) {
	s, now := t.senders.Get(a.from), t.router.now()
	if s == nil {
		s = &sender{arrival: a}
	}
	if a.ttl >= s.ttl || now-s.heardAt > sameMoment {
		s.arrival, s.heardAt = a, now
	}
	if s.heldUntil = 0; hold != 0 {
		s.heldUntil = now + hold
	}
	if t.kind == Mapping {
		t.displace(s, rps)
	}
	for _, rp := range rps {
		e := s.rps.Get(rp.Addr)
		if e == nil {
			e = t.newEntry(s, rp.Addr)
		}
		if e.expiry.Stop(); hold != 0 {
			e.expiry.Set(hold)
		}
		t.set(e, t.admit(e, inOrder(rp.Ranges)), "its sender has withdrawn it")
	}
}

func (t *table) newEntry(s *sender, rp netip.Addr) *entry {
	e := &entry{RP: RP{Addr: rp}, sender: s}
	e.expiry.Init(t.router.env.Timers, func() {
		t.router.noteLoss(t.kind, s.from, e.RP, status.AutoRPExpired)
		t.set(e, nil, "its hold time has run out")
	})
	return e
}

// displace takes the ranges of an agent's message from the RPs to which it gave them earlier.
func (t *table) displace(s *sender, rps []RP) {
	named, taken := map[netip.Addr]bool{}, map[netip.Prefix]bool{}
	for _, rp := range rps {
		named[rp.Addr] = true
		for _, g := range rp.Ranges {
			taken[g.Groups] = true
		}
	}
	isTaken := func(g Range) bool { return taken[g.Groups] }
	for e := range s.rps.All() {
		if !named[e.Addr] && slices.ContainsFunc(e.Ranges, isTaken) {
			t.set(e, slices.DeleteFunc(slices.Clone(e.Ranges), isTaken), "its ranges have another RP")
		}
	}
}

// admit leaves out the new ranges for which there is no room. No sender gets the last tenth
// of the limit, so that one which floods does not shut out the others.
func (t *table) admit(e *entry, ranges []Range) []Range {
	if slices.Equal(ranges, e.Ranges) {
		return ranges
	}
	limit := &t.router.env.Quota.RPs
	used := t.size
	if t.kind == Mapping {
		used = limit.Used() // with those of a BSR
	}
	free := limit.Limit - max(used, e.sender.size+limit.Limit/10)
	free = max(0, free) + len(without(e.RP, ranges).Ranges)
	refused := without(RP{Addr: e.Addr, Ranges: ranges}, e.Ranges)
	if len(refused.Ranges) <= free {
		return ranges
	}
	refused.Ranges = refused.Ranges[free:]
	limit.Refuse(e.Addr)
	t.router.noteLoss(t.kind, e.sender.from, refused, limit.Reason)
	return without(RP{Ranges: ranges}, refused.Ranges).Ranges
}

// set replaces an entry's ranges. With none the entry goes, for the reason given.
func (t *table) set(e *entry, ranges []Range, reason string) {
	if len(ranges) == 0 {
		e.expiry.Stop()
	}
	if slices.Equal(ranges, e.Ranges) {
		return
	}
	s, grown, env := e.sender, len(ranges)-len(e.Ranges), t.router.env
	e.Ranges, s.size, t.size = ranges, s.size+grown, t.size+grown
	event := status.Event{Kind: status.CandidateLost, Interface: t.router.linkName(s.link), Root: e.Addr, Peer: s.from, Reason: reason}
	if len(ranges) > 0 {
		s.rps.Put(e.Addr, e)
		t.senders.Put(s.from, s)
		event.Kind, event.Reason = status.CandidateLearned, describe(ranges)
	} else if s.rps.Delete(e.Addr); s.rps.Len() == 0 {
		t.senders.Delete(s.from)
	}
	if t.kind == Mapping {
		env.Quota.RPs.Add(grown)
		if event.Kind = status.MappingLearned; len(ranges) == 0 {
			event.Kind = status.MappingLost
		}
		env.Log.Info("a mapping of Auto-RP changed", "event", event.Kind, "rp", e.Addr, "agent", s.from, "reason", event.Reason)
	}
	env.Tell(event)
	t.changed()
}

// retain keeps the ranges that are wanted, and with nil none.
func (t *table) retain(reason string, wanted func(*entry, Range) bool) {
	for e := range t.entries() {
		t.set(e, slices.DeleteFunc(slices.Clone(e.Ranges), func(g Range) bool { return wanted == nil || !wanted(e, g) }), reason)
	}
}

// rank orders the modes that are offered for one range, as the package rpmap does.
func rank(mode string) int {
	return slices.Index([]string{rpmap.Dense, rpmap.Bidir, rpmap.Sparse}, mode)
}

// inOrder leaves each prefix once. Longer ones come first, since FRR goes by the first that matches.
func inOrder(ranges []Range) []Range {
	slices.SortFunc(ranges, func(a, b Range) int {
		return cmp.Or(b.Groups.Bits()-a.Groups.Bits(), a.Groups.Addr().Compare(b.Groups.Addr()), rank(a.Mode)-rank(b.Mode))
	})
	return slices.CompactFunc(ranges, func(a, b Range) bool { return a.Groups == b.Groups })
}

// without returns an RP that lacks the prefixes of some ranges.
func without(rp RP, ranges []Range) RP {
	gone := make(map[netip.Prefix]bool, len(ranges))
	for _, g := range ranges {
		gone[g.Groups] = true
	}
	rp.Ranges = slices.DeleteFunc(slices.Clone(rp.Ranges), func(g Range) bool { return gone[g.Groups] })
	return rp
}

func describe(ranges []Range) string {
	const most = 3
	var texts []string
	for _, g := range ranges[:min(most, len(ranges))] {
		texts = append(texts, fmt.Sprintf("%s is %s", g.Groups, g.Mode))
	}
	if len(ranges) > most {
		texts = append(texts, words.Count(len(ranges)-most, "more range"))
	}
	return words.List(texts)
}

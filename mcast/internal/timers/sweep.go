package timers

import (
	"net/netip"
	"slices"
	"sort"
)

// An event that concerns many groups or sources visits them by a Sweep. What does not fit the present
// slice is left to later ones, in the order of the events. Meanwhile an event that concerns one address
// calls CatchUp first, and so finds that address as if every sweep had ended.
//
// A visit that is left sees the shared state as it is by then, and has to cope with links that have gone.

// work is the queue's part in that.
type work struct {
	// Slice is how many ordinary timers may fire between two calls of EndSlice, how many visits
	// events may make, and how many more EndSlice then makes. Zero sets no limit.
	Slice         int
	fired, visits int
	sweeps        []*Sweep
	holds         int
	visiting      []netip.Addr
	resumed       bool // while EndSlice goes on with the sweeps
}

// Keys is a set of addresses.
type Keys interface {
	Len() int
	// After returns the least that is greater than an address, or the zero Addr.
	After(netip.Addr) netip.Addr
}

// Union is the Keys of several sets. Len counts repeats.
type Union []Keys

// Len is that of Keys.
func (u *Union) Len() (n int) {
	for _, keys := range *u {
		n += keys.Len()
	}
	return n
}

// After is that of Keys.
func (u *Union) After(addr netip.Addr) (least netip.Addr) {
	for _, keys := range *u {
		if next := keys.After(addr); next.IsValid() && (!least.IsValid() || next.Less(least)) {
			least = next
		}
	}
	return least
}

// A Sweep visits addresses in order.
type Sweep struct {
	Keys Keys
	// Within, unless nil, leaves out the keys beyond its prefixes. They are in order, and none is inside another.
	Within []netip.Prefix
	// Purpose, unless nil, is comparable. Of the sweeps with the same Keys and Purpose, only the oldest and the newest wait.
	Purpose any
	Visit   func(netip.Addr)

	last     netip.Addr
	ofGroups bool                // and not of sources
	early    map[netip.Addr]bool // caught up with
	then     func()
}

// next returns the zero Addr at the end.
func (s *Sweep) next() netip.Addr {
	for addr := s.last; s.Keys != nil; {
		addr = s.Keys.After(addr)
		at, covered := s.find(addr)
		if covered || !addr.IsValid() {
			return addr
		} else if at == len(s.Within) {
			break
		}
		addr = s.Within[at].Addr().Prev()
	}
	return netip.Addr{}
}

// find gives the first prefix that is not wholly before an address.
func (s *Sweep) find(addr netip.Addr) (at int, covered bool) {
	at = sort.Search(len(s.Within), func(i int) bool { return addr.Less(s.Within[i].Addr()) || s.Within[i].Contains(addr) })
	return at, s.Within == nil || at < len(s.Within) && s.Within[at].Contains(addr)
}

func (w *work) isWithin(count int) bool { return w.Slice == 0 || count < w.Slice }

// IsFew reports whether so many visits are always made at once.
func (w *work) IsFew(visits int) bool { return w.isWithin(8 * visits) }

// Spend counts work that is worth some further visits.
func (w *work) Spend(visits int) { w.visits += visits }

// Sweep makes the visits that fit the slice, and reports whether that was all.
func (w *work) Sweep(s Sweep) (done bool) {
	few := w.IsFew(s.Keys.Len())
	for addr := s.next(); addr.IsValid(); addr = s.next() {
		if !few && (!w.isWithin(w.visits) || len(w.sweeps) > 0) {
			s.ofGroups = addr.IsMulticast()
			w.postpone(new(s))
			return false
		}
		s.last = addr
		w.CatchUp(addr)
		w.visit(s.Visit, addr)
	}
	return true
}

// postpone leaves the oldest of a kind in its place, or repeated events would keep it from ever reaching
// its keys. A sweep that is begun by another's visit replaces none, since it is going to overtake them.
func (w *work) postpone(s *Sweep) {
	isOldest := true
	for _, old := range w.sweeps {
		if s.Purpose != nil && !w.resumed && old.Keys == s.Keys && old.Purpose == s.Purpose {
			if !isOldest {
				old.Keys = nil
			}
			isOldest = false
		}
	}
	w.sweeps = append(w.sweeps, s)
}

func (w *work) visit(visit func(netip.Addr), addr netip.Addr) {
	w.visiting, w.visits = append(w.visiting, addr), w.visits+1
	visit(addr)
	w.visiting = w.visiting[:len(w.visiting)-1]
}

// CatchUp makes now the visits to some addresses that are still to come. It ignores the zero Addr.
func (w *work) CatchUp(addrs ...netip.Addr) {
	for _, addr := range addrs {
		for _, s := range w.sweeps {
			if s.Keys == nil || s.ofGroups != addr.IsMulticast() || !s.last.Less(addr) || slices.Contains(w.visiting, addr) {
				continue
			}
			if _, covered := s.find(addr); !covered || s.early[addr] {
				continue
			}
			if s.early == nil {
				s.early = map[netip.Addr]bool{}
			}
			if s.early[addr] = true; s.Keys.After(addr.Prev()) == addr {
				w.visit(s.Visit, addr)
			}
		}
	}
}

// Then has a function, which counts as a visit, called once all sweeps so far have ended.
func (w *work) Then(f func()) {
	if len(w.sweeps) > 0 || !w.isWithin(w.visits) {
		w.sweeps = append(w.sweeps, &Sweep{then: f})
		return
	}
	w.visits++
	f()
}

// First calls a function that no earlier sweep must interrupt, and puts its sweeps ahead of those.
func (w *work) First(f func()) {
	earlier := w.sweeps
	w.sweeps = nil
	f()
	w.sweeps = append(w.sweeps, earlier...)
}

// Hold stops the ordinary timers until then. It is for sweeps that remove state which no timer may act on.
func (w *work) Hold() {
	if len(w.sweeps) > 0 {
		w.holds++
		w.Then(func() { w.holds-- })
	}
}

// EndSlice goes on with the sweeps, and fires the timers that have been set to zero. What a visit leaves
// comes before the next visit. So few sweeps wait at a time, and a Hold lasts for all that follows from its own.
func (q *Queue) EndSlice() {
	q.sweeps = slices.DeleteFunc(q.sweeps, func(s *Sweep) bool { return s.Keys == nil && s.then == nil })
	for q.visits, q.resumed = 0, true; len(q.sweeps) > 0 && q.isWithin(q.visits); {
		s := q.sweeps[0]
		if s.last = s.next(); !s.last.IsValid() {
			q.sweeps = q.sweeps[1:]
		}
		waiting := len(q.sweeps)
		if s.then != nil {
			q.visits++
			s.then()
		} else if s.last.IsValid() && !s.early[s.last] {
			q.visit(s.Visit, s.last)
		}
		if len(q.sweeps) > waiting {
			q.sweeps = slices.Concat(q.sweeps[waiting:], q.sweeps[:waiting])
		}
	}
	q.resumed = false
	q.Advance(q.now)
	q.fired, q.visits = 0, 0
}

// Each visits a list once all sweeps so far have ended, in as many slices as that takes.
func Each[T any](q *Queue, list []T, visit func(T)) {
	for part := range slices.Chunk(list, 64) {
		q.Then(func() {
			for _, item := range part {
				visit(item)
			}
			q.Spend(len(part))
		})
	}
}

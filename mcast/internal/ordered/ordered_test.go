package ordered

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/phloem-router/phloem/mcast/internal/timers"
)

func TestAMapAgreesWithASortedGoMap(t *testing.T) {
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		var m Map[int]
		model := map[netip.Addr]int{}
		for step := 1; step <= 3000; step++ {
			n := []int{random.IntN(600), step}[seed%2]
			key, before := netip.AddrFrom4([4]byte{239, 0, byte(n >> 8), byte(n)}), len(model)
			if seed%4 >= 2 && n%3 > 0 { // some seeds mix the families
				key = netip.AddrFrom16([16]byte{0: 0xff, 1: byte(n % 5), 7: byte(n >> 8), 15: byte(n)})
			}
			var grown int
			if random.IntN(3000) < step*int(1-seed%2) {
				grown = m.Delete(key)
				delete(model, key)
			} else {
				grown, model[key] = m.Put(key, step), step
			}
			if grown != len(model)-before || m.Len() != len(model) || m.Get(key) != model[key] {
				t.Fatalf("seed %d, step %d: %d keys, and %d at %s", seed, step, m.Len(), m.Get(key), key)
			}
			if step%100 != 0 {
				continue
			}
			keys := slices.SortedFunc(maps.Keys(model), netip.Addr.Compare)
			var walked []netip.Addr
			for key := m.After(netip.Addr{}); key.IsValid(); key = m.After(key) {
				walked = append(walked, key)
			}
			if !slices.Equal(walked, keys) || !slices.Equal(m.AppendKeys(nil), keys) {
				t.Fatalf("seed %d, step %d: the keys are %v, want %v", seed, step, walked, keys)
			}
		}
	}
}

func TestAnEventFindsItsKeyAsIfEverySweepHadEnded(t *testing.T) {
	q := &timers.Queue{}
	q.Slice = 2
	var m Map[*string]
	keys := []netip.Addr{netip.MustParseAddr("239.0.0.1")}
	for range 9 {
		keys = append(keys, keys[len(keys)-1].Next())
	}
	for _, key := range keys {
		m.Put(key, new(""))
	}
	for _, mark := range []string{"a", "b", "c", "b", "d", "b"} {
		m.Sweep(q, mark, func(marks *string) { *marks += mark })
	}
	var expiry timers.Timer
	expiry.Init(q, func() { *m.Get(keys[9]) += "!" })
	expiry.Set(0)
	q.Hold()
	q.CatchUp(keys[5])
	*m.Get(keys[5]) += "x"
	for _, busy := q.Next(); busy; _, busy = q.Next() {
		q.EndSlice()
	}
	for at, want := range map[int]string{0: "abcdb", 5: "abcdbx", 9: "abcdb!"} {
		if got := *m.Get(keys[at]); got != want {
			t.Errorf("%s has %q, want %q", keys[at], got, want)
		}
	}
}

// filled has the addresses that follow one, each as its own value.
func filled(first string, count int) *Map[netip.Addr] {
	m := &Map[netip.Addr]{}
	for key := netip.MustParseAddr(first); m.Len() < count; key = key.Next() {
		m.Put(key, key)
	}
	return m
}

func finish(q *timers.Queue) {
	for _, busy := q.Next(); busy; _, busy = q.Next() {
		q.EndSlice()
	}
}

func TestAllYieldsEachKeyOnceWhileTheMapChanges(t *testing.T) {
	for seed := range uint64(20) {
		random, m := rand.New(rand.NewPCG(seed, 0)), filled("239.0.0.0", 300)
		var last netip.Addr
		for key := range m.All() {
			if key != m.After(last) {
				t.Fatalf("seed %d: %s follows %s", seed, key, last)
			}
			other := netip.AddrFrom4([4]byte{239, 0, byte(random.IntN(2)), byte(random.IntN(256))})
			switch last = key; random.IntN(4) {
			case 0:
				m.Delete(key)
			case 1:
				m.Delete(other)
			case 2:
				m.Put(other, other)
			}
		}
		if next := m.After(last); next.IsValid() {
			t.Fatalf("seed %d: %s was left out", seed, next)
		}
	}
}

func TestRepeatedEventsStarveNoSweep(t *testing.T) {
	q := &timers.Queue{}
	q.Slice = 8
	sources, groups := filled("10.0.0.1", 100), filled("239.0.0.1", 100)
	visited := map[netip.Addr]bool{}
	for range 60 {
		sources.Sweep(q, "follow", func(netip.Addr) {})
		groups.Sweep(q, "update", func(group netip.Addr) { visited[group] = true })
		q.EndSlice()
	}
	if len(visited) != groups.Len() {
		t.Errorf("%d of %d groups were visited", len(visited), groups.Len())
	}
}

func TestWhatAVisitLeavesComesBeforeTheNextVisitAndTheEndOfAHold(t *testing.T) {
	q := &timers.Queue{}
	q.Slice = 8
	groups, sources := filled("239.0.0.1", 50), filled("10.0.0.1", 20)
	begun, visits := 0, 0
	groups.Sweep(q, nil, func(netip.Addr) {
		if visits != begun*sources.Len() {
			t.Fatalf("%d groups were begun, and %d sources visited", begun, visits)
		}
		begun++
		sources.Sweep(q, "evaluate", func(netip.Addr) { visits++ })
	})
	q.Hold()
	var expiry timers.Timer
	expiry.Init(q, func() {
		if visits != groups.Len()*sources.Len() {
			t.Errorf("a timer fired after %d visits", visits)
		}
	})
	expiry.Set(0)
	finish(q)
}

func TestASweepWithinPrefixesSkipsWhatLiesBetween(t *testing.T) {
	q := &timers.Queue{}
	q.Slice = 2
	within := []netip.Prefix{netip.MustParsePrefix("238.0.0.0/8"), netip.MustParsePrefix("239.0.0.4/31"), netip.MustParsePrefix("239.0.0.64/31")}
	var got []byte
	filled("239.0.0.1", 100).SweepWithin(q, within, func(group netip.Addr) { got = append(got, group.As4()[3]) })
	q.CatchUp(netip.MustParseAddr("239.0.0.65"), netip.MustParseAddr("239.0.0.66"))
	if finish(q); !slices.Equal(got, []byte{4, 5, 65, 64}) {
		t.Errorf("the visits were to %v", got)
	}
}

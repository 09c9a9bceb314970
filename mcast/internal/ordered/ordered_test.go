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
	for _, mark := range []string{"a", "b", "c", "b"} {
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
	for at, want := range map[int]string{0: "acb", 5: "acbx", 9: "acb!"} {
		if got := *m.Get(keys[at]); got != want {
			t.Errorf("%s has %q, want %q", keys[at], got, want)
		}
	}
}

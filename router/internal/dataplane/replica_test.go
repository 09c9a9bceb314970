package dataplane

import (
	"errors"
	"net/netip"
	"testing"

	"github.com/phloem-router/phloem/mcast/fib"
)

func TestAReplicaIsFilledInSlicesAndMissesNoChange(t *testing.T) {
	entry := func(i int, e *fib.Entry) fib.Changes {
		group := netip.AddrFrom4([4]byte{239, 0, byte(i >> 8), byte(i)})
		return fib.Changes{Entries: []fib.EntryChange{{Key: fib.Key{Group: netip.PrefixFrom(group, 32)}, Entry: e}}}
	}
	var original, copied fib.Table
	for i := range 5000 {
		original.Apply(entry(i, &fib.Entry{Tree: 1}))
	}
	largest, removed := 0, 0
	var r Replica
	remove := func() {
		original.Apply(entry(removed, nil))
		must(t, r.Apply(entry(removed, nil)))
		removed++
	}
	r.To = func(c fib.Changes) error {
		copied.Apply(c)
		if largest = max(largest, len(c.Entries)); len(c.Entries) > 1 {
			remove()
		}
		return nil
	}
	must(t, r.Fill(func() (fib.Changes, error) { return original.Contents(), nil }))
	if remove(); largest > 256 || removed < 2 || copied.Len() != original.Len() {
		t.Errorf("slices of up to %d entries gave %d of %d, after %d removals", largest, copied.Len(), original.Len(), removed)
	}
}

// An error from Apply would stop the router, where only a reload has to be refused.
func TestAReplicaThatCouldNotBeFilledGetsNoChanges(t *testing.T) {
	full := errors.New("no room")
	r := Replica{To: func(fib.Changes) error { return full }}
	if err := r.Fill(func() (fib.Changes, error) { return fib.Changes{}, nil }); !errors.Is(err, full) {
		t.Errorf("filling it gave %v", err)
	}
	must(t, r.Apply(fib.Changes{}))
}

package dataplane

import (
	"net/netip"
	"testing"

	"github.com/phloem-router/phloem/mcast/fib"
)

func TestEachEntryCountsItsOwnPackets(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		a, b := newVeth(t, 1500), newVeth(t, 1500)
		w, plane, s := newWires(t, a, b), flooding(t, choice, a, b), sized(1000)
		set := func(key fib.Key, entry *fib.Entry) {
			must(t, plane.Apply(fib.Changes{Entries: []fib.EntryChange{{Key: key, Entry: entry}}}))
		}
		after := func(sent int, key fib.Key, packets uint64) {
			t.Helper()
			for range sent {
				w.send(a, s)
				w.expect(flooded(s, b))
			}
			if got, err := plane.Usage(key); err != nil || got.Packets != packets || got.Bytes != 1028*packets || got.Idle == nil {
				t.Fatalf("%v has %+v, want %d packets: %v", key, got, packets, err)
			}
		}
		wide, entry := groupKey("239.0.0.0/8"), &fib.Entry{Tree: 1, Out: indexes(b)}
		// The second time round, the entry's counters lie beyond the first array.
		for round := range uint64(2) {
			after(3, wide, 3*round+3)
			set(s.key(), entry)
			after(4, s.key(), 4)
			set(s.key(), &fib.Entry{Tree: 1, Out: indexes(a, b)})
			after(2, s.key(), 6)
			set(s.key(), nil)
			set(s.key(), entry)
			after(2, s.key(), 2)
			set(s.key(), nil)

			var many fib.Changes
			for group := netip.AddrFrom4([4]byte{238, byte(round)}); len(many.Entries) < 2100; group = group.Next() {
				many.Entries = append(many.Entries, fib.EntryChange{Key: fib.Key{Group: netip.PrefixFrom(group, 32)}, Entry: &fib.Entry{}})
			}
			must(t, plane.Apply(many))
		}
	})
}

func TestDropsAreKnownByGroup(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		a, b := newVeth(t, 1500), newVeth(t, 1500)
		w, plane, s := newWires(t, a, b), flooding(t, choice, a, b), sized(1000)
		must(t, plane.Apply(fib.Changes{Trees: []fib.TreeChange{{ID: 1, Tree: &fib.Tree{Forwarder: indexes(b)}}}}))
		w.send(a, s)
		w.send(a, s)
		awaitCounts(t, plane, counts{"received": 2, "wrong-interface": 2})
		group := s.key().Group.Addr()
		drops, err := plane.Drops(group)
		others, _ := plane.Drops(group.Next())
		if err != nil || len(drops) != 1 || len(others) > 0 {
			t.Fatalf("got %+v, and for another group %+v: %v", drops, others, err)
		}
		if d := drops[0]; d.Reason != "wrong-interface" || d.Packets != 2 || d.Index != a.Index || !d.From.IsPrivate() || d.Age < 0 {
			t.Errorf("got %+v", d)
		}
		if usage, _ := plane.Usage(groupKey("239.0.0.0/8")); usage.Packets != 0 || usage.Idle != nil {
			t.Errorf("the entry has accepted %+v", usage)
		}
	})
}

package dataplane

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/mcast/fib"
)

// The eBPF program remembers how it has routed a flow. Each packet is sent twice, so that
// the next change finds it remembered.
func TestEveryChangeReachesACachedFlow(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	a, b, c := newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 1500)
	w, plane, s := newWires(t, a, b, c), flooding(t, NameEBPF, a, b, c), sized(1000)
	after := func(what string, err error, links ...*link) {
		t.Helper()
		t.Log(what)
		must(t, err)
		for range 2 {
			w.send(a, s)
			w.expect(flooded(s, links...))
		}
	}
	entry := func(out ...*link) error {
		return plane.Apply(fib.Changes{Entries: []fib.EntryChange{{Key: s.key(), Entry: &fib.Entry{Tree: 1, Out: indexes(out...)}}}})
	}
	changeEverything := func() {
		after("an entry", entry(b), b)
		after("another", entry(b, c), b, c)
		after("a tree", plane.Apply(fib.Changes{Trees: []fib.TreeChange{{ID: 1, Tree: &fib.Tree{Forwarder: indexes(a, c)}}}}), c)
		after("that tree back", plane.Apply(flood(a, b, c)), b, c)
		after("a boundary", plane.Apply(fib.Changes{Networks: []fib.NetworkChange{{Interface: c.Index, Boundaries: []netip.Prefix{s.key().Group}}}}), b)
		after("no boundary", plane.Apply(fib.Changes{Networks: []fib.NetworkChange{{Interface: c.Index}}}), b, c)
		after("a port less", plane.RemovePort(b.Index), c)
		b.MAC[3]++
		after("that port back, with another address", plane.SetPort(b.Port), b, c)
		c.MTU = 576
		after("a narrower link", plane.SetPort(c.Port), b, c)
		c.MTU = 1500
		after("a wider link", plane.SetPort(c.Port), b, c)
		after("no lease", plane.Renew(0))
		after("a lease", plane.Renew(time.Hour), b, c)
	}
	changeEverything()

	var many fib.Changes
	for group := netip.MustParseAddr("238.0.0.0"); len(many.Entries) < 2000; group = group.Next() {
		many.Entries = append(many.Entries, fib.EntryChange{Key: fib.Key{Group: netip.PrefixFrom(group, 32)}, Entry: &fib.Entry{}})
	}
	after("enough entries for the larger array", plane.Apply(many), b, c)
	changeEverything()

	for range 62 {
		must(t, plane.SetPort(newVeth(t, 1500).Port))
	}
	after("enough ports for the wider program", nil, b, c)
	changeEverything()
}

func TestAPacketIsJudgedByItsOwnHeadersInACachedFlow(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	a, b := newVeth(t, 1500), newVeth(t, 1500)
	w, plane := newWires(t, a, b), flooding(t, NameEBPF, a, b)
	us, other := netip.MustParseAddr("10.0.0.254"), netip.MustParseAddr("10.0.0.253")
	must(t, plane.Apply(fib.Changes{
		Networks: []fib.NetworkChange{{Interface: a.Index, Addresses: []netip.Addr{us}}},
		Trees:    []fib.TreeChange{{ID: 1, Tree: &fib.Tree{Upstream: b.Index, Shared: indexes(a), UMP: true}}},
	}))
	s := sized(50)
	good := s.with(ump(us)).frame(a)
	with := func(at int, value byte) []byte { frame := slices.Clone(good); frame[at] = value; return frame }
	for _, c := range []struct {
		frame []byte
		out   []*link
	}{
		{with(5, 7), []*link{b}}, // another group's MAC, which the copy must not have
		{with(ethernetLen+10, ^good[ethernetLen+10]), nil},
		{s.with(ump(other)).frame(a), nil},
		{s.frame(a), nil},
	} {
		w.inject(a, good, offload{})
		w.expect(flooded(s, b))
		w.inject(a, c.frame, offload{})
		w.expect(flooded(s, c.out...))
	}
}

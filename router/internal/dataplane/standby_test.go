package dataplane

import (
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/phloem-router/phloem/internal/breaker"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/mcast/fib"
)

// Each round has a protected tree of its own, whose paths change, and a few packets that come by any link. A timeout has either
// always passed or never, and the reference's clock stays within a second.
func TestPlanesAgreeWithTheReferenceOnProtectedTrees(t *testing.T) {
	t.Parallel()
	eachPlane(t, func(t *testing.T, choice string) {
		links := []*link{newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 1500)}
		onOneProcessor(t)
		r := &trial{
			Rand: rand.New(rand.NewPCG(1, 0)), wires: newWires(t, links...), plane: open(t, choice, links...),
			ports: map[int]Port{}, counts: counts{}, volumes: volumes{}, seen: map[string]bool{}, families: []bool{false, true}, leased: true,
		}
		defer func() { must(t, r.plane.Close()) }()
		must(t, r.plane.SetIPv6(true))
		must(t, r.plane.Renew(time.Hour))
		for _, l := range links {
			r.ports[l.Index] = l.Port
		}
		r.boundary.start(&r.table)
		r.breaker.Table = &r.table
		switches := 0
		for id := range fib.TreeID(300) {
			switches += r.protectedRound(id + 1)
		}
		if switches < 50 || r.counts["standby"] == 0 || r.counts["diverted"] == 0 || r.counts["closed"] == 0 {
			t.Errorf("some outcome is too rare: %d switches and %v", switches, r.counts)
		}
	})
}

func (r *trial) apply(changes fib.Changes) {
	for _, c := range changes.Networks {
		r.boundary.follow(c)
	}
	r.table.Apply(changes)
	r.breaker.Follow(changes.Trees)
	must(r.t, r.plane.Apply(changes))
}

// protectedRound returns how often the active interface has changed.
func (r *trial) protectedRound(id fib.TreeID) (switches int) {
	networks := fib.NetworkChange{Interface: pick(r, r.links...).Index, Closed: r.closed()}
	networks.Rules = pick(r, nil, r.rules(networks.Interface))
	r.chooseFamily()
	s := spec{source: r.source(), group: r.group(), ttl: 9, protocol: 17}
	timeout := pick(r, time.Nanosecond, time.Nanosecond, time.Hour)
	tree := func() fib.TreeChange {
		paths := append(indexes(r.links...), 0)
		return fib.TreeChange{ID: id, Tree: &fib.Tree{OneWay: true, Upstream: pick(r, paths...), Standby: pick(r, paths...), Timeout: timeout}}
	}
	entry, now := &fib.Entry{Tree: id, Out: r.interfaces(), Divert: pick(r, 0, 0, 0, r.match())}, tree()
	r.apply(fib.Changes{
		Networks: []fib.NetworkChange{networks}, Trees: []fib.TreeChange{{ID: id - 1}, now}, Entries: []fib.EntryChange{{Key: s.key(), Entry: entry}},
	})

	var want [][2]int
	r.breaker.Notify = func(u fib.Upcall) {
		if u.Event == fib.Selected {
			want = append(want, [2]int{u.Interface, u.First})
		}
	}
	r.frames, r.diverted = traffic{}, traffic{}
	payloads := [][]byte{r.bytes(8), r.bytes(8), r.bytes(8), r.bytes(8), r.bytes(8)}
	for range int(breaker.Memory/breaker.NoticeInterval) - 1 {
		if r.oneIn(6) {
			now = tree()
			r.apply(fib.Changes{Trees: []fib.TreeChange{now}})
		}
		index := pick(r, now.Tree.Upstream, now.Tree.Standby, now.Tree.Standby, pick(r, r.links...).Index)
		if at := slices.IndexFunc(r.links, func(l *link) bool { return l.Index == index }); at >= 0 {
			s.payload = pick(r, payloads...)
			r.send(r.links[at], s)
			r.predict(index, s.frame(r.links[at])[:ethernetLen], s.packet(), 0, s)
			r.awaitJudged()
		}
	}
	r.expectSelections(want)
	awaitCounts(r.t, r.plane, r.counts)
	awaitVolumes(r.t, r.plane, r.volumes)
	r.expect(r.frames)
	r.expectMatches()
	return max(0, len(slices.CompactFunc(want, func(a, b [2]int) bool { return a[0] == b[0] }))-1)
}

// awaitJudged keeps two packets out of one batch, which has one time.
func (r *trial) awaitJudged() {
	if _, ok := r.plane.(*userspacePlane); ok {
		awaitCounts(r.t, r.plane, r.counts)
		awaitVolumes(r.t, r.plane, r.volumes)
	}
}

func (r *trial) expectSelections(want [][2]int) {
	diverted := 0
	for _, packets := range r.diverted {
		diverted += len(packets)
	}
	for len(want) > 0 || diverted > 0 {
		switch u := nextUpcall(r.t, r.plane); {
		case u.Packet != nil:
			diverted--
		case u.Event != fib.Selected:
		case len(want) == 0 || want[0] != [2]int{u.Interface, u.First}:
			r.t.Fatalf("got the notice %+v, want the first of %v", u, want)
		default:
			want = want[1:]
		}
	}
}

// protecting returns a plane that takes a group from two links, and copies it to a third.
func protecting(t *testing.T, choice string, s spec, timeout time.Duration, first, second, out *link) Plane {
	t.Helper()
	plane := flooding(t, choice, first, second, out)
	must(t, plane.Apply(fib.Changes{
		Trees:   []fib.TreeChange{{ID: 2, Tree: &fib.Tree{OneWay: true, Upstream: first.Index, Standby: second.Index, Timeout: timeout}}},
		Entries: []fib.EntryChange{{Key: s.key(), Entry: &fib.Entry{Tree: 2, Out: []int{out.Index}}}},
	}))
	return plane
}

// With this timeout the two paths take turns as often as they can.
func TestCopiesThatArriveOnTwoProcessorsAtOncePassOnce(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	const packets = 5000
	links, s := []*link{newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 1500)}, plain("239.1.1.1", 0)
	plane, w := protecting(t, NameEBPF, s, time.Nanosecond, links[0], links[1], links[2]), newWires(t)
	for batch := range packets / 100 {
		var senders sync.WaitGroup
		for _, l := range links[:2] {
			senders.Go(func() {
				for i := range 100 {
					w.send(l, plain("239.1.1.1", 100*batch+i))
				}
			})
		}
		senders.Wait()
	}
	awaitCounts(t, plane, counts{"received": 2 * packets, "sent": packets, "standby": packets})
}

func TestAnUpstreamLinkThatBypassesTheProgramLeavesNoStandby(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	first, second, out := newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 1500)
	addFilter(t, first, 1, "other", netlink.TC_ACT_OK)
	plane, w := protecting(t, NameEBPF, plain("239.1.1.1", 0), time.Nanosecond, first, second, out), newWires(t, out)
	awaitIngress(t, plane, first, func(in status.Ingress) bool { return len(in.Ahead) > 0 })
	for id := range 5 {
		s := plain("239.1.1.1", id)
		w.send(first, s)
		awaitIngress(t, plane, first, func(in status.Ingress) bool { return in.Bypassed })
		w.send(second, s)
		w.expect(flooded(s, out))
	}
	awaitCounts(t, plane, counts{"received": 10, "sent": 5, "wrong-interface": 5})
}

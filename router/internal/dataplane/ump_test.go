package dataplane

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/mmsg"
	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/mcast/fib"
)

var thisRouter, nextRouter = netip.MustParseAddr("10.0.0.254"), netip.MustParseAddr("192.168.1.2")

// upstreamTree makes a tree on which packets go upstream from a link, if a host there sent
// them or they name self. Copies go to the links below, and unless up is nil one
// there names next.
func upstreamTree(in *link, self netip.Addr, up *link, next netip.Addr, below ...*link) fib.Changes {
	tree := &fib.Tree{UMP: true, FirstHop: indexes(in), Shared: indexes(append(below, in)...)}
	if up != nil {
		tree.Upstream, tree.NextHop = up.Index, next
	}
	changes := replacing(fib.Entry{Tree: 1, Out: indexes(below...)})
	changes.Trees = []fib.TreeChange{{ID: 1, Tree: tree}}
	changes.Networks = []fib.NetworkChange{{Interface: in.Index, Networks: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/24")}, Addresses: []netip.Addr{self}}}
	return changes
}

// farEnd makes a link of the other end of a veth.
func (l *link) farEnd(t *testing.T) *link {
	t.Helper()
	peer, err := netlink.LinkByIndex(l.peer)
	must(t, err)
	return &link{Port: Port{Index: l.peer, Name: peer.Attrs().Name, MAC: peer.Attrs().HardwareAddr, MTU: l.MTU}, peer: l.Index}
}

// Three routers in a row insert, rewrite and remove the option.
func TestOrdinarySocketsThroughTheOption(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		in, low, high, out := newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 1500)
		out.disableOffload(t) // so that the receiver verifies checksums
		sender, receiver, local := host(t, in, "10.0.0.1"), host(t, out, "10.0.0.2"), member(t, in.Name, "10.0.0.4")
		lowEnd, highEnd, lastRouter := low.farEnd(t), high.farEnd(t), nextRouter.Next()
		first, middle, last := flooding(t, choice, in, low), flooding(t, choice, lowEnd, high), flooding(t, choice, highEnd, out)
		must(t, first.Apply(upstreamTree(in, thisRouter, low, nextRouter)))
		must(t, middle.Apply(upstreamTree(lowEnd, nextRouter, high, lastRouter)))
		must(t, last.Apply(upstreamTree(highEnd, lastRouter, nil, netip.Addr{}, out)))
		arrive := func(want ...[]byte) {
			t.Helper()
			receives(t, receiver, 6, want...)
			receives(t, local, 9, want...)
		}

		t.Log("datagrams that leave room for the option")
		arrive(write(t, sender, 0), write(t, sender, 33), write(t, sender, 1464))
		awaitCounts(t, first, counts{"received": 3, "sent": 3})

		t.Log("some that do not, with DF set and an ID of zero as Linux has it")
		arrive(write(t, sender, 1465), write(t, sender, 1472), write(t, sender, 1471))
		awaitCounts(t, first, counts{"received": 6, "sent": 3, "fragmented-despite-df": 3})

		t.Log("one in three fragments, and the largest there is")
		arrive(write(t, sender, 4000))
		arrive(write(t, sender, 65507))
		awaitCounts(t, first, counts{"received": 54, "sent": 5, "fragmented-despite-df": 3, "fragmented": 46})
		awaitCounts(t, middle, counts{"received": 103, "sent": 103})
		awaitCounts(t, last, counts{"received": 103, "sent": 103})

		if choice == nameUserspace && !describesBundles(t) {
			return
		}
		t.Log("a bundle")
		setOption(t, sender, unix.IPPROTO_UDP, unix.UDP_SEGMENT, 1000)
		arrive(slices.Collect(slices.Chunk(write(t, sender, 30500), 1000))...)

		if !describesBundles(t) {
			return
		}
		t.Log("one with no room for the option, and one of full-size datagrams, on which Linux sets no DF")
		setOption(t, sender, unix.IPPROTO_UDP, unix.UDP_SEGMENT, 1400)
		arrive(slices.Collect(slices.Chunk(write(t, sender, 65507), 1400))...)
		setOption(t, sender, unix.IPPROTO_UDP, unix.UDP_SEGMENT, 1472)
		arrive(slices.Collect(slices.Chunk(write(t, sender, 3000), 1472))...)
		awaitCounts(t, first, counts{"received": 135, "sent": 84, "fragmented-despite-df": 3, "fragmented": 48})
	})
}

func TestDatagramsFragmentedDespiteDFGetIDsOfTheirOwn(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		in, up := newVeth(t, 1500), newVeth(t, 1500)
		w, plane, s := newWires(t, up), flooding(t, choice, in, up), plain("239.1.1.1", 0)
		must(t, plane.Apply(upstreamTree(in, thisRouter, up, nextRouter)))
		s.fragment, s.payload = 0x4000, make([]byte, 1472)
		setLastID(plane, 0xfffe)
		for i, id := range []uint16{0xffff, 1, 2} {
			w.send(in, s)
			awaitCounts(t, plane, counts{"received": uint64(i + 1), "fragmented-despite-df": uint64(i + 1)})
			want := s.with(ump(nextRouter))
			want.id, want.fragment = id, 0
			w.expect(flooded(want, up))
		}
	})
}

// placements returns a datagram as it may reach a router that is to carry it up,
// then as that router sends it upstream, and then downstream.
func placements(s spec) [][3]spec {
	list := [][3]spec{
		{s, s.with(ump(nextRouter)), s},
		{s.with(routerAlert), s.with(ump(nextRouter), routerAlert), s.with(routerAlert)},
		{s.with(ump(thisRouter)), s.with(ump(nextRouter)), s},
	}
	others := slices.Concat(recordRoute, bytes.Repeat([]byte{1}, 25))
	for at := len(recordRoute); at <= len(others); at++ {
		list = append(list, [3]spec{s.with(others[:at], ump(thisRouter), others[at:]), s.with(others[:at], ump(nextRouter), others[at:]), s.with(others)})
	}
	return list
}

// With its lock held, the daemon cannot be what forwards them.
func TestTheProgramEditsTheOptionAndPutsItBack(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	onOneProcessor(t)
	for _, newLink := range []func(testing.TB, int) *link{newVeth, newTun} {
		in, up, down := newLink(t, 9500), newLink(t, 9500), newLink(t, 9500)
		w, plane, s := newWires(t, in, up, down), flooding(t, NameEBPF, in, up, down), plain("239.1.1.1", 0)
		must(t, plane.Apply(upstreamTree(in, thisRouter, up, nextRouter, down)))
		stack := packetSocket(t, 0)
		must(t, unix.Bind(stack, &unix.SockaddrLinklayer{Protocol: mmsg.Protocol(unix.ETH_P_IP), Ifindex: in.Index}))
		relayOf(plane).mu.Lock()
		t.Cleanup(relayOf(plane).mu.Unlock)
		for _, size := range []int{0, 9000} {
			s.payload = bytes.Repeat([]byte{0x5a}, size)
			for _, c := range placements(s) {
				w.send(in, c[0])
				w.expect(traffic{up.Index: c[1].copies(up.Port), down.Index: c[2].copies(down.Port)})
				if _, got := read(t, stack, make([]byte, maxFrame)); !bytes.Equal(got, c[0].frame(in)) {
					t.Fatalf("%s delivered\n%.100x, want\n%.100x", in.Name, got, c[0].frame(in))
				}
			}
		}
	}
}

func TestTheProgramEditsBundles(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	in, low, up, down := newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 1500)
	sender, above, below := host(t, in, "10.0.0.1"), host(t, up, "10.0.0.2"), host(t, down, "10.0.0.3")
	lowEnd := low.farEnd(t)
	first, second := flooding(t, NameEBPF, in, low), flooding(t, NameEBPF, lowEnd, up, down)
	must(t, first.Apply(upstreamTree(in, thisRouter, low, nextRouter)))
	must(t, second.Apply(upstreamTree(lowEnd, nextRouter, up, nextRouter.Next(), down)))
	for _, plane := range []Plane{first, second} {
		relayOf(plane).mu.Lock()
		defer relayOf(plane).mu.Unlock()
	}
	setOption(t, sender, unix.IPPROTO_UDP, unix.UDP_SEGMENT, 1464)
	want := slices.Collect(slices.Chunk(write(t, sender, 60000), 1464))
	receives(t, above, 7, want...)
	receives(t, below, 7, want...)
}

// The kernel lets no program lengthen these.
func TestTheOptionOnHugePackets(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		in, up, down := newVeth(t, 65535), newVeth(t, 65535), newVeth(t, 65535)
		w, plane, s := newWires(t, up, down), flooding(t, choice, in, up, down), plain("239.1.1.1", 0)
		must(t, plane.Apply(upstreamTree(in, thisRouter, up, nextRouter, down)))
		s.payload = bytes.Repeat([]byte{0x5a}, 30000)
		cases := placements(s)[:5]
		for _, c := range cases {
			w.send(in, c[0])
			w.expect(traffic{up.Index: c[1].copies(up.Port), down.Index: c[2].copies(down.Port)})
		}

		t.Log("IPv4 has no room beyond 65,535 bytes")
		s.payload = make([]byte, 65535-8-28+1)
		w.send(in, s)
		w.expect(flooded(s, down))
		awaitCounts(t, plane, counts{"received": 6, "sent": 11, "no-room-for-option": 1})

		t.Log("the local stack gets a whole packet, though with eBPF one that has lost the option")
		stack := packetSocket(t, 0)
		must(t, unix.Bind(stack, &unix.SockaddrLinklayer{Protocol: mmsg.Protocol(unix.ETH_P_IP), Ifindex: in.Index}))
		c := cases[len(cases)-1]
		w.send(in, c[0])
		if _, got := read(t, stack, make([]byte, maxFrame)); !bytes.Equal(got, c[0].frame(in)) && !bytes.Equal(got, c[2].frame(in)) {
			t.Errorf("delivered\n%.100x", got)
		}
	})
}

func TestRolesOfPortsBeyondTheFirstSixtyFour(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	var links []*link
	for range 135 {
		links = append(links, newVeth(t, 1500))
	}
	w, plane, s := newWires(t, links...), flooding(t, NameEBPF, links...), plain("239.1.1.1", 0)
	in, connected, up := links[70], links[130], links[133]
	below := slices.DeleteFunc(slices.Clone(links), func(l *link) bool { return l == in || l == up })
	changes := upstreamTree(in, thisRouter, up, nextRouter, below...)
	changes.Networks = append(changes.Networks, fib.NetworkChange{Interface: connected.Index, Networks: []netip.Prefix{netip.PrefixFrom(s.source, 32)}})
	must(t, plane.Apply(changes))
	want := flooded(s, below...)
	want[connected.Index], want[up.Index] = nil, s.with(ump(nextRouter)).copies(up.Port)
	for _, arriving := range []spec{s, s.with(ump(thisRouter))} {
		w.send(in, arriving)
		w.expect(want)
	}
	for _, l := range []*link{links[3], links[100], up} {
		must(t, plane.Apply(fib.Changes{Networks: []fib.NetworkChange{{Interface: l.Index, Rules: fib.Rules{{Direction: fib.Out, Group: s.key().Group}}}}}))
		want[l.Index] = nil
	}
	w.send(in, s)
	w.expect(want)
}

func TestATreeForEachGroup(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		const groups = 10_000
		in, up := newVeth(t, 1500), newVeth(t, 1500)
		w, plane := newWires(t, up), flooding(t, choice, in)
		changes, router := upstreamTree(in, thisRouter, up, nextRouter), func(n int) netip.Addr {
			return netip.MustParseAddr(fmt.Sprintf("10.7.%d.%d", n/256, n%256))
		}
		for n := range groups {
			id, tree := fib.TreeID(n+2), *changes.Trees[0].Tree
			tree.NextHop = router(n)
			changes.Trees = append(changes.Trees, fib.TreeChange{ID: id, Tree: &tree})
			changes.Entries = append(changes.Entries, fib.EntryChange{Key: fib.Key{Group: netip.PrefixFrom(nthGroup(n), 32)}, Entry: &fib.Entry{Tree: id}})
		}
		must(t, plane.Apply(changes))
		must(t, plane.SetPort(up.Port))
		for _, n := range []int{0, 4321, groups - 1} {
			s := plain(nthGroup(n).String(), 0)
			w.send(in, s)
			w.expect(flooded(s.with(ump(router(n))), up))
		}
	})
}

package dataplane

import (
	"net"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/breaker"
	"github.com/phloem-router/phloem/mcast/fib"
)

var otherMAC = []byte{2, 0xbb, 0xbb, 0xbb, 0xbb, 0xbb}

func (w *wires) sendFrom(on *link, mac []byte, s spec) {
	w.t.Helper()
	w.inject(on, slices.Concat(s.groupMAC(), mac, s.frameType(), s.packet()), offload{})
}

func (w *wires) sendHello(on *link, mac []byte, source netip.Addr) {
	w.t.Helper()
	s := hello(source.String())
	w.inject(on, slices.Concat(s.groupMAC(), mac, s.frameType(), s.wrap(s.pimMessage(0x20, nil))), offload{})
}

func (s spec) withTTL(ttl byte) spec {
	s.ttl = ttl
	return s
}

func expectNotice(t *testing.T, plane Plane, want fib.Upcall) {
	t.Helper()
	if u := nextUpcall(t, plane); !reflect.DeepEqual(u, want) {
		t.Fatalf("got the notice %+v, want %+v", u, want)
	}
}

// expectNoNotice sends a Hello, before whose notice any other would come.
func (w *wires) expectNoNotice(t *testing.T, plane Plane, on *link) {
	t.Helper()
	source := netip.MustParseAddr("10.9.9.9")
	w.sendHello(on, hostMAC, source)
	expectNotice(t, plane, fib.Upcall{Interface: on.Index, Source: source, Event: fib.Hello, MAC: [6]byte(hostMAC)})
}

func TestASenderMayRepeatAPacketAndVaryItsTTL(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		onOneProcessor(t)
		a, b := newVeth(t, 1500), newVeth(t, 1500)
		w, plane := newWires(t, a, b), flooding(t, choice, a, b)
		for _, ttl := range []byte{9, 9, 9, 8, 7, 64, 2, 9, 9} {
			s := plain("239.1.1.1", 0).withTTL(ttl)
			w.send(a, s)
			w.expect(flooded(s, b))
		}
		w.expectNoNotice(t, plane, a)
	})
}

func TestIdenticalPacketsMayMoveToALongerPathAndStillCannotCircle(t *testing.T) {
	t.Parallel()
	eachPlane(t, func(t *testing.T, choice string) {
		onOneProcessor(t)
		a, b := newVeth(t, 1500), newVeth(t, 1500)
		w, plane := newWires(t, a, b), flooding(t, choice, a, b)
		want := counts{}
		send := func(id int, from []byte, outcome string, ttls ...byte) {
			t.Helper()
			for _, ttl := range ttls {
				w.sendFrom(a, from, plain("239.1.1.1", id).withTTL(ttl))
				want["received"]++
				want[outcome]++
			}
			awaitCounts(t, plane, want)
		}
		t.Log("a switch of trees, under a constant stream and one whose TTL falls")
		send(0, hostMAC, "sent", 9, 9)
		send(1, hostMAC, "sent", 9, 8)
		must(t, plane.Apply(replacingTree(fib.Tree{Upstream: a.Index, OneWay: true})))
		send(0, otherMAC, "sent", 7, 7)
		send(1, otherMAC, "sent", 6, 5, 4)
		send(0, otherMAC, "loop", 5)

		t.Log("another router takes a stream over, and then it loops")
		send(2, hostMAC, "sent", 9, 9)
		send(2, otherMAC, "sent", 8, 8)
		send(2, hostMAC, "sent", 9)
		send(2, otherMAC, "sent", 8)
		send(2, otherMAC, "loop", 7, 8)
		send(2, hostMAC, "sent", 9)
		send(2, otherMAC, "loop", 8)

		t.Log("it does so after the first packet")
		send(3, hostMAC, "sent", 9)
		send(3, otherMAC, "loop", 8)
		send(3, otherMAC, "sent", 8, 8)

		t.Log("a stream that has looped may move once a second has passed")
		for began := time.Now(); time.Since(began) < breaker.Memory*5/4; time.Sleep(breaker.Memory / 20) {
			send(2, hostMAC, "sent", 9)
		}
		send(2, hostMAC, "sent", 9, 9)
		send(2, otherMAC, "sent", 8)
	})
}

// With DF forced, Linux gives every datagram of an unconnected socket the same ID.
func TestOrdinarySocketsLoseNoIdenticalDatagram(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		in, out := newVeth(t, 1500), newVeth(t, 1500)
		sender, receiver := host(t, in, "10.0.0.1"), host(t, out, "10.0.0.2")
		flooding(t, choice, in, out)
		setOption(t, sender, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DO)
		for _, ttl := range []int{9, 9, 9, 8, 7, 64, 2, 9, 9} {
			setOption(t, sender, unix.IPPROTO_IP, unix.IP_MULTICAST_TTL, ttl)
			receives(t, receiver, ttl-1, write(t, sender, 100))
		}
	})
}

func TestOnlyTheSamePacketIsTakenForALoop(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		onOneProcessor(t)
		a, b := newVeth(t, 1500), newVeth(t, 1500)
		w, plane := newWires(t, a, b), flooding(t, choice, a, b)
		for id, differ := range []func(*spec){
			func(s *spec) { s.id += 100 },
			func(s *spec) { s.source = s.source.Next() },
			func(s *spec) { s.fragment = 1 },
			func(s *spec) { s.payload = s.payload[1:] },
			func(s *spec) { s.payload[0]++ },
			func(s *spec) { s.payload[999]++ },
		} {
			s := plain("239.1.1.1", id)
			s.payload = make([]byte, 1000)
			w.send(a, s)
			w.expect(flooded(s, b))
			differ(&s)
			w.sendFrom(b, otherMAC, s.withTTL(5))
			w.expect(flooded(s.withTTL(5), a))
		}
		w.expectNoNotice(t, plane, a)

		s := plain("239.1.1.1", 50)
		w.send(a, s)
		w.sendFrom(a, otherMAC, s)
		w.sendFrom(b, hostMAC, s.withTTL(8))
		w.expect(traffic{b.Index: s.copies(b.Port)})
		host, other := [6]byte(hostMAC), [6]byte(otherMAC)
		expectNotice(t, plane, fib.Upcall{Interface: a.Index, Source: s.source, Group: s.group, Event: fib.Repeated, MAC: other, First: a.Index, FirstMAC: host})
		expectNotice(t, plane, fib.Upcall{Interface: b.Index, Source: s.source, Group: s.group, Event: fib.Looped, MAC: host, First: a.Index, FirstMAC: host})
	})
}

func TestASwitchBetweenTreesRaisesNoAlarm(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		onOneProcessor(t)
		a, b, c := newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 1500)
		w, plane := newWires(t, a, b, c), flooding(t, choice, a, b, c)
		for id, step := range []struct {
			name          string
			before, after fib.Tree
			afterID       fib.TreeID
			second        *link
		}{
			{"to a source tree", fib.Tree{Upstream: a.Index, OneWay: true}, fib.Tree{Upstream: b.Index, OneWay: true}, 2, b},
			{"to one on the same LAN", fib.Tree{Upstream: a.Index, OneWay: true}, fib.Tree{Upstream: a.Index, OneWay: true}, 2, a},
			{"a new route", fib.Tree{Upstream: a.Index, Forwarder: indexes(c)}, fib.Tree{Upstream: b.Index, Forwarder: indexes(a, c)}, 1, b},
			{"a lost election", fib.Tree{Forwarder: indexes(a, b, c)}, fib.Tree{Forwarder: indexes(b, c)}, 1, b},
		} {
			t.Log(step.name)
			use := func(id fib.TreeID, tree fib.Tree) {
				changes := replacing(fib.Entry{Tree: id, Out: indexes(c)})
				changes.Trees = []fib.TreeChange{{ID: id, Tree: &tree}}
				must(t, plane.Apply(changes))
			}
			s := plain("239.1.1.1", id)
			use(1, step.before)
			w.send(a, s)
			w.expect(flooded(s, c))
			use(step.afterID, step.after)
			w.sendFrom(step.second, otherMAC, s.withTTL(5))
			w.expect(flooded(s.withTTL(5), c))
		}

		t.Log("an engine that merges two trees gets the packet from both")
		must(t, plane.Apply(replacingTree(fib.Tree{Upstream: a.Index, OneWay: true})))
		must(t, plane.Apply(replacing(fib.Entry{Tree: 1, Divert: fib.Accepted | fib.Stray})))
		for id, order := range [][]*link{{a, b}, {b, a}} {
			for i, in := range order {
				s := plain("239.1.1.1", 10+id).withTTL(byte(9 - i))
				w.send(in, s)
				expectDiverted(t, plane, in, s)
			}
		}

		t.Log("but a change that leaves the tree alone hides no loop")
		must(t, plane.Apply(flood(a, b, c)))
		s := plain("239.1.1.1", 20)
		w.send(a, s)
		w.expect(flooded(s, b, c))
		must(t, plane.Apply(flood(a, b, c)))
		w.send(b, s.withTTL(5))
		if u := nextUpcall(t, plane); u.Event != fib.Looped {
			t.Errorf("got %+v", u)
		}
	})
}

func TestOwnCopiesAreToldByTheAddressThatThePortHasNow(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		onOneProcessor(t)
		a, b := newVeth(t, 1500), newVeth(t, 1500)
		w, plane, old := newWires(t, a, b), flooding(t, choice, a, b), a.MAC
		w.sendFrom(a, otherMAC, plain("239.1.1.1", 0))
		w.sendFrom(a, old, plain("239.1.1.1", 1))
		a.MAC = net.HardwareAddr(otherMAC)
		must(t, plane.SetPort(a.Port))
		w.sendFrom(a, otherMAC, plain("239.1.1.1", 2))
		w.sendFrom(a, old, plain("239.1.1.1", 3))
		w.expect(traffic{b.Index: slices.Concat(plain("239.1.1.1", 0).copies(b.Port), plain("239.1.1.1", 3).copies(b.Port))})

		t.Log("none reaches the engine")
		for _, entry := range []fib.Entry{{Divert: fib.Stray}, {Notify: fib.Stray}} {
			must(t, plane.Apply(replacing(entry)))
			w.sendFrom(a, a.MAC, plain("239.1.1.1", 4))
		}
		w.sendHello(a, a.MAC, netip.MustParseAddr("10.0.0.254"))
		w.expectNoNotice(t, plane, a)
		awaitCounts(t, plane, counts{"received": 6, "sent": 2, "own-copy": 4})
	})
}

func TestAHelloIsNoticedWithoutALeaseAndReachesTheStack(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		a, b := newVeth(t, 1500), newVeth(t, 1500)
		w, plane, stack := newWires(t), open(t, choice, a, b), packetSocket(t, unix.ETH_P_IP)
		defer func() { must(t, plane.Close()) }()
		s := hello("10.0.0.254")
		w.sendHello(a, b.MAC, s.source) // the router's own, from its other interface
		expectNotice(t, plane, fib.Upcall{Interface: a.Index, Source: s.source, Event: fib.Hello, MAC: [6]byte(b.MAC)})
		if _, frame := read(t, stack, make([]byte, maxFrame)); !slices.Equal(frame[ethernetLen:], s.wrap(s.pimMessage(0x20, nil))) {
			t.Errorf("the stack got %x", frame)
		}
		awaitCounts(t, plane, counts{})
	})
}

func TestAFloodOfEventsIsBoundedAndHoldsUpNothing(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		const senders = 5000
		onOneProcessor(t)
		links := make([]*link, 16) // enough to fill the outbox within one interval
		for i := range links {
			links[i] = newVeth(t, 1500)
		}
		w, plane := newWires(t), flooding(t, choice, links...)
		must(t, plane.Apply(replacing(fib.Entry{Tree: 1, Notify: fib.Accepted})))
		source := netip.MustParseAddr("10.0.0.0")
		for i := range senders {
			source = source.Next()
			w.sendHello(links[i%len(links)], hostMAC, source)
		}
		w.send(links[0], plain("239.1.1.1", 0))
		awaitCounts(t, plane, counts{"received": 1, "no-receivers": 1})
		hellos := 0
		for nextUpcall(t, plane).Event == fib.Hello {
			hellos++
		}
		// The eBPF plane's ring may still be draining while the channel is read.
		if hellos < breaker.NoticesPerInterface || hellos >= senders || choice == nameUserspace && hellos > maxEvents+channelSize+1 {
			t.Errorf("%d Hellos gave %d notices", senders, hellos)
		}
	})
}

package dataplane

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/kernel"
)

// replacing changes the entry that flood makes.
func replacing(entry fib.Entry) fib.Changes {
	return fib.Changes{Entries: []fib.EntryChange{{Key: groupKey("239.0.0.0/8"), Entry: &entry}}}
}

var divertAll = replacing(fib.Entry{Divert: fib.Stray})

func relayOf(plane Plane) *relay {
	if p, ok := plane.(*ebpfPlane); ok {
		return p.relay
	}
	return plane.(*userspacePlane).relay
}

func expectDiverted(t *testing.T, plane Plane, in *link, s spec) {
	t.Helper()
	if u := nextUpcall(t, plane); u.Interface != in.Index || !bytes.Equal(u.Packet, s.packet()) {
		t.Fatalf("diverted from %d\n%.60x, want from %d\n%.60x", u.Interface, u.Packet, in.Index, s.packet())
	}
}

// The receiver's kernel verifies the checksums, since Send marks none as offloaded.
func TestDivertedDatagramsCanBeSentOn(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		onOneProcessor(t)
		in, out := newVeth(t, 9500), newVeth(t, 1500)
		sender, receiver, local := host(t, in, "10.0.0.1"), host(t, out, "10.0.0.2"), member(t, in.Name, "10.0.0.4")
		setOption(t, sender, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT)
		plane := flooding(t, choice, in, out)
		must(t, plane.Apply(divertAll))
		passOn := func(payloads ...[]byte) {
			t.Helper()
			for _, payload := range payloads {
				packet, drop := fib.Hop(nextUpcall(t, plane).Packet)
				if drop != 0 || !bytes.Equal(packet[28:], payload) {
					t.Fatalf("got %d bytes and drop %v for a payload of %d", len(packet), drop, len(payload))
				}
				plane.Send(packet, indexes(out))
				receives(t, receiver, 8, payload)
			}
			receives(t, local, 9, payloads...)
		}

		passOn(write(t, sender, 0), write(t, sender, 33), write(t, sender, 1472), write(t, sender, 9472))
		awaitCounts(t, plane, counts{"received": 4, "diverted": 4, "sent": 3, "fragmented": 1})

		setOption(t, sender, unix.IPPROTO_UDP, unix.UDP_SEGMENT, 1000)
		bundle := write(t, sender, 30500)
		if !describesBundles(t) {
			want := counts{"received": 4, "diverted": 4, "sent": 3, "fragmented": 1, "unsupported-offload": 1}
			if choice == NameEBPF {
				want["received"] += 31
			}
			awaitCounts(t, plane, want)
			return
		}
		passOn(slices.Collect(slices.Chunk(bundle, 1000))...)
		awaitCounts(t, plane, counts{"received": 35, "diverted": 35, "sent": 34, "fragmented": 1})
	})
}

func TestNoticesAreLimited(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		const packets = 1000
		onOneProcessor(t)
		a, b := newVeth(t, 1500), newVeth(t, 1500)
		w, plane := newWires(t), flooding(t, choice, a, b)
		noticing := replacing(fib.Entry{Tree: 1, Out: indexes(b), Notify: fib.Accepted})
		must(t, plane.Apply(noticing))
		for i := range packets {
			w.send(a, plain(nthGroup(i).String(), 0))
		}
		awaitCounts(t, plane, counts{"received": packets, "sent": packets})

		t.Log("each replacement, even by the same value, lets one through at once")
		notices := 0
		for i := packets; i < packets+10; i++ {
			must(t, plane.Apply(noticing))
			w.send(a, plain(nthGroup(i).String(), 0))
			for nextUpcall(t, plane).Group != nthGroup(i) {
				notices++
			}
		}
		if notices == 0 || notices > packets/4 {
			t.Errorf("%d packets gave %d notices", packets, notices)
		}

		t.Log("and so does the end of the interval")
		time.Sleep(noticeInterval + time.Millisecond)
		s := plain("239.1.1.1", 0)
		w.send(a, s)
		if u := nextUpcall(t, plane); u.Interface != a.Index || u.Source != s.source || u.Group != s.group || u.Packet != nil {
			t.Errorf("got %+v", u)
		}
	})
}

func TestUnreadUpcallsOverflowInOrderAndBlockNothing(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		const packets = 3000 // more bytes than the socket and the outbox hold
		onOneProcessor(t)
		a, b := newVeth(t, 9500), newTun(t, 1500)
		w, plane, s := newWires(t, b), flooding(t, choice, a, b), plain("239.1.1.1", 0)
		must(t, plane.Apply(divertAll))
		s.payload = make([]byte, 9000)
		frame := s.frame(a)
		fill := func(packets int) {
			for id := range packets {
				copy(frame[len(frame)-2:], be16(id))
				w.inject(a, frame, offload{})
			}
		}
		fill(packets)

		must(t, plane.Apply(divertAll))
		own := plain("239.2.2.2", 0)
		plane.Send(own.packet(), indexes(b))
		w.expect(traffic{b.Index: {own.packet()}})

		read, last := uint64(0), []byte(nil)
		var got counts
		accounted := func() bool {
			for ; len(plane.Upcalls()) > 0; read++ {
				packet := nextUpcall(t, plane).Packet
				id := packet[len(packet)-2:]
				if bytes.Compare(id, last) <= 0 {
					t.Fatalf("packet %x came after %x", id, last)
				}
				last = id
			}
			got = readCounts(t, plane)
			return got["overflow"] > 0 && got["diverted"] == read && read+got["overflow"] == packets
		}
		if !eventually(accounted) {
			t.Errorf("of %d packets %d were read, and the counters are %v", packets, read, got)
		}
		fill(2 * channelSize) // for Close to find the channel full
	})
}

// The unread channel keeps packets in the socket while the tables change.
func TestWaitingPacketsKeepTheirVerdict(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		const packets = 3000 // of which the channel and the outbox take some 500
		onOneProcessor(t)
		a, b := newVeth(t, 1500), newVeth(t, 1500)
		w, plane, s := newWires(t, b), flooding(t, choice, a, b), plain("239.1.1.1", 0)
		must(t, plane.Apply(divertAll))
		stack := packetSocket(t, unix.ETH_P_IP)
		s.payload = make([]byte, 1000)
		for s.id = 0; s.id < packets; s.id++ {
			w.send(a, s)
			read(t, stack, make([]byte, 1))
		}
		// A second arrival on the same processor shows that the first has
		// reached every socket.
		w.send(a, plain("224.0.0.9", 0))
		read(t, stack, make([]byte, 1))

		must(t, plane.Apply(flood(a, b)))
		for s.id = 0; s.id < packets; s.id++ {
			expectDiverted(t, plane, a, s)
		}
		w.expect(nil)
	})
}

func TestPuntedCopiesGoWhereTheProgramDecided(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	in, wide, left, joined := newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 576), newVeth(t, 576)
	w, plane, s := newWires(t, wide, left, joined), flooding(t, NameEBPF, in, wide, left, joined), plain("239.1.1.1", 0)
	must(t, plane.Apply(replacing(fib.Entry{Tree: 1, Out: indexes(wide, left)})))
	s.payload = make([]byte, 1000)
	func() {
		relayOf(plane).mu.Lock()
		defer relayOf(plane).mu.Unlock()
		w.send(in, s)
		w.expect(flooded(s, wide))
		must(t, plane.Apply(replacing(fib.Entry{Tree: 1, Out: indexes(joined)})))
	}()
	awaitCounts(t, plane, counts{"received": 1, "sent": 1, "fragmented": 1})
	w.expect(flooded(s, left))
}

func TestOnlyTheProgramDiverts(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	onOneProcessor(t)
	a := newVeth(t, 1500)
	w, plane, s := newWires(t), flooding(t, NameEBPF, a), plain("239.1.1.1", 1)
	must(t, plane.Apply(divertAll))
	labelled := func(packet []byte) []byte {
		return slices.Concat(s.groupMAC(), be16(0), be16(0), be16(a.Index), be16(kernel.Diverted), packet)
	}

	t.Log("neither a label from the wire nor a broken packet on the loopback is passed up")
	w.inject(a, labelled(plain("239.1.1.1", 0).packet()), offload{})
	must(t, w.transmit(kernel.Loopback, be16(kernel.Diverted), labelled(s.packet()[:24]), offload{}))
	w.send(a, s)
	expectDiverted(t, plane, a, s)

	t.Log("a later filter does not take a packet back")
	addDropper(t, a, 49152)
	w.send(a, s)
	expectDiverted(t, plane, a, s)

	t.Log("the loss of the loopback is counted, and lasts only while it is down")
	loopback := &link{Port: Port{Index: kernel.Loopback}}
	must(t, netlink.LinkSetDown(loopback.device()))
	w.send(a, s)
	awaitCounts(t, plane, counts{"received": 3, "diverted": 2, "overflow": 1})
	must(t, netlink.LinkSetUp(loopback.device()))
	w.send(a, s)
	expectDiverted(t, plane, a, s)
}

func TestSendCountsABrokenPacket(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		a := newVeth(t, 1500)
		w, plane := newWires(t, a), flooding(t, choice, a)
		plane.Send(nil, indexes(a))
		plane.Send(plain("239.1.1.1", 0).packet()[:24], indexes(a))
		awaitCounts(t, plane, counts{"malformed": 2})
		w.expect(nil)
	})
}

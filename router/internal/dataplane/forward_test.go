package dataplane

import (
	"bytes"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/mmsg"
	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/mcast/fib"
)

// flooded returns the traffic of one datagram sent on each of the links.
func flooded(s spec, links ...*link) traffic {
	want := traffic{}
	for _, l := range links {
		want[l.Index] = s.copies(l.Port)
	}
	return want
}

// onOneProcessor keeps the test's own packets in order.
func onOneProcessor(t testing.TB) {
	t.Helper()
	runtime.LockOSThread() // never unlocked, so that the thread ends with the test
	var allowed, one unix.CPUSet
	must(t, unix.SchedGetaffinity(0, &allowed))
	cpu := 0
	for !allowed.IsSet(cpu) {
		cpu++
	}
	one.Set(cpu)
	must(t, unix.SchedSetaffinity(0, &one))
}

func TestLease(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		a, b := newVeth(t, 1500), newVeth(t, 1500)
		w, plane, s := newWires(t, a, b), open(t, choice, a, b), plain("239.1.1.1", 0)
		defer func() { must(t, plane.Close()) }()
		must(t, plane.Apply(flood(a, b)))

		w.send(a, s)
		awaitCounts(t, plane, counts{"received": 1, "no-lease": 1})

		must(t, plane.Renew(time.Hour))
		w.send(a, s)
		awaitCounts(t, plane, counts{"received": 2, "no-lease": 1, "sent": 1})

		const short = 10 * time.Millisecond
		must(t, plane.Renew(short))
		time.Sleep(short)
		w.send(a, s)
		awaitCounts(t, plane, counts{"received": 3, "no-lease": 2, "sent": 1})
		w.expect(flooded(s, b))
	})
}

func TestLocalStackGetsTheOriginalFrame(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		links := []*link{newVeth(t, 1500), newTun(t, 1500), newVeth(t, 1500)}
		w, plane, s := newWires(t, links...), flooding(t, choice, links...), plain("239.1.1.1", 0)
		for i, in := range slices.Concat(links, links) {
			if i == len(links) {
				must(t, plane.Apply(divertAll))
			}
			// Unlike a capture, a socket for one protocol comes after tc.
			stack := packetSocket(t, 0)
			must(t, unix.Bind(stack, &unix.SockaddrLinklayer{Protocol: mmsg.Protocol(unix.ETH_P_IP), Ifindex: in.Index}))
			w.send(in, s)
			if _, got := read(t, stack, make([]byte, 100)); !bytes.Equal(got, s.frame(in)) {
				t.Errorf("%s delivered\n%x, want\n%x", in.Name, got, s.frame(in))
			}
		}
	})
}

func TestOrderIsKept(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		onOneProcessor(t)
		a, b := newVeth(t, 1500), newTun(t, 1500)
		flooding(t, choice, a, b)
		w, want := newWires(t, b), traffic{}
		for id := range 2000 {
			s := plain("239.1.1.1", id)
			w.send(a, s)
			want[b.Index] = append(want[b.Index], s.copies(b.Port)...)
		}
		if got := w.collect(want); !slices.EqualFunc(got[b.Index], want[b.Index], bytes.Equal) {
			t.Error("packets were reordered")
		}
	})
}

func TestNoFragmentOvertakesOneThatHasToBeCut(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		onOneProcessor(t)
		a, b := newVeth(t, 1500), newVeth(t, 1300)
		flooding(t, choice, a, b)
		w, want := newWires(t, b), traffic{}
		for id := range 200 {
			first, last := plain("239.1.1.1", id), plain("239.1.1.1", id)
			first.payload, first.fragment, last.fragment = make([]byte, 1472), 0x2000, 1480/8
			for _, s := range []spec{first, last} {
				w.send(a, s)
				want[b.Index] = append(want[b.Index], s.copies(b.Port)...)
			}
		}
		if got := w.collect(want); !slices.EqualFunc(got[b.Index], want[b.Index], bytes.Equal) {
			t.Error("fragments were reordered")
		}
	})
}

func TestThreeHundredOutputs(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	var links []*link
	for range 301 {
		links = append(links, newVeth(t, 1500))
	}
	for _, choice := range []string{nameUserspace, NameEBPF} {
		t.Run(choice, func(t *testing.T) {
			plane := flooding(t, choice, links...)
			w := newWires(t, links...)
			for i, in := range []int{0, 63, 64, 300} {
				s := plain("239.1.1.1", i)
				w.send(links[in], s)
				awaitCounts(t, plane, counts{"received": uint64(i + 1), "sent": uint64(i+1) * 300})
				w.expect(flooded(s, slices.Delete(slices.Clone(links), in, in+1)...))
			}
		})
	}
}

func nthGroup(n int) netip.Addr {
	return netip.AddrFrom4([4]byte{239, byte(n >> 16), byte(n >> 8), byte(n)})
}

func manyGroups(n int, entry *fib.Entry) fib.Changes {
	var changes fib.Changes
	for i := range n {
		changes.Entries = append(changes.Entries, fib.EntryChange{Key: fib.Key{Group: netip.PrefixFrom(nthGroup(i), 32)}, Entry: entry})
	}
	return changes
}

func TestManyGroups(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		const groups = 120_000
		a, b, c := newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 1500)
		w, plane := newWires(t, a, b, c), flooding(t, choice, a, b, c)
		last, beyond := plain(nthGroup(groups-1).String(), 0), plain(nthGroup(groups).String(), 0)

		must(t, plane.Apply(manyGroups(groups, &fib.Entry{Tree: 1, Out: indexes(b)})))
		w.send(a, last)
		w.expect(flooded(last, b))
		w.send(a, beyond)
		w.expect(flooded(beyond, b, c))

		must(t, plane.Apply(manyGroups(groups, nil)))
		w.send(a, last)
		w.expect(flooded(last, b, c))
	})
}

// Under either version of the tree and the entry, a packet from a makes exactly
// one copy. A mix of two versions of the tree would make none or two.
func TestChangesAreAtomic(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		const packets = 5000
		a, b, c := newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 1500)
		w, plane := newWires(t), flooding(t, choice, a, b, c)
		versions := []fib.Changes{flood(a, b, c), flood(a, b, c)}
		versions[0].Trees[0].Tree = &fib.Tree{Upstream: a.Index, Forwarder: indexes(b)}
		versions[1].Trees[0].Tree = &fib.Tree{Upstream: c.Index, Forwarder: indexes(a)}
		versions[1].Entries[0].Entry.Out = indexes(b, c)
		must(t, plane.Apply(versions[1]))

		done := make(chan error, 1)
		go func() {
			frame, err := plain("239.1.1.1", 0).frame(a), error(nil)
			for i := 0; i < packets && err == nil; i++ {
				err = w.transmit(a.peer, frame[12:], frame, offload{})
			}
			done <- err
		}()
		for i := 0; len(done) == 0; i++ {
			must(t, plane.Apply(versions[i%2]))
		}
		must(t, <-done)
		awaitCounts(t, plane, counts{"received": packets, "sent": packets})
	})
}

func TestDeadOutputsDoNotHoldUpOthers(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		a, down, gone, b := newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 1500)
		w, plane, s := newWires(t, a, b), flooding(t, choice, a, down, gone, b), plain("239.1.1.1", 0)
		must(t, netlink.LinkSetDown(down.device()))
		must(t, netlink.LinkDel(gone.device()))
		w.send(a, s)
		w.expect(flooded(s, b))
		awaitCounts(t, plane, counts{"received": 1, "sent": 1, "send-failed": 2})

		must(t, plane.RemovePort(gone.Index))
		must(t, plane.RemovePort(gone.Index))
		w.send(a, s)
		awaitCounts(t, plane, counts{"received": 2, "sent": 2, "send-failed": 3})
	})
}

func TestOverflowIsCounted(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	const packets = 100
	a, b := newVeth(t, 1500), newTun(t, 1500) // copies on a veth would come back to the socket
	w, plane := newWires(t), flooding(t, nameUserspace, a, b)
	r := relayOf(plane)
	must(t, unix.SetsockoptInt(r.intakes[0].fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 0))
	r.mu.Lock()
	for id := range packets {
		w.send(a, plain("239.1.1.1", id))
	}
	r.mu.Unlock()
	var got counts
	accounted := func() bool {
		got = readCounts(t, plane)
		return got["overflow"] > 0 && got["sent"]+got["overflow"] == packets
	}
	if !eventually(accounted) {
		t.Errorf("%d packets are counted as %v", packets, got)
	}
}

func TestUserspaceCountsBundlesItCannotSplit(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	a, b := newVeth(t, 1500), newVeth(t, 1500)
	w, plane, s := newWires(t, a, b), flooding(t, nameUserspace, a, b), plain("239.1.1.1", 0)
	s.protocol, s.payload = unix.IPPROTO_TCP, bytes.Repeat([]byte{0x50}, 2000)
	header := offload{sumStart: ethernetLen + s.headerLen(), payloadSize: 1000}.header()
	header[1], header[8] = unix.VIRTIO_NET_HDR_GSO_TCPV4, 16
	must(t, unix.Sendto(w.sender, append(header, s.frame(a)...), 0, &unix.SockaddrLinklayer{Ifindex: a.peer, Protocol: mmsg.Protocol(unix.ETH_P_IP)}))
	awaitCounts(t, plane, counts{"received": 2, "unsupported-offload": 2})
	w.expect(nil)
}

func TestUserspaceDoesNotAllocate(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	a, b, narrow := newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 576)
	r := relayOf(flooding(t, nameUserspace, a, b, narrow))
	for _, index := range indexes(a, b, narrow) { // or the polling of their hooks would count too
		must(t, r.hooks.Release(index))
	}
	sender, s := packetSocket(t, 0), plain("239.1.1.1", 0)
	s.payload = make([]byte, 1000)
	frame, to := s.frame(a), &unix.SockaddrLinklayer{Ifindex: a.peer, Protocol: mmsg.Protocol(unix.ETH_P_IP)}
	var injected uint64
	relayed := func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return r.counters[fragmented] == injected
	}
	allocs := testing.AllocsPerRun(200, func() {
		must(t, unix.Sendto(sender, frame, 0, to))
		if injected++; !eventually(relayed) {
			t.Fatal("not forwarded")
		}
	})
	if allocs != 0 {
		t.Errorf("%v allocations per packet", allocs)
	}
}

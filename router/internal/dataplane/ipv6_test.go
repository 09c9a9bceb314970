package dataplane

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/mmsg"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/tchook"
)

// forEgress is how many programs a link has besides that of each family.
const forEgress = 1

func programsOn(t *testing.T, l *link) []int {
	t.Helper()
	ids, err := tchook.Programs(l.Index)
	must(t, err)
	return ids
}

func TestIPv6ComesAndGoesWhileIPv4Stays(t *testing.T) {
	t.Parallel()
	eachPlane(t, func(t *testing.T, choice string) {
		a, b, later := newVeth(t, 1500), newVeth(t, 1500), newTun(t, 1500)
		addQdisc(t, b, "clsact")
		w, plane, perFamily := newWires(t, a, b, later), flooding(t, choice, a, b), map[string]int{NameEBPF: 1}[choice]
		denied := plain("ff05::bad", 0)
		must(t, plane.Apply(fib.Changes{Networks: []fib.NetworkChange{{Interface: a.Index, Boundaries: []netip.Prefix{denied.key().Group}}}}))
		want := counts{}
		for round, on := range []bool{false, true, false, true} {
			must(t, plane.SetIPv6(on))
			if round == 1 {
				must(t, plane.SetPort(later.Port))
			}
			if on {
				must(t, plane.Apply(flood6(a, b, later)))
			}
			for _, pair := range [][2]*link{{a, b}, {b, a}} {
				s4, s6, families := plain("239.1.1.1", 2*round+pair[0].Index<<8), plain("ff05::1", 2*round+pair[0].Index<<8), 1
				w.send(pair[0], s6)
				w.send(pair[0], s4)
				due := flooded(s4, pair[1])
				if want["received"], want["sent"] = want["received"]+1, want["sent"]+1; on {
					due[pair[1].Index], due[later.Index] = append(due[pair[1].Index], s6.copies(pair[1].Port)...), s6.copies(later.Port)
					want["received"], want["sent"], families = want["received"]+1, want["sent"]+2, 2
				}
				w.expect(due)
				if ids := programsOn(t, pair[0]); len(ids) != (families+forEgress)*perFamily {
					t.Errorf("in round %d %s has the programs %v", round, pair[0].Name, ids)
				}
			}
			if w.send(a, denied); on {
				want["received"], want["boundary"] = want["received"]+1, want["boundary"]+1
			}
			awaitCounts(t, plane, want)
		}
		if recorded, err := tchook.Recorded(); err != nil || len(recorded) > (2+forEgress)*perFamily {
			t.Errorf("the programs %v are recorded: %v", recorded, err)
		}
	})
}

func TestTheLocalStackGetsTheOriginalIPv6Frame(t *testing.T) {
	t.Parallel()
	if !testenv.Isolate(t) {
		return
	}
	links := []*link{newVeth(t, 1500), newTun(t, 1500), newVeth(t, 1500)}
	w := newWires(t, links...)
	floodingBoth(t, NameEBPF, links...)
	for _, in := range links {
		stack := packetSocket(t, 0)
		must(t, unix.Bind(stack, &unix.SockaddrLinklayer{Protocol: mmsg.Protocol(unix.ETH_P_IPV6), Ifindex: in.Index}))
		for id := range 2 { // the second may hit the flow cache
			s := plain("ff05::1", 2*in.Index+id)
			w.send(in, s)
			if _, got := read(t, stack, make([]byte, 100)); !bytes.Equal(got, s.frame(in)) {
				t.Errorf("%s delivered\n%x, want\n%x", in.Name, got, s.frame(in))
			}
		}
	}
}

func TestIPv6HasUsageDropsAndASnapshot(t *testing.T) {
	t.Parallel()
	eachPlane(t, func(t *testing.T, choice string) {
		a, b, narrow := newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 1280)
		w, plane, s := newWires(t, a, b, narrow), floodingBoth(t, choice, a, b, narrow), sizedFor("ff05::1", 1233)
		must(t, plane.Apply(fib.Changes{Entries: []fib.EntryChange{{Key: s.key(), Entry: &fib.Entry{Tree: 6, Out: indexes(b, narrow)}}}}))
		w.send(a, s)
		w.expect(flooded(s, b))
		w.send(a, s.withTTL(1))
		awaitCounts(t, plane, counts{"received": 2, "sent": 1, "too-big": 1, "ttl-expired": 1})

		drops, err := plane.Drops(s.group)
		var got []string
		for _, d := range drops {
			got = append(got, fmt.Sprint(d.Reason, d.From, d.Index == a.Index, d.Packets))
		}
		if slices.Sort(got); err != nil || !slices.Equal(got, []string{"too-big2001:db8::1 true 1", "ttl-expired2001:db8::1 true 1"}) {
			t.Errorf("the drops are %q: %v", got, err)
		}
		if usage, err := plane.Usage(s.key()); err != nil || usage.Packets != 1 || usage.Bytes != 1281 {
			t.Errorf("the usage is %+v: %v", usage, err)
		}

		snapshot, err := plane.Snapshot()
		must(t, err)
		var copied fib.Table
		copied.Apply(snapshot)
		for _, key := range []fib.Key{s.key(), groupKey("ff05::/16"), groupKey("239.0.0.0/8")} {
			if got, _ := copied.Lookup(key.Source, key.Group.Addr()); got != key || copied.Len() != 3 {
				t.Errorf("the snapshot lacks %v: %+v", key, snapshot)
			}
		}
	})
}

// The system forwards unicast here, as on a router, and must neither repeat nor answer the packets.
func TestOrdinaryIPv6SocketsLearnTheMTUOfANarrowLink(t *testing.T) {
	t.Parallel()
	eachPlane(t, func(t *testing.T, choice string) {
		must(t, os.WriteFile("/proc/sys/net/ipv6/conf/all/forwarding", []byte("1"), 0))
		in, wide, narrow := newVeth(t, 9000), newVeth(t, 9000), newVeth(t, 1400)
		sender, onWide, onNarrow := host(t, in, "2001:db8::1"), host(t, wide, "2001:db8::2"), host(t, narrow, "2001:db8::3")
		local, plane := member(t, in.Name, "2001:db8::4"), floodingBoth(t, choice, in, wide, narrow)
		allReceive := func(want ...[]byte) {
			t.Helper()
			receives(t, onWide, 8, want...)
			receives(t, onNarrow, 8, want...)
			receives(t, local, 9, want...)
		}

		t.Log("empty, odd and full-size datagrams")
		allReceive(write(t, sender, 0), write(t, sender, 33), write(t, sender, 1352))
		awaitCounts(t, plane, counts{"received": 3, "sent": 6})

		t.Log("one byte more")
		setOption(t, sender, unix.IPPROTO_IPV6, unix.IPV6_RECVERR, 1)
		big := write(t, sender, 1353)
		receives(t, onWide, 8, big)
		receives(t, local, 9, big)
		if mtu, from := nextError(t, sender); mtu != 1400 || from.String() != "2001:db8::4" {
			t.Errorf("%v has told of the MTU %d", from, mtu)
		}
		awaitCounts(t, plane, counts{"received": 4, "sent": 7, "too-big": 1})

		t.Log("which the sender now fragments")
		allReceive(write(t, sender, 1353), write(t, sender, 4000))
		awaitCounts(t, plane, counts{"received": 9, "sent": 17, "too-big": 1})

		if describesBundles(t) {
			t.Log("a bundle")
			setOption(t, sender, unix.IPPROTO_UDP, unix.UDP_SEGMENT, 1000)
			allReceive(slices.Collect(slices.Chunk(write(t, sender, 30500), 1000))...)
			awaitCounts(t, plane, counts{"received": 40, "sent": 79, "too-big": 1})
		}
	})
}

// nextError waits for a Packet Too Big.
func nextError(t *testing.T, conn *net.UDPConn) (mtu int, from netip.Addr) {
	t.Helper()
	raw, err := conn.SyscallConn()
	must(t, err)
	control, n := make([]byte, 512), 0
	if !eventually(func() bool {
		must(t, raw.Control(func(fd uintptr) { _, n, _, _, err = unix.Recvmsg(int(fd), make([]byte, 1), control, unix.MSG_ERRQUEUE) }))
		return err == nil
	}) {
		t.Fatalf("no error came: %v", err)
	}
	messages, err := unix.ParseSocketControlMessage(control[:n])
	must(t, err)
	e := messages[len(messages)-1].Data // struct sock_extended_err, and the sender's address
	return int(binary.NativeEndian.Uint32(e[8:])), netip.AddrFrom16([16]byte(e[24:]))
}

func TestPacketTooBigIsLimited(t *testing.T) {
	t.Parallel()
	if !testenv.Isolate(t) {
		return
	}
	s, l := sizedFor("ff05::1", 1400), newVeth(t, 1300)
	member(t, l.Name, s.source.String())
	bringUp(t, 1)
	conn, err := net.ListenIP("ip6:58", &net.IPAddr{IP: s.source.AsSlice()})
	must(t, err)
	defer func() { must(t, conn.Close()) }()
	expect := func(mtu int) {
		t.Helper()
		must(t, conn.SetReadDeadline(time.Now().Add(patience)))
		got := make([]byte, 2000)
		n, err := conn.Read(got)
		if err != nil || got[0] != 2 || int(binary.BigEndian.Uint32(got[4:])) != mtu || !bytes.Equal(got[8:n], s.packet()[:1232]) {
			t.Fatalf("got %d bytes %.60x, want the MTU %d: %v", n, got, mtu, err)
		}
	}

	t.Log("the engine's packets are answered too")
	plane := floodingBoth(t, nameUserspace, l)
	plane.Send(s.packet(), indexes(l))
	expect(1300)
	awaitCounts(t, plane, counts{"too-big": 1})

	t.Log("an ICMPv6 error never is, a flow once for each MTU, and only so many in all")
	sender, now, icmp := relayOf(plane).tooBig, time.Hour, s
	icmp.protocol, icmp.kind = unix.IPPROTO_ICMPV6, 1
	sender.tell(now, icmp.packet(), 1290)
	for i := range 4 * tooBigPerInterval {
		sender.tell(now, s.packet(), 1300+i/2)
	}
	sender.tell(now+tooBigInterval, s.packet(), 1300)
	for i := range tooBigPerInterval {
		expect(1300 + i)
	}
	expect(1300)
}

// The first predecessor has IPv4's program alone, as the last release has.
func TestASuccessorTakesOverBothFamilies(t *testing.T) {
	if words := strings.Fields(os.Getenv(childEnv)); len(words) > 0 {
		var links []*link
		for _, name := range words[1:] {
			device, err := netlink.LinkByName(name)
			must(t, err)
			links = append(links, &link{Port: Port{Index: device.Attrs().Index, Name: name, MAC: device.Attrs().HardwareAddr, MTU: 1500}})
		}
		must(t, floodingBoth(t, NameEBPF, links...).SetIPv6(words[0] == "true"))
		must(t, unix.Kill(os.Getpid(), unix.SIGKILL))
	}
	t.Parallel()
	if !testenv.Isolate(t) {
		return
	}
	for _, c := range []struct{ before, after bool }{{false, true}, {true, true}, {true, false}} {
		a, b, out := newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 1500)
		addQdisc(t, b, "clsact")
		if text, err := child(t, fmt.Sprintln(c.before, a.Name, b.Name, out.Name)).CombinedOutput(); err == nil || err.Error() != "signal: killed" {
			t.Fatalf("the first router ended with %v\n%s", err, text)
		}
		predecessor, err := FindPredecessor(indexes(a, b, out))
		must(t, err)
		plane := open(t, NameEBPF)
		plane.Standby()
		for _, l := range []*link{a, b, out} {
			must(t, plane.SetPort(l.Port))
		}
		must(t, plane.SetIPv6(c.after))
		must(t, plane.Apply(flood(a, b, out)))
		must(t, plane.Apply(flood6(a, b, out)))
		must(t, plane.Renew(time.Hour))

		w, done, id := newWires(t, out), make(chan error, 1), 0
		activated, asked := new(atomic.Bool), make(chan struct{})
		round := func(groups ...string) {
			due := traffic{}
			for _, group := range groups {
				for _, in := range []*link{a, b} {
					id++
					w.send(in, plain(group, id))
					due[out.Index] = append(due[out.Index], plain(group, id).copies(out.Port)...)
				}
			}
			w.expect(due)
		}
		groups := map[bool][]string{false: {"239.1.1.1"}, true: {"239.1.1.1", "ff05::1"}}
		round(groups[c.before]...)
		go func() { done <- plane.Activate() }()
		go func() { // as the router does when the first link has news
			for _, err := plane.Ingress(); err == nil && !activated.Load(); _, err = plane.Ingress() {
				time.Sleep(100 * time.Microsecond)
			}
			close(asked)
		}()
		for len(done) == 0 {
			round(groups[c.before && c.after]...)
		}
		must(t, <-done)
		activated.Store(true)
		if <-asked; plane.(*ebpfPlane).backup.Load() != nil {
			t.Error("the daemon stood in on a link that the predecessor still had")
		}
		round(groups[c.after]...)
		if ids := slices.Concat(programsOn(t, a), programsOn(t, b)); len(ids) != 2*(len(groups[c.after])+forEgress) || slices.ContainsFunc(ids, predecessor.has) {
			t.Errorf("%+v: the links have %v, and the predecessor had %v", c, ids, predecessor.programs)
		}
		must(t, predecessor.Retire())
		must(t, predecessor.Close())
		must(t, plane.Close())
		expectTC(t, a)
		expectTC(t, b, "clsact")
	}
}

func TestOthersDecideWhatIPv6IsForwarded(t *testing.T) {
	t.Parallel()
	if !testenv.Isolate(t) {
		return
	}
	onOneProcessor(t)
	out, want := newVeth(t, 1500), counts{}
	plane, w := flooding(t, NameEBPF, out), newWires(t, out)
	for _, verdict := range []netlink.TcAct{netlink.TC_ACT_OK, netlink.TC_ACT_UNSPEC, netlink.TC_ACT_SHOT} {
		l := newVeth(t, 1500)
		addQdisc(t, l, "clsact")
		must(t, netlink.FilterAdd(&netlink.BpfFilter{Fd: answering(t, ebpf.SchedCLS, int32(verdict)).FD(), Name: "other", DirectAction: true, FilterAttrs: netlink.FilterAttrs{
			LinkIndex: l.Index, Parent: netlink.HANDLE_MIN_INGRESS, Priority: 1, Protocol: unix.ETH_P_IPV6,
		}}))
		must(t, plane.SetIPv6(false))
		must(t, plane.SetPort(l.Port))
		awaitIngress(t, plane, l, func(in status.Ingress) bool { return len(in.Ahead) == 0 })
		must(t, plane.SetIPv6(true))
		awaitIngress(t, plane, l, func(in status.Ingress) bool { return len(in.Ahead) == 1 })
		must(t, plane.Apply(flood6(l, out)))
		for id := range 2 { // the second may hit the flow cache
			s, copies := plain("ff05::1", 2*l.Index+id), traffic{}
			if w.send(l, s); verdict != netlink.TC_ACT_SHOT {
				copies, want["received"], want["sent"] = flooded(s, out), want["received"]+1, want["sent"]+1
			}
			w.expect(copies)
		}
		must(t, plane.Apply(flood6(l, out))) // which has the daemon catch up
		awaitCounts(t, plane, want)
		awaitIngress(t, plane, l, func(in status.Ingress) bool { return in.Bypassed == (verdict == netlink.TC_ACT_OK) })

		if s := plain("ff05::2", 0); verdict == netlink.TC_ACT_SHOT && !eventually(func() bool {
			w.send(l, s)
			time.Sleep(sampleInterval / 20)
			return slices.ContainsFunc(plane.Samples(s.group), func(d Drop) bool { return d.Index == l.Index && d.From == s.source })
		}) {
			t.Error("what the filter drops was never sampled")
		}
	}
}

func TestIPv6BeyondTheFirstSixtyFourPorts(t *testing.T) {
	t.Parallel()
	if !testenv.Isolate(t) {
		return
	}
	var links []*link
	for range 66 {
		links = append(links, newVeth(t, 1500))
	}
	plane, last := floodingBoth(t, NameEBPF, links[0]), links[65]
	for _, l := range links[1:] {
		addQdisc(t, l, "clsact") // which is quicker than tcx
		must(t, plane.SetPort(l.Port))
	}
	must(t, plane.Apply(flood6(links...)))
	w, s := newWires(t, links...), plain("ff05::1", 0)
	w.send(last, s)
	w.expect(flooded(s, links[:65]...))
}

func TestIPv6RegistersAreMadeWhereTheyFit(t *testing.T) {
	t.Parallel()
	if !testenv.Isolate(t) {
		return
	}
	f := &firstHop{in: newVeth(t, 9000), out: newVeth(t, 9000), toRP: newVeth(t, 1500), gateway: net.HardwareAddr{2, 9, 9, 9, 9, 2}, probe: plain("ff05::1", 0)}
	f.wires, f.plane = newWires(t, f.in, f.out, f.toRP), floodingBoth(t, NameEBPF, f.in, f.out, f.toRP)
	gateway := net.ParseIP("fe80::2")
	must(t, netlink.AddrAdd(f.toRP.device(), &netlink.Addr{IPNet: ipNet("2001:db8:9::1/64"), Flags: unix.IFA_F_NODAD}))
	must(t, netlink.NeighSet(&netlink.Neigh{LinkIndex: f.toRP.Index, IP: gateway, HardwareAddr: f.gateway, State: netlink.NUD_PERMANENT}))
	must(t, netlink.RouteAdd(&netlink.Route{Dst: ipNet("2001:db8:ff::1/128"), Gw: gateway, LinkIndex: f.toRP.Index}))
	must(t, f.plane.Apply(fib.Changes{Entries: []fib.EntryChange{{Key: f.probe.key(), Entry: &fib.Entry{Tree: 6, Out: indexes(f.out), Divert: fib.Accepted, Wrap: &tunnel6}}}}))
	f.await(true)

	stack := packetSocket(t, 0)
	must(t, unix.Bind(stack, &unix.SockaddrLinklayer{Protocol: mmsg.Protocol(unix.ETH_P_IPV6), Ifindex: f.in.Index}))
	send := func(s spec, offloaded bool) {
		o := map[bool]offload{true: {sumStart: ethernetLen + s.headerLen()}}[offloaded]
		f.inject(f.in, slices.Concat(s.frame(f.in)[:ethernetLen], s.wrap(s.udp(!offloaded))), o)
	}
	const fills = 1500 - 48 - 48
	for range 2 {
		for _, size := range []int{0, 1, 47, 48, 55, 56, 57, 504, 505, fills - 8} {
			for _, s := range []spec{sizedFor("ff05::1", size), sizedFor("ff05::1", size).with(extension(unix.IPPROTO_DSTOPTS, 0))} {
				for _, offloaded := range []bool{false, true} {
					send(s, offloaded)
					f.expectWrapped(s)
					if _, got := read(t, stack, make([]byte, maxFrame)); !bytes.Equal(got, s.frame(f.in)) {
						t.Fatalf("the local stack got\n%.100x, want\n%.100x", got, s.frame(f.in))
					}
				}
			}
		}
		f.toRP.disableOffload(t)
		f.out.disableOffload(t)
	}

	send(sizedFor("ff05::1", fills), true)
	f.expectWrapped(sizedFor("ff05::1", fills))
	fragment := sizedFor("ff05::1", 100)
	fragment.fragment = 185
	for _, s := range []spec{sizedFor("ff05::1", fills+1), fragment, sizedFor("ff05::1", 100).with(extension(unix.IPPROTO_DSTOPTS, 1))} {
		send(s, s.fragment == 0)
		f.expectDiverted(s)
	}
}

func TestIPv6RegistersWithAPassAreOpened(t *testing.T) {
	t.Parallel()
	if !testenv.Isolate(t) {
		return
	}
	for _, in := range []*link{newVeth(t, 9000), newTun(t, 9000)} {
		r, s := newRP(t, in), sizedFor("ff05::1", 20)
		r.stack, r.pass = packetSocket(t, 0), fib.Pass{Interface: in.Index, Tunnel: tunnel6, Source: s.source, Group: s.group}
		must(t, unix.Bind(r.stack, &unix.SockaddrLinklayer{Protocol: mmsg.Protocol(unix.ETH_P_IPV6), Ifindex: in.Index}))
		must(t, r.plane.SetIPv6(true))
		r.apply(flood6(in, r.out))
		r.apply(fib.Changes{Passes: []fib.PassChange{{Pass: r.pass, Tree: 6}}})
		for _, size := range []int{0, 1, 505, 1452, 1453} { // the last is too big for one link
			s := sizedFor("ff05::1", size)
			r.expectOpened(register(0, s.packet()), s, r.in, r.out)
			r.expectOpened(register(0, s.wrap(s.udp(false))), s, r.in, r.out) // from a first hop of Linux's
		}
		expectNotice(t, r.plane, fib.Upcall{Interface: in.Index, Source: s.source, Group: s.group, Tunnel: tunnel6})
		awaitCounts(t, r.plane, counts{"decapsulated": 10, "sent": 18, "too-big": 2})

		good := register(0, s.packet())
		changed := func(p []byte, at int, bits byte) []byte { p = slices.Clone(p); p[at] ^= bits; return p }
		r.receive(changed(register(0, changed(s.packet(), 1, 0x10)), 1, 0x30))
		if got := r.collect(traffic{r.in.Index: {nil}, r.out.Index: {nil}})[r.out.Index][0]; !bytes.Equal(got, changed(s.copies(r.out.Port)[0], ethernetLen+1, 0x30)) {
			t.Errorf("after congestion the copy is %x", got)
		}

		mld, fragment := s, s
		mld.protocol, mld.kind, fragment.fragment = unix.IPPROTO_ICMPV6, 131, 0x2000
		for _, packet := range [][]byte{
			changed(good, 23, 1), changed(good, 43, 1), changed(good, 44, 0x40), changed(good, 5, 1), good[:len(good)-1],
			slices.Concat(good[:40], registerHeader, good[48:]), // a checksum without the pseudo-header
			register(0, mld.packet()), register(0, fragment.packet()), register(0, s.withTTL(1).packet()), register(0, plain("ff05::2", 0).packet()),
			register(0, s.with(extension(unix.IPPROTO_HOPOPTS, 0)).packet()),
		} {
			r.expectLeft(packet)
		}
	}
}

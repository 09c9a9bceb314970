package dataplane

import (
	"bytes"
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/mmsg"
	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/mcast/fib"
)

var (
	tunnel         = fib.Tunnel{From: netip.MustParseAddr("10.9.0.1"), To: netip.MustParseAddr("10.255.0.1")}
	tunnel6        = fib.Tunnel{From: netip.MustParseAddr("2001:db8:9::1"), To: netip.MustParseAddr("2001:db8:ff::1")}
	registerHeader = []byte{0x21, 0, 0xde, 0xff, 0, 0, 0, 0}
)

func register(id uint16, inner []byte) []byte {
	if inner[0]>>4 == 6 {
		outer := spec{source: tunnel6.From, group: tunnel6.To, ttl: 64, protocol: unix.IPPROTO_PIM}
		p := outer.wrap(slices.Concat(outer.pimMessage(0x21, make([]byte, 4)), inner))
		p[1], p[2], p[3] = p[1]&0xf0, 0, 0 // the flow label
		return p
	}
	return spec{source: tunnel.From, group: tunnel.To, ttl: 64, protocol: unix.IPPROTO_PIM, id: id}.wrap(slices.Concat(registerHeader, inner))
}

func ipNet(text string) *net.IPNet {
	parsed, _ := netlink.ParseIPNet(text)
	return parsed
}

// A firstHop offers to wrap what comes from in, and has members on out.
type firstHop struct {
	*wires
	plane         Plane
	in, out, toRP *link
	gateway       net.HardwareAddr
	// probe is of the group whose entry offers it.
	probe spec
}

func newFirstHop(t *testing.T, in, toRP *link) *firstHop {
	f := &firstHop{in: in, out: newVeth(t, 9000), toRP: toRP, probe: plain("239.1.1.1", 0)}
	f.wires, f.plane = newWires(t, f.in, f.out, f.toRP), flooding(t, NameEBPF, f.in, f.out, f.toRP)
	own := &netlink.Addr{IPNet: ipNet("10.9.0.1/24")}
	must(t, netlink.AddrAdd(toRP.device(), own))
	t.Cleanup(func() { must(t, netlink.AddrDel(toRP.device(), own)) })
	f.routeVia(2)
	must(t, f.plane.Apply(fib.Changes{
		Trees:   []fib.TreeChange{{ID: 2, Tree: &fib.Tree{Forwarder: indexes(in, f.out), UMP: true}}},
		Entries: []fib.EntryChange{{Key: groupKey("239.1.1.1/32"), Entry: &fib.Entry{Tree: 2, Out: indexes(f.out), Divert: fib.Accepted, Wrap: &tunnel}}},
	}))
	f.await(true)
	return f
}

func (f *firstHop) routeVia(host byte) {
	gateway := net.IPv4(10, 9, 0, host)
	if f.toRP.tun == nil {
		f.gateway = net.HardwareAddr{2, 9, 9, 9, 9, host}
		must(f.t, netlink.NeighSet(&netlink.Neigh{LinkIndex: f.toRP.Index, IP: gateway, HardwareAddr: f.gateway, State: netlink.NUD_PERMANENT}))
	}
	must(f.t, netlink.RouteReplace(&netlink.Route{Dst: ipNet("10.255.0.1/32"), Gw: gateway}))
}

// await sends packets until one is wrapped for the present gateway, or until one is diverted.
func (f *firstHop) await(wrapped bool) {
	f.t.Helper()
	if !eventually(func() bool {
		before := readCounts(f.t, f.plane)
		f.send(f.in, f.probe)
		var now counts
		eventually(func() bool {
			now = readCounts(f.t, f.plane)
			return now["diverted"] > before["diverted"] || now["sent"] > before["sent"]
		})
		if now["diverted"] > before["diverted"] {
			nextUpcall(f.t, f.plane)
			return !wrapped
		}
		return bytes.HasPrefix(f.collect(traffic{f.toRP.Index: {nil}, f.out.Index: {nil}})[f.toRP.Index][0], f.gateway) && wrapped
	}) {
		f.t.Fatalf("packets are wrapped: %t", !wrapped)
	}
}

// expectWrapped takes the Register's IP ID as it comes.
func (f *firstHop) expectWrapped(s spec) {
	f.t.Helper()
	var header []byte
	if f.toRP.tun == nil {
		header = slices.Concat(f.gateway, f.toRP.MAC, s.frameType())
	}
	got := f.collect(traffic{f.toRP.Index: {nil}, f.out.Index: {nil}})
	registers, copies := got[f.toRP.Index], s.copies(f.out.Port)
	want := slices.Concat(header, register(binary.BigEndian.Uint16(registers[0][len(header)+4:]), copies[0][ethernetLen:]))
	if len(registers) != 1 || !bytes.Equal(registers[0], want) || !slices.EqualFunc(got[f.out.Index], copies, bytes.Equal) {
		f.t.Fatalf("%d bytes of payload were sent as\n%.120x and\n%.120x, want\n%.120x and\n%.120x", len(s.payload), registers, got[f.out.Index], want, copies)
	}
}

func (f *firstHop) expectDiverted(s spec) {
	f.t.Helper()
	if u := nextUpcall(f.t, f.plane); !bytes.Equal(u.Packet, s.packet()) {
		f.t.Fatalf("diverted\n%.100x, want\n%.100x", u.Packet, s.packet())
	}
	f.expect(nil)
}

func sized(size int) spec { return sizedFor("239.1.1.1", size) }

func sizedFor(group string, size int) spec {
	s := plain(group, size)
	s.payload = make([]byte, size)
	for i := range s.payload {
		s.payload[i] = byte(i%251 + 1)
	}
	return s
}

// The checksum has to be right whether the link passes on an unfinished one, as a veth does,
// or sums it, as a network card would.
func TestRegistersAreMadeWithFinishedChecksums(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	f := newFirstHop(t, newVeth(t, 9000), newVeth(t, 9000))
	stack := packetSocket(t, 0)
	must(t, unix.Bind(stack, &unix.SockaddrLinklayer{Protocol: mmsg.Protocol(unix.ETH_P_IP), Ifindex: f.in.Index}))
	for range 2 {
		for _, size := range []int{0, 1, 2, 3, 27, 28, 35, 36, 37, 503, 504, 505, 1016, 1472, 4001, 9000 - 28 - 28} {
			for _, s := range []spec{sized(size), sized(size).with(ump(tunnel.From))} {
				for _, offloaded := range []bool{false, true} {
					o := offload{}
					if offloaded {
						o.sumStart = ethernetLen + s.headerLen()
					}
					f.inject(f.in, slices.Concat(s.frame(f.in)[:ethernetLen], s.wrap(s.udp(!offloaded))), o)
					f.expectWrapped(s.with())
					if _, got := read(t, stack, make([]byte, maxFrame)); !bytes.Equal(got, s.frame(f.in)) {
						t.Fatalf("the local stack got\n%.100x, want\n%.100x", got, s.frame(f.in))
					}
				}
			}
		}
		f.toRP.disableOffload(t)
		f.out.disableOffload(t)
	}
}

func TestRegistersCrossLinksWithoutEthernet(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	f := newFirstHop(t, newTun(t, 1500), newTun(t, 1500))
	f.send(f.in, sized(100))
	f.expectWrapped(sized(100))
}

func TestWhatTheKernelCannotWrapIsDiverted(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	f := newFirstHop(t, newVeth(t, 1500), newVeth(t, 1500))
	t.Log("a packet that fills the link once it is wrapped, and one that overfills it")
	f.send(f.in, sized(1500-56))
	f.expectWrapped(sized(1500 - 56))
	f.send(f.in, sized(1500-55))
	f.expectDiverted(sized(1500 - 55))

	t.Log("a last fragment, which would overtake the others")
	last := sized(100)
	last.fragment = 185
	f.send(f.in, last)
	f.expectDiverted(last)

	t.Log("an offloaded checksum behind so many options that the kernel would go on owing it")
	s := sized(100).with(bytes.Repeat(routerAlert, 5))
	f.inject(f.in, slices.Concat(s.frame(f.in)[:ethernetLen], s.wrap(s.udp(false))), offload{sumStart: ethernetLen + s.headerLen()})
	f.expectDiverted(s)

	t.Log("the route moves, goes, and returns")
	f.routeVia(3)
	f.await(true)
	must(t, netlink.RouteDel(&netlink.Route{Dst: ipNet("10.255.0.1/32")}))
	f.await(false)
	f.routeVia(2)
	f.await(true)

	t.Log("an IPsec policy")
	lift := addPolicy(t, netlink.XFRM_DIR_OUT)
	f.await(false)
	lift()
	f.await(true)
}

func addPolicy(t *testing.T, direction netlink.Dir) (lift func()) {
	policy := &netlink.XfrmPolicy{Src: ipNet("10.7.0.0/16"), Dst: ipNet("10.8.0.0/16"), Dir: direction}
	if err := netlink.XfrmPolicyAdd(policy); err != nil {
		testenv.Missing(t, "needs IPsec: %v", err)
	}
	return func() { must(t, netlink.XfrmPolicyDel(policy)) }
}

// An rp has a decapsulation entry for one flow, whose Registers come by in.
type rp struct {
	*wires
	plane   Plane
	table   fib.Table
	in, out *link
	stack   int
	pass    fib.Pass
}

func newRP(t *testing.T, in *link) *rp {
	r, s := &rp{in: in, out: newVeth(t, 1500), stack: packetSocket(t, 0)}, sized(0)
	r.wires, r.plane, r.pass = newWires(t, in, r.out), flooding(t, NameEBPF, in, r.out), fib.Pass{Interface: in.Index, Tunnel: tunnel, Source: s.source, Group: s.group}
	must(t, unix.Bind(r.stack, &unix.SockaddrLinklayer{Protocol: mmsg.Protocol(unix.ETH_P_IP), Ifindex: in.Index}))
	r.apply(flood(in, r.out))
	r.apply(fib.Changes{Passes: []fib.PassChange{{Pass: r.pass, Tree: 1}}})
	return r
}

func (r *rp) apply(changes fib.Changes) {
	r.table.Apply(changes)
	must(r.t, r.plane.Apply(changes))
}

func (r *rp) receive(packet []byte) (frame []byte) {
	if frame = packet; r.in.tun == nil {
		frame = slices.Concat(r.in.MAC, hostMAC, be16(int(frameType(packet[0]>>4 == 6))), packet)
	}
	r.inject(r.in, frame, offload{})
	return frame
}

// expectOpened also holds the reference forwarder to the same links.
func (r *rp) expectOpened(packet []byte, s spec, links ...*link) {
	r.t.Helper()
	if out := r.table.Unwrap(r.in.Index, r.pass.Tunnel, s.packet(), nil); !slices.Equal(slices.Sorted(slices.Values(out)), indexes(links...)) {
		r.t.Fatalf("the reference sends to %v, want %v", out, indexes(links...))
	}
	if len(links) == 0 {
		r.expectLeft(packet)
		return
	}
	r.receive(packet)
	r.expect(flooded(s, links...))
}

// expectLeft also shows that no Register which was opened has reached the stack.
func (r *rp) expectLeft(packet []byte) {
	r.t.Helper()
	frame := r.receive(packet)
	if _, got := read(r.t, r.stack, make([]byte, maxFrame)); !bytes.Equal(got, frame) {
		r.t.Fatalf("the local stack got\n%.100x, want\n%.100x", got, frame)
	}
	r.expect(nil)
}

// altered changes a byte of a packet, and fixes the checksum of its first 20.
func altered(packet []byte, at int, value byte) []byte {
	packet = slices.Clone(packet)
	packet[at], packet[10], packet[11] = value, 0, 0
	copy(packet[10:], be16(int(^onesSum(packet[:20]))))
	return packet
}

func TestRegistersWithAPassAreOpened(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	for _, in := range []*link{newVeth(t, 9000), newTun(t, 9000)} {
		r := newRP(t, in)
		for _, size := range []int{0, 1, 505, 1472, 3000} { // the last is fragmented for one link
			s := sized(size)
			r.expectOpened(register(1, s.packet()), s, r.in, r.out)
			r.expectOpened(register(1, s.wrap(s.udp(false))), s, r.in, r.out) // from a first hop of Linux's
		}
		want := fib.Upcall{Interface: in.Index, Source: r.pass.Source, Group: r.pass.Group, Tunnel: tunnel}
		if u := nextUpcall(t, r.plane); u.Packet != nil || u.Interface != want.Interface || u.Tunnel != tunnel || u.Source != want.Source || u.Group != want.Group {
			t.Errorf("the notice is %+v, want %+v", u, want)
		}
		if got := readCounts(t, r.plane); got["decapsulated"] != 10 || got["received"] != 0 {
			t.Errorf("the counters are %v", got)
		}

		t.Log("a congestion mark reaches only a packet that can take it")
		for tos, want := range map[byte]byte{0xb8: 0xb8, 0xb9: 0xbb, 0xba: 0xbb, 0xbb: 0xbb} {
			inner := altered(sized(9).packet(), 1, tos)
			r.receive(altered(register(1, inner), 1, 3))
			got := r.collect(traffic{r.in.Index: {nil}, r.out.Index: {nil}})[r.out.Index][0][ethernetLen:]
			if !bytes.Equal(got, altered(altered(inner, 1, want), 8, inner[8]-1)) {
				t.Errorf("with the TOS %#x the copy is %x", tos, got)
			}
		}
		r.expectLeft(register(1, plain("239.2.2.2", 0).packet()))
	}
}

func TestOtherRegistersAreLeftToTheDaemon(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	r, s := newRP(t, newVeth(t, 1500)), sized(20)
	good := register(1, s.packet())
	spoilt := func(at int) []byte { p := slices.Clone(good); p[at] ^= 1; return p }
	for _, packet := range [][]byte{
		altered(good, 15, 7), altered(good, 19, 7), // other ends
		altered(good, 6, 0x20), altered(good, 7, 1), // fragments
		altered(good, 3, good[3]-1), good[:len(good)-1], good[:40],
		spoilt(10), spoilt(22), spoilt(28 + 10), // each checksum
		altered(good, 20, 0x22), altered(good, 24, 0x40), // a Register-Stop, and the Null bit
		register(1, altered(s.packet(), 15, 7)), register(1, altered(s.packet(), 8, 1)), register(1, altered(s.packet(), 9, unix.IPPROTO_IGMP)),
		register(1, s.with(routerAlert).packet()), register(1, append(s.packet(), 0)),
	} {
		r.expectLeft(packet)
	}

	both := indexes(r.in, r.out)
	entry := func(e fib.Entry) fib.Changes {
		return fib.Changes{Entries: []fib.EntryChange{{Key: s.key(), Entry: &e}}}
	}
	tree := func(id fib.TreeID, tree fib.Tree) fib.Changes {
		return fib.Changes{Trees: []fib.TreeChange{{ID: id, Tree: &tree}}}
	}
	bound := func(l *link, groups ...netip.Prefix) fib.Changes {
		return fib.Changes{Networks: []fib.NetworkChange{{Interface: l.Index, Boundaries: groups}}}
	}
	for _, step := range []struct {
		what   string
		change fib.Changes
		out    []*link
	}{
		{"nobody wants it", entry(fib.Entry{Tree: 1}), nil},
		{"the entry diverts", entry(fib.Entry{Tree: 1, Out: both, Divert: fib.Accepted}), nil},
		{"it diverts only strays", entry(fib.Entry{Tree: 1, Out: both, Divert: fib.Stray | fib.Local}), []*link{r.in, r.out}},
		{"there is another tree", tree(2, fib.Tree{Forwarder: both}), []*link{r.in, r.out}},
		{"the entry is on that", entry(fib.Entry{Tree: 2, Out: both}), nil},
		{"and on its own again", entry(fib.Entry{Tree: 1, Out: both}), []*link{r.in, r.out}},
		{"a boundary on the way in", bound(r.in, s.key().Group), nil},
		{"no boundary", bound(r.in), []*link{r.in, r.out}},
		{"a boundary on the way out", bound(r.out, s.key().Group), []*link{r.in}},
		{"no boundary", bound(r.out), []*link{r.in, r.out}},
		{"a one-way tree", tree(1, fib.Tree{OneWay: true, Upstream: r.out.Index}), []*link{r.in}},
		{"the RP is on a link", tree(1, fib.Tree{Upstream: r.out.Index}), []*link{r.out}},
		{"a copy would name a router", tree(1, fib.Tree{Upstream: r.out.Index, UMP: true, NextHop: tunnel.To}), nil},
		{"shared links", tree(1, fib.Tree{Shared: both}), []*link{r.in, r.out}},
		{"the decapsulation entry is gone", fib.Changes{Passes: []fib.PassChange{{Pass: r.pass}}}, nil},
	} {
		t.Log(step.what)
		r.apply(step.change)
		r.expectOpened(good, s, step.out...)
	}

	t.Log("a decapsulation entry for another interface, and one under IPsec")
	elsewhere := r.pass
	elsewhere.Interface = r.out.Index
	r.apply(fib.Changes{Passes: []fib.PassChange{{Pass: elsewhere, Tree: 1}}})
	r.expectOpened(good, s)
	lift := addPolicy(t, netlink.XFRM_DIR_IN)
	r.apply(fib.Changes{Passes: []fib.PassChange{{Pass: r.pass, Tree: 1}}})
	r.expectLeft(good)
	lift()

	t.Log("no lease")
	r.apply(fib.Changes{Passes: []fib.PassChange{{Pass: r.pass, Tree: 1}}})
	must(t, r.plane.Renew(0))
	r.expectLeft(good)
	must(t, r.plane.Renew(time.Hour))
	r.expectOpened(good, s, r.in, r.out)
}

func TestOffersAndPassesSurviveAChangeOfPlane(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		plane, s := flooding(t, choice), sized(0)
		passes := []fib.PassChange{{Pass: fib.Pass{Tunnel: tunnel, Source: s.source, Group: s.group}, Tree: 1}}
		must(t, plane.Apply(fib.Changes{Passes: passes, Entries: []fib.EntryChange{{Key: s.key(), Entry: &fib.Entry{Tree: 1, Wrap: &tunnel}}}}))
		got, err := plane.Snapshot()
		must(t, err)
		wraps := func(c fib.EntryChange) bool {
			return c.Key == s.key() && c.Entry.Wrap != nil && *c.Entry.Wrap == tunnel
		}
		if !slices.Equal(got.Passes, passes) || !slices.ContainsFunc(got.Entries, wraps) {
			t.Errorf("the snapshot is %+v", got)
		}
	})
}

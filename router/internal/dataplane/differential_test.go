package dataplane

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/breaker"
	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/mcast/fib"
)

// Both planes get the same seeded tables and packets, and each must produce
// exactly the frames, upcalls, counters and ports' traffic that fib.Table and a breaker predict.
func TestPlanesAgreeWithTheReference(t *testing.T) { runTrials(t, []bool{false}, 0, 1) }

func TestPlanesAgreeWithTheReferenceInBothFamilies(t *testing.T) {
	runTrials(t, []bool{false, true}, 1)
}

func TestPlanesAgreeWithTheReferenceInIPv6Alone(t *testing.T) {
	if os.Getenv("PHLOEM_LONG") == "" {
		t.Skip("the trial in both families covers it, and PHLOEM_LONG=true runs it")
	}
	runTrials(t, []bool{true}, 2, 3, 4)
}

func runTrials(t *testing.T, families []bool, seeds ...uint64) {
	t.Parallel()
	eachPlane(t, func(t *testing.T, choice string) {
		links := []*link{newVeth(t, 9000), newVeth(t, 9000), newVeth(t, 1500), newVeth(t, 576), newTun(t, 9000), newTun(t, 1400)}
		for _, l := range links[:4] {
			l.disableOffload(t)
		}
		for _, seed := range seeds {
			t.Run(fmt.Sprint("seed", seed), func(t *testing.T) { runTrial(t, choice, seed, families, links) })
		}
	})
}

// A trial drives a plane and keeps the prediction.
type trial struct {
	*rand.Rand
	*wires
	plane   Plane
	bundles bool
	// families holds what ipv6 may be, which is the family of whatever is made next.
	families []bool
	ipv6     bool

	table  fib.Table
	ports  map[int]Port
	leased bool
	// originating is set while the packets are those of a program on the router.
	originating bool
	frames      traffic
	counts      counts
	volumes     volumes
	// diverted holds the packets due, by the interface on which they arrived, which is negated for IPv6.
	diverted traffic
	// notices holds those that may come, and noticed the entries that have
	// given one since they were last replaced.
	notices map[notice]int
	noticed map[fib.Key]bool
	// The breaker's clock gains a notice interval with each frame, so it limits no notice.
	breaker breaker.Breaker
	now     time.Duration
	events  eventLog
	// sent numbers the datagrams, so that none is taken for another.
	sent uint16
	// lastID follows the plane's, and seen holds the kinds of edit made.
	lastID uint16
	last   struct {
		spec
		on *link
	}
	seen     map[string]bool
	boundary ruleLog
	raised   map[raisedKind]bool
}

func runTrial(t *testing.T, choice string, seed uint64, families []bool, links []*link) {
	onOneProcessor(t)
	r := &trial{
		Rand: rand.New(rand.NewPCG(seed, 0)), wires: newWires(t, links...), plane: open(t, choice),
		bundles: describesBundles(t), ports: map[int]Port{}, counts: counts{}, noticed: map[fib.Key]bool{}, seen: map[string]bool{},
		volumes: volumes{}, families: families, raised: map[raisedKind]bool{},
	}
	defer func() { must(t, r.plane.Close()) }()
	must(t, r.plane.SetIPv6(slices.Contains(families, true)))
	setLastID(r.plane, 0)
	r.events = newEventLog()
	r.boundary.start(&r.table)
	r.breaker.Table, r.breaker.Notify = &r.table, r.events.predict
	// These have their own tests. The first three cannot happen on healthy links.
	absent, edits := []event{sendFailed, overflow, unsupportedOffload, encapsulated, decapsulated, standby}, []string{"inserted", "rewritten", "stripped", "unicast"}
	if !slices.Contains(families, false) {
		absent, edits = append(absent, fragmented, fragmentedDespiteDF, noRoomForOption), nil
	}
	// What is drawn depends on whether the kernel has bundles, so the rarest outcome may take more rounds.
	for round := 0; round < 250 || round < 1000 && len(r.counts) < int(events)-len(absent); round++ {
		r.changeTable()
		r.changePorts()
		r.changeLease()
		r.frames, r.diverted, r.notices = traffic{}, traffic{}, map[notice]int{}
		r.sendOriginated()
		for range 64 {
			if r.sendRandom(); r.oneIn(8) {
				r.sendAgain()
			}
		}
		r.sendHello()
		r.sendHello()
		r.sendAsEngine()
		r.sendRoundEnd()
		r.expectUpcalls()
		awaitCounts(t, r.plane, r.counts)
		awaitVolumes(t, r.plane, r.volumes)
		r.expect(r.frames)
		r.expectMatches()
		r.events.stayWithinLimit()
	}
	if len(r.boundary.kinds) != 2*3*2 {
		t.Errorf("some kind of rule never matched: %v", r.boundary.kinds)
	}
	if len(r.raised) != 2*2*len(families) {
		t.Errorf("some kind of packet was never raised: %v", r.raised)
	}
	if len(r.events.kinds) != int(fib.Doubled) {
		t.Errorf("some event never happened: %v", r.events.kinds)
	}
	if len(r.counts) != int(events)-len(absent) {
		t.Errorf("some outcome never happened: %v", r.counts)
	}
	if len(r.seen) != len(edits) {
		t.Errorf("some edit never happened: %v", r.seen)
	}
}

func (r *trial) oneIn(n int) bool { return r.IntN(n) == 0 }

func pick[T any](r *trial, choices ...T) T { return choices[r.IntN(len(choices))] }

func (r *trial) chooseFamily() {
	if r.ipv6 = r.families[0]; len(r.families) > 1 {
		r.ipv6 = pick(r, r.families...)
	}
}

// address makes one of four bytes. In IPv6 each ends a word, and the first two bytes are given.
func (r *trial) address(start uint16, a, b, c, d byte) netip.Addr {
	if r.ipv6 {
		return netip.AddrFrom16([16]byte{byte(start >> 8), byte(start), 3: a, 7: b, 11: c, 15: d})
	}
	return netip.AddrFrom4([4]byte{a, b, c, d})
}

// prefix holds so many bits of those four bytes.
func prefix(a netip.Addr, bits int) netip.Prefix {
	if a.Is6() {
		bits += (bits + 7) / 8 * 24
	}
	return netip.PrefixFrom(a, bits).Masked()
}

func (r *trial) source() netip.Addr {
	return r.address(0x2001, 10, 0, 0, pick[byte](r, 1, 2, 130))
}

func (r *trial) group() netip.Addr {
	return r.address(0xff03, pick[byte](r, 224, 239), pick[byte](r, 0, 129), pick[byte](r, 1, 200), pick[byte](r, 0, 255))
}

// interfaces returns most of the links, and at times one that does not exist.
func (r *trial) interfaces() []int {
	return slices.DeleteFunc(append(indexes(r.links...), 9999), func(int) bool { return r.oneIn(4) })
}

func (r *trial) networks() []netip.Prefix {
	var list []netip.Prefix
	for range r.IntN(4) * len(r.families) {
		r.chooseFamily()
		list = append(list, prefix(r.source(), pick(r, 0, 24, 24, 25, 31, 32, 32)))
	}
	return append(list, netip.MustParsePrefix("2001:db8::/32"))[:len(list)+r.IntN(2)]
}

func (r *trial) boundaries() []netip.Prefix {
	var list []netip.Prefix
	for range pick(r, 0, 0, 0, 1, 2) {
		r.chooseFamily()
		list = append(list, prefix(r.group(), pick(r, 8, 9, 17, 32)))
	}
	return list
}

func (r *trial) closed() (list []fib.Key) {
	for _, groups := range r.boundaries() {
		list = append(list, fib.Key{Group: groups})
	}
	for range pick(r, 0, 0, 1, 3) {
		r.chooseFamily()
		list = append(list, fib.Key{Source: r.source(), Group: prefix(r.group(), 32)})
	}
	return list
}

func (r *trial) router() netip.Addr {
	return netip.MustParseAddr(pick(r, "10.0.0.254", "10.0.0.254", "10.0.0.255", "192.168.77.1", "0.0.0.0"))
}

func (r *trial) addresses() []netip.Addr {
	return []netip.Addr{r.router(), r.router(), netip.IPv6Loopback()}[:r.IntN(4)]
}

func (r *trial) tree() *fib.Tree {
	tree := &fib.Tree{Upstream: pick(r, append(r.interfaces(), 0)...), Forwarder: r.interfaces(), OneWay: r.oneIn(5)}
	if tree.OwnSource = r.oneIn(2); r.oneIn(5) {
		return tree
	}
	if r.oneIn(2) {
		tree.Forwarder = slices.DeleteFunc(tree.Forwarder, func(int) bool { return !r.oneIn(4) })
	}
	tree.Shared, tree.FirstHop = pick(r, nil, r.interfaces(), r.interfaces()), pick(r, nil, r.interfaces(), r.interfaces())
	tree.Border, tree.UMP = r.oneIn(8), !r.oneIn(5)
	if r.ipv6 {
		tree.UMP = false
		return tree
	}
	if !r.oneIn(5) {
		tree.NextHop = r.router()
	}
	if !r.oneIn(3) {
		tree.NextHopMAC = [6]byte{2, 7, 7, 7, 7, byte(r.Uint32())}
	}
	return tree
}

// option returns one that is well formed, or nearly so.
func (r *trial) option() []byte {
	switch r.IntN(12) {
	case 0, 1, 2:
		return ump(r.router())
	case 3:
		return slices.Concat([]byte{152, 8}, r.bytes(2), pick(r, r.bytes(4), r.router().AsSlice()))
	case 4:
		return slices.Concat([]byte{pick[byte](r, 30, 158), 10}, ump(r.router())) // only looks like one
	case 5:
		return []byte{pick[byte](r, 0, 7, 152), pick[byte](r, 0, 1, 2, 4, 9, 200)}
	case 6:
		return r.bytes(r.IntN(5))
	case 7:
		return bytes.Repeat([]byte{1}, pick(r, 1, 1, r.IntN(34), 32))
	}
	return pick(r, routerAlert, recordRoute)
}

// options returns a list whose last may be cut short.
func (r *trial) options() []byte {
	var list []byte
	if r.ipv6 {
		for range pick(r, 1, 1, 2, 5, 6, 7) {
			list = append(list, extension(pick[byte](r, unix.IPPROTO_HOPOPTS, unix.IPPROTO_DSTOPTS, unix.IPPROTO_ROUTING), pick[byte](r, 0, 0, 1, 3))...)
		}
		return list
	}
	for range 1 + r.IntN(5) {
		list = append(list, r.option()...)
	}
	return append(list, 0, 0, 0)[:min(40, (len(list)+pick(r, 3, 3, 3, 0))/4*4)]
}

// usualOption is the one that routers write, or in IPv6 none.
func (r *trial) usualOption() []byte {
	if r.ipv6 {
		return nil
	}
	return ump(r.router())
}

// treeID turns one of IPv4's into one of the family.
func (r *trial) treeID(id fib.TreeID) fib.TreeID {
	if r.ipv6 && id != 0 {
		return id + 4
	}
	return id
}

func (r *trial) match() fib.Match {
	return pick(r, 0, fib.Accepted, fib.Stray, fib.Contested, fib.Local, fib.Returning, fib.Match(r.IntN(32)))
}

func (r *trial) changeTable() {
	var changes fib.Changes
	for _, index := range r.interfaces() {
		if r.oneIn(4) {
			changes.Networks = append(changes.Networks, fib.NetworkChange{
				Interface: index, Networks: r.networks(), Addresses: r.addresses(), Boundaries: r.boundaries(), Closed: r.closed(),
				Rules: r.rules(index), Raises: r.raises(), RaiseFrom: r.networks(),
				Routed: slices.DeleteFunc(pick(r, nil, nil, r.networks()), func(p netip.Prefix) bool { return p.Contains(roundEnds[p.Addr().Is6()].source) }),
			})
			r.boundary.follow(changes.Networks[len(changes.Networks)-1])
		}
	}
	for _, r.ipv6 = range r.families {
		r.changeTreesAndEntries(&changes)
	}
	for _, c := range changes.Entries {
		delete(r.noticed, c.Key)
	}
	r.table.Apply(changes)
	must(r.t, r.plane.Apply(changes))
}

func (r *trial) changeTreesAndEntries(changes *fib.Changes) {
	changes.Entries = append(changes.Entries, fib.EntryChange{Key: roundEnds[r.ipv6].key(), Entry: &fib.Entry{Notify: fib.Stray}})
	for id := range fib.TreeID(4) {
		switch id = r.treeID(id); {
		case id == 0 && r.ipv6:
		case r.oneIn(20):
			changes.Trees = append(changes.Trees, fib.TreeChange{ID: id})
		case r.oneIn(3):
			changes.Trees = append(changes.Trees, fib.TreeChange{ID: id, Tree: r.tree()})
		}
	}
	seen := map[fib.Key]bool{}
	for range r.IntN(12) {
		c := fib.EntryChange{Key: fib.Key{Group: prefix(r.group(), pick(r, 4, 8, 9, 17, 31, 32, 32, 32))}}
		if c.Key.Group.IsSingleIP() && r.oneIn(3) {
			c.Key.Source = r.source()
		}
		if !r.oneIn(2) || c.Key.Group == prefix(c.Key.Group.Addr(), 4) && !r.oneIn(4) {
			c.Entry = &fib.Entry{Tree: r.treeID(pick[fib.TreeID](r, 0, 1, 1, 1, 2, 2, 2, 3, 3)), Out: pick(r, nil, r.interfaces(), r.interfaces())}
			c.Entry.Divert, c.Entry.Notify = pick(r, 0, 0, r.match()), r.match()
		}
		if !seen[c.Key] {
			seen[c.Key], changes.Entries = true, append(changes.Entries, c)
		}
	}
}

func (r *trial) changePorts() {
	for i, l := range r.links {
		switch {
		case i > 0 && r.oneIn(40):
			delete(r.ports, l.Index)
			delete(r.volumes, l.Index)
			must(r.t, r.plane.RemovePort(l.Index))
		case i == 0 || r.oneIn(4):
			port := l.Port
			port.MTU -= pick(r, 0, 0, 1, 101)
			if l.tun == nil {
				port.MAC = net.HardwareAddr{2, 1, 2, 3, byte(l.Index), byte(r.Uint32())}
			}
			r.ports[l.Index] = port
			must(r.t, r.plane.SetPort(port))
		}
	}
}

func (r *trial) changeLease() {
	lease := time.Hour
	if r.leased = !r.oneIn(15); !r.leased {
		lease = 0
	}
	must(r.t, r.plane.Renew(lease))
}

func (r *trial) bytes(n int) []byte {
	b := make([]byte, 0, n+8)
	for len(b) < n {
		b = binary.LittleEndian.AppendUint64(b, r.Uint64())
	}
	return b[:n:n]
}

// datagram returns one that fits the link, often within a byte of another's MTU
// with or without a UMP option.
func (r *trial) datagram(in *link) spec {
	r.sent++
	s := spec{
		source: r.source(), group: r.group(), ttl: pick[byte](r, 1, 2, 2, 64, 64, 64, 255, 255), protocol: unix.IPPROTO_UDP,
		id: r.sent, fragment: pick[uint16](r, 0, 0, 0, 0x4000, 0x4000, 0x2000, 0x2010, 0x0100),
	}
	if r.ipv6 {
		s.options = pick(r, nil, r.options())
	} else if r.oneIn(2) {
		s.options = pick(r, ump(r.router()), r.options(), r.options(), r.options(), bytes.Repeat(routerAlert, 8+r.IntN(3)))
	}
	edge := r.ports[pick(r, r.links...).Index].MTU + pick(r, -8, -7, -1, 0, 1, 8, 9)
	size := pick(r, 0, r.IntN(200), r.IntN(in.MTU), edge, edge)
	s.payload = r.bytes(max(0, min(size, in.MTU)-s.headerLen()-8))
	if r.ipv6 {
		return r.vary6(s)
	}
	switch r.IntN(30) {
	case 0:
		s.ttl = pick[byte](r, 0, 1)
	case 1:
		s.source = netip.MustParseAddr(pick(r, "0.0.0.0", "0.1.1.1", "127.0.0.1", "224.0.0.1", "255.255.255.255", "223.1.1.1", "169.254.1.1", "169.253.1.1"))
	case 2:
		s.group = netip.MustParseAddr(pick(r, "224.0.0.0", "224.0.0.255", "223.255.255.255", "240.0.0.0", "239.255.255.255"))
	case 3:
		s.protocol = pick[byte](r, unix.IPPROTO_IGMP, unix.IPPROTO_PIM)
	}
	return s
}

func (r *trial) vary6(s spec) spec {
	switch r.IntN(30) {
	case 0:
		s.ttl = pick[byte](r, 0, 1)
	case 1:
		s.source = netip.MustParseAddr(pick(r, "::", "::1", "::2", "::ffff:10.0.0.1", "::1:ffff:0:1", "fe80::1", "febf::1", "fec0::1", "fe7f::1", "ff05::1"))
	case 2:
		s.group = netip.MustParseAddr(pick(r, "ff00::1", "ff01::1", "ff02::1", "ff32::d", "ff0f::1", "fe03::1", "::ffff:239.0.1.0"))
	case 3, 4:
		s.protocol, s.kind = unix.IPPROTO_ICMPV6, pick[byte](r, 128, 129, 130, 131, 132, 133, 143)
	case 5:
		s.protocol = pick[byte](r, unix.IPPROTO_IGMP, unix.IPPROTO_PIM)
	}
	return s
}

func (r *trial) spoil6(p []byte) []byte {
	switch r.IntN(4) {
	case 0:
		return p[:r.IntN(len(p)-1)+1]
	case 1:
		p[0] ^= pick[byte](r, 0x20, 0x10)
	case 2:
		clear(p[4:7]) // a jumbogram
	case 3:
		copy(p[4:], be16(len(p)-40+1))
	}
	return p
}

// spoil breaks a packet's header, mostly leaving its checksum right.
func (r *trial) spoil(s spec, p []byte) []byte {
	if r.ipv6 {
		return r.spoil6(p)
	}
	switch r.IntN(6) {
	case 0:
		return p[:r.IntN(len(p)-1)+1]
	case 1:
		p[pick(r, 1, 10, s.headerLen()-1)] ^= 0x10
		return p
	case 2:
		p[0] ^= 0x20
	case 3:
		p[0] = 0x40 | byte(r.IntN(5))
	case 4:
		copy(p[2:], be16(s.headerLen()-1))
	case 5:
		copy(p[2:], be16(len(p)+1))
	}
	clear(p[10:12])
	copy(p[10:], be16(int(^onesSum(p[:p[0]&0x0f*4]))))
	return p
}

// linkHeader returns an Ethernet header, and whether the frame is ours to route.
func (r *trial) linkHeader(in *link, s spec, from []byte) ([]byte, bool) {
	to, tag, protocol, ours := s.groupMAC(), []byte(nil), s.frameType(), true
	switch r.IntN(25) {
	case 0:
		to = pick(r, in.MAC, bytes.Repeat([]byte{0xff}, 6))
	case 1:
		to, ours = []byte{2, 9, 9, 9, 9, 9}, false
	case 2:
		tag, ours = pick(r, []byte{0x81, 0, 0, 7}, []byte{0x88, 0xa8, 1, 0}), false
	case 3:
		tag = []byte{0x81, 0, 0xa0, 0} // a priority, and no VLAN
	case 4:
		protocol, ours = be16(unix.ETH_P_802_EX1), false
	case 5:
		if port, ok := r.ports[in.Index]; ok {
			from = port.MAC
		}
	}
	return slices.Concat(to, from, tag, protocol), ours
}

func (r *trial) sendRandom() {
	in := pick(r, r.links...)
	if r.last.on != nil && !r.oneIn(4) {
		in = pick(r, in, r.last.on, r.last.on, r.last.on)
	}
	if r.last.on == nil || len(r.families) > 1 && r.oneIn(8) {
		r.chooseFamily()
	} else {
		r.ipv6 = r.last.group.Is6()
	}
	s := r.datagram(in)
	// Most packets are of the flow before, for which the eBPF plane has a flow cache.
	if r.last.on != nil && r.ipv6 == r.last.group.Is6() && !r.oneIn(4) {
		s.source, s.group = r.last.source, r.last.group
		s.options = pick(r, s.options, nil, r.last.options, r.last.options, r.last.options)
		s.payload = s.payload[:min(len(s.payload), in.MTU-s.headerLen()-8)]
	} else if r.oneIn(2) {
		s.options = pick(r, nil, r.usualOption())
		s.payload = s.payload[:min(len(s.payload), in.MTU-s.headerLen()-8)]
	}
	r.last.on, r.last.spec = in, s
	r.sendDatagram(in, s, hostMAC)
}

// sendAgain has the last datagram come back a few times, or one that is nearly the same. It comes
// from addresses that are new, since how long a neighbour stays suspect depends on the clock.
func (r *trial) sendAgain() {
	links, s := slices.DeleteFunc(slices.Clone(r.links), func(l *link) bool { return l.tun != nil }), r.last.spec
	in := pick(r, links...)
	if r.last.on.tun == nil && r.oneIn(2) {
		in = r.last.on
	}
	for range 1 + r.IntN(5) {
		in, s.ttl = pick(r, in, in, pick(r, links...)), pick(r, s.ttl-1, s.ttl-2, s.ttl, s.ttl+1)
		s.options = pick(r, s.options, s.options, nil, r.usualOption())
		s.payload = bytes.Clone(s.payload[:min(len(s.payload), in.MTU-s.headerLen()-8)])
		if len(s.payload) > 0 && r.oneIn(6) {
			s.payload[pick(r, 0, len(s.payload)-1)]++
		}
		r.sendDatagram(in, s, slices.Concat([]byte{2, 0xbb, 0, pick[byte](r, 0, 0, 1)}, be16(int(r.sent))))
	}
}

// sendHello sends one that is often flawed.
func (r *trial) sendHello() {
	r.chooseFamily()
	in, s := pick(r, r.links...), hello(r.source().String())
	if r.ipv6 {
		s = hello(pick(r, "fe80::1", "fe80::2", "fe80::1:0:0:1", "febf::1", "fec0::1", "2001:db8::1", "::", "::ffff:169.254.1.1"))
		s.options = pick(r, nil, nil, nil, r.options())
	}
	body := s.pimMessage(pick[byte](r, 0x20, 0x20, 0x20, 0x20, 0x23, 0x10), r.bytes(pick(r, 0, 7, r.IntN(in.MTU-80-s.headerLen()))))
	switch r.IntN(16) {
	case 0:
		body[r.IntN(len(body))]++
	case 1:
		body = body[:r.IntN(4)]
	case 2:
		s.fragment = pick[uint16](r, 0x2000, 0x4000, 1)
	case 3:
		if !r.ipv6 {
			s.source = netip.MustParseAddr(pick(r, "0.0.0.0", "127.0.0.1", "224.0.0.1", "169.254.1.1"))
		}
	case 4:
		s.group = s.group.Next()
	case 5:
		s.protocol = unix.IPPROTO_UDP
	case 6:
		s.options = map[bool][]byte{false: routerAlert, true: extension(unix.IPPROTO_HOPOPTS, 0)}[r.ipv6]
	}
	packet := s.wrap(body)
	if r.oneIn(8) {
		packet = r.spoil(s, packet)
	} else {
		packet = append(packet, r.bytes(r.IntN(9))...)
	}
	var header []byte
	ours := true
	if in.tun == nil {
		header, ours = r.linkHeader(in, s, hostMAC)
	}
	r.injectAs(s.frameType(), in, slices.Concat(header, packet), offload{})
	if _, ok := r.ports[in.Index]; ok && ours {
		r.predict(in.Index, header, packet, 0, s)
	}
}

func (r *trial) sendDatagram(in *link, s spec, from []byte) {
	var header []byte
	ours := true
	if in.tun == nil {
		header, ours = r.linkHeader(in, s, from)
	}
	if len(header) > ethernetLen {
		s.payload = s.payload[:max(0, len(s.payload)-4)]
	}
	packet, datagrams, o := s.packet(), []spec{s}, offload{}
	switch {
	case r.oneIn(12):
		packet = r.spoil(s, packet)
	case in.tun == nil && s.protocol == unix.IPPROTO_UDP && s.fragment&0x3fff == 0 && r.oneIn(3):
		o.sumStart = len(header) + s.headerLen()
		if r.bundles && len(header) == ethernetLen && ours && len(s.payload) > 1 && ipheader.PayloadOf(packet).Start == s.headerLen() && r.oneIn(2) {
			o.payloadSize = len(s.payload)
			s.payload = slices.Concat(s.payload, r.bytes(1+r.IntN(3*o.payloadSize)))
			datagrams = split(s, o.payloadSize)
		}
		packet = s.wrap(s.udp(false))
	}
	if bytes.Equal(packet, s.packet()) && len(packet)+50 < in.MTU && r.oneIn(3) {
		packet = append(packet, r.bytes(r.IntN(40))...)
	}
	r.injectAs(s.frameType(), in, slices.Concat(header, packet), o)
	if _, ok := r.ports[in.Index]; ok && ours {
		before := r.lastID
		r.predict(in.Index, header, packet, o.payloadSize, datagrams...)
		if r.lastID != before { // so that no later packet takes these IDs
			awaitCounts(r.t, r.plane, r.counts)
		}
	}
}

// sendAsEngine calls Send, at times with padding.
func (r *trial) sendAsEngine() {
	r.chooseFamily()
	s, out := r.datagram(r.links[0]), r.interfaces()
	s.group = r.group()
	r.plane.Send(append(s.packet(), r.bytes(r.IntN(2))...), out)
	s.ttl++ // Send does not decrement it
	if out = r.onlyPorts(out); r.leased {
		for _, index := range out {
			r.predictCopy(s, s.groupMAC(), index, len(fib.WithoutUMP(nil, s.packet())) < len(s.packet()))
		}
	} else if len(out) > 0 {
		r.counts["no-lease"]++
	}
}

// roundEnds have entries of their own, which every round replaces. They go by whether they are IPv6.
var roundEnds = map[bool]spec{false: plain("238.0.0.1", 0), true: plain("ff0e::1", 0)}

// sendRoundEnd sends a packet that is sure to be counted, and under a lease to be
// noticed, after which none that the plane ignores is still waiting. The first
// link is always a port.
func (r *trial) sendRoundEnd() {
	for _, ipv6 := range r.families {
		s := roundEnds[ipv6]
		r.send(r.links[0], s)
		r.predict(r.links[0].Index, s.frame(r.links[0])[:ethernetLen], s.packet(), 0, s)
	}
}

func split(bundle spec, size int) []spec {
	var list []spec
	for payload := range slices.Chunk(bundle.payload, size) {
		s := bundle
		if s.payload = payload; s.group.Is4() {
			s.id += uint16(len(list))
		}
		list = append(list, s)
	}
	return list
}

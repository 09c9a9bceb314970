package breaker_test

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/breaker"
	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/mcast/fib"
)

var host, neighbor, own = [6]byte{2, 1}, [6]byte{2, 2}, [6]byte{2, 3}

// A router floods between interfaces 1 and 2.
type router struct {
	breaker.Breaker
	now     time.Duration
	notices []fib.Upcall
}

func newRouter() *router {
	r := &router{}
	r.Table, r.Notify = new(fib.Table), func(u fib.Upcall) { r.notices = append(r.notices, u) }
	r.Table.Apply(fib.Changes{
		Trees: []fib.TreeChange{{ID: 1, Tree: &fib.Tree{Forwarder: []int{1, 2}}}, {ID: 6, Tree: &fib.Tree{Forwarder: []int{1, 2}}}},
		Entries: []fib.EntryChange{
			{Key: fib.Key{Group: netip.MustParsePrefix("239.0.0.0/8")}, Entry: &fib.Entry{Tree: 1, Out: []int{1, 2}}},
			{Key: fib.Key{Group: netip.MustParsePrefix("ff05::/16")}, Entry: &fib.Entry{Tree: 6, Out: []int{1, 2}}},
		},
	})
	return r
}

func (r *router) receive(in int, from [6]byte, packet []byte) breaker.Drop {
	return r.receiveBundle(in, from, packet, 0)
}

func (r *router) receiveBundle(in int, from [6]byte, packet []byte, segmentSize int) breaker.Drop {
	return r.check(breaker.Frame{Interface: in, MAC: from, OwnMAC: own, Packet: packet, SegmentSize: segmentSize})
}

func (r *router) check(f breaker.Frame) breaker.Drop {
	v := r.Table.ForwardRoute(f.Interface, f.Packet, nil, &f.Route)
	return r.Check(r.now, &f, &v)
}

func ipv4(protocol, ttl byte, group [4]byte, payload []byte) []byte {
	p := slices.Concat([]byte{0x45, 0, 0, 0, 0, 0, 0, 0, ttl, protocol, 0, 0, 10, 0, 0, 1}, group[:], payload)
	binary.BigEndian.PutUint16(p[2:], uint16(len(p)))
	binary.BigEndian.PutUint16(p[10:], ^onesum.Add(0, p[:20]))
	return p
}

func udp(flow int, ttl byte, checksum uint16, payload []byte) []byte {
	header := make([]byte, 8)
	binary.BigEndian.PutUint16(header[4:], uint16(8+len(payload)))
	binary.BigEndian.PutUint16(header[6:], checksum)
	return ipv4(17, ttl, [4]byte{239, byte(flow >> 16), byte(flow >> 8), byte(flow)}, append(header, payload...))
}

func datagram(flow int, ttl byte) []byte { return udp(flow, ttl, 0, nil) }

func expect(t *testing.T, what string, got, want breaker.Drop) {
	t.Helper()
	if got != want {
		t.Errorf("%s: the drop is %d, want %d", what, got, want)
	}
}

func TestAPacketAndASuspectAreForgottenAfterASecond(t *testing.T) {
	r := newRouter()
	expect(t, "the first passage", r.receive(1, host, datagram(0, 9)), 0)
	r.now += breaker.Memory - time.Millisecond
	expect(t, "the return", r.receive(2, neighbor, datagram(0, 7)), breaker.Loop)
	r.now += time.Millisecond
	expect(t, "a late return", r.receive(2, neighbor, datagram(0, 7)), 0)
	expect(t, "its next round", r.receive(2, neighbor, datagram(0, 5)), breaker.Loop)
	r.now += breaker.Memory - time.Millisecond
	expect(t, "the neighbour's own variation of the TTL", r.receive(2, neighbor, datagram(0, 5)), 0)
}

func TestAPacketIsKnownByItsHighestTTL(t *testing.T) {
	r := newRouter()
	r.receive(1, host, datagram(0, 9))
	expect(t, "the sender's repeat", r.receive(1, host, datagram(0, 3)), 0)
	expect(t, "the return of the first", r.receive(1, neighbor, datagram(0, 7)), breaker.Loop)
}

func (r *router) follow(id fib.TreeID, tree fib.Tree, entry fib.Entry) {
	entry.Tree = id
	r.Table.Apply(fib.Changes{
		Networks: []fib.NetworkChange{{Interface: 1, Addresses: []netip.Addr{netip.MustParseAddr("10.0.0.2")}}},
		Trees:    []fib.TreeChange{{ID: id, Tree: &tree}},
		Entries:  []fib.EntryChange{{Key: fib.Key{Group: netip.MustParsePrefix("239.0.0.0/8")}, Entry: &entry}},
	})
}

func TestALoopThatBeginsAsTheTreeChangesEndsOnItsSecondRound(t *testing.T) {
	r := newRouter()
	r.receive(1, host, datagram(0, 9))
	r.follow(2, fib.Tree{Forwarder: []int{1, 2}}, fib.Entry{Out: []int{1, 2}})
	expect(t, "the first round", r.receive(1, neighbor, datagram(0, 7)), 0)
	expect(t, "the second", r.receive(1, neighbor, datagram(0, 5)), breaker.Loop)
}

// stream has a neighbour bring identical packets, one in a millisecond, and returns how many were dropped.
func (r *router) stream(from [6]byte, ttl byte, packets int) (dropped int) {
	for range packets {
		if r.now += time.Millisecond; r.receive(1, from, datagram(0, ttl)) != 0 {
			dropped++
		}
	}
	return dropped
}

func TestIdenticalPacketsMayMoveToALongerPathAgainAndAgain(t *testing.T) {
	r := newRouter()
	for ttl := byte(9); ttl > 4; ttl-- {
		if lost := r.stream([6]byte{2, 9, ttl}, ttl, 1100); lost != 0 {
			t.Errorf("%d were lost with a TTL of %d", lost, ttl)
		}
	}
	if slices.ContainsFunc(r.notices, func(u fib.Upcall) bool { return u.Event == fib.Looped }) {
		t.Errorf("the notices are %+v", r.notices)
	}
}

func TestAStreamThatBeginsWithAnAssertLosesOnlyItsDuplicate(t *testing.T) {
	r := newRouter()
	r.stream(host, 9, 1)
	if dropped := r.stream(neighbor, 8, 1100); dropped != 1 {
		t.Errorf("%d were dropped", dropped)
	}
}

func TestALoopOfIdenticalPacketsIsLetRoundOnceMoreInASecond(t *testing.T) {
	const seconds = 5
	r, extra := newRouter(), 0
	r.stream(host, 64, 10)
	for range seconds*1000 - 10 {
		if r.stream(host, 64, 1) != 0 {
			t.Fatalf("at %v the sender's own packet was dropped", r.now)
		}
		for ttl := byte(62); ttl > 1 && r.receive(2, neighbor, datagram(0, ttl)) == 0; ttl -= 2 {
			extra++
		}
	}
	if extra == 0 || extra > seconds+1 {
		t.Errorf("%d went round again", extra)
	}
}

func TestASwitchOfIdenticalPacketsMakesNoOtherSuspect(t *testing.T) {
	r := newRouter()
	r.stream(host, 9, 2)
	r.receive(1, host, datagram(1, 9))
	r.receive(1, host, datagram(1, 8))
	r.follow(2, fib.Tree{Forwarder: []int{1, 2}}, fib.Entry{Out: []int{1, 2}})
	expect(t, "a constant stream", r.receive(1, neighbor, datagram(0, 7)), 0)
	for ttl := byte(6); ttl > 1; ttl-- {
		expect(t, "one whose TTL falls", r.receive(1, neighbor, datagram(1, ttl)), 0)
	}
	expect(t, "a second round of the constant one", r.receive(1, neighbor, datagram(0, 5)), breaker.Loop)
}

func TestAFirstHopsCopyIsTakenAfterTheSendersOwnWasDiverted(t *testing.T) {
	r := newRouter()
	r.follow(1, fib.Tree{UMP: true, Shared: []int{1}, Upstream: 2}, fib.Entry{Divert: fib.Stray})
	r.receive(1, host, datagram(0, 9))
	expect(t, "the copy", r.receive(1, neighbor, fib.WithUMP(nil, datagram(0, 8), netip.MustParseAddr("10.0.0.2"))), 0)
}

func TestAPacketThatNobodyWantedIsNoticedWhenItReturnsAndIsNotDropped(t *testing.T) {
	r := newRouter()
	r.follow(1, fib.Tree{Forwarder: []int{2}, Upstream: 1}, fib.Entry{})
	r.receive(1, host, datagram(0, 9))
	expect(t, "the return", r.receive(2, neighbor, datagram(0, 7)), 0)
	if len(r.notices) != 1 || r.notices[0].Event != fib.Repeated || r.notices[0].First != 1 {
		t.Errorf("the notices are %+v", r.notices)
	}
}

func TestOffloadsHideNoLoop(t *testing.T) {
	payload := make([]byte, 100)
	unfinished := onesum.Add(17+108, datagram(0, 9)[12:20])
	r := newRouter()
	r.receive(1, host, udp(0, 9, unfinished, payload))
	expect(t, "with its checksum finished", r.receive(2, neighbor, udp(0, 7, 0x1234, payload)), breaker.Loop)

	r.receiveBundle(1, host, udp(1, 9, 0x4321, payload), 10)
	expect(t, "the first of a bundle", r.receive(2, neighbor, udp(1, 7, 0x1234, payload[:10])), breaker.Loop)
}

func TestPacketsThatDifferOnlyFarInsideAreStoppedToo(t *testing.T) {
	r, payload := newRouter(), make([]byte, 100)
	for checksum := range uint16(3) {
		r.receive(1, host, udp(0, 9, 1+checksum, payload))
	}
	for checksum := range uint16(3) {
		expect(t, "a return, which may be the stream on a new path", r.receive(2, neighbor, udp(0, 7, 1+checksum, payload)), 0)
	}
	for checksum := range uint16(3) {
		expect(t, "its next round", r.receive(2, neighbor, udp(0, 5, 1+checksum, payload)), breaker.Loop)
	}
}

func TestAFullRingEmpties(t *testing.T) {
	for _, c := range []struct {
		packets int
		copies  float64
	}{{1000, 1}, {20_000, 2}, {100_000, 3}} {
		r, ring, from, copies := newRouter(), make([]int, c.packets), host, 0
		for flow := range ring {
			ring[flow] = flow
		}
		for ttl := byte(255); len(ring) > 0 && ttl > 1; ttl, from = ttl-2, neighbor {
			ring = slices.DeleteFunc(ring, func(flow int) bool { return r.receive(1, from, datagram(flow, ttl)) != 0 })
			copies += len(ring)
		}
		each := float64(copies) / float64(c.packets)
		if t.Logf("%d packets were forwarded %.2f times each", c.packets, each); len(ring) > 0 || each < 1 || each > c.copies {
			t.Errorf("%d are left; want none, after 1 to %v times", len(ring), c.copies)
		}
	}
}

func TestNoticesComeAtOnceAndAreThenLimited(t *testing.T) {
	r, payload := newRouter(), []byte{0}
	loop := func(flows, want int) {
		t.Helper()
		r.notices = nil
		payload[0]++
		for flow := range flows {
			r.receive(1, host, udp(flow, 9, 0, payload))
			expect(t, "the return", r.receive(2, neighbor, udp(flow, 7, 0, payload)), breaker.Loop)
		}
		if len(r.notices) != want {
			t.Errorf("at %v, %d flows gave %d notices, want %d", r.now, flows, len(r.notices), want)
		}
	}
	loop(1, 1)
	r.now += breaker.NoticeInterval - 1
	loop(2, 1)
	loop(1000, breaker.NoticesPerInterface-2)

	r.notices = nil
	r.receive(2, neighbor, ipv4(103, 1, [4]byte{224, 0, 0, 13}, []byte{0x20, 0, 0xdf, 0xff}))
	if len(r.notices) != 1 || r.notices[0].Event != fib.Hello {
		t.Errorf("a Hello during the loop gave %+v", r.notices)
	}
	r.now++
	loop(2, 1)
}

func TestALinkWithoutAddressesHasNoOwnCopies(t *testing.T) {
	r, packet := newRouter(), datagram(0, 9)
	expect(t, "on Ethernet", r.receive(1, own, datagram(0, 1)), breaker.OwnCopy)
	expect(t, "on a tunnel", r.check(breaker.Frame{Interface: 1, Packet: packet}), 0)
}

func ipv6(source, group string, next, ttl byte, payload ...byte) []byte {
	return slices.Concat([]byte{0x60, 0, 0, 0, 0, byte(len(payload)), next, ttl}, netip.MustParseAddr(source).AsSlice(), netip.MustParseAddr(group).AsSlice(), payload)
}

// fragment6 has a destination options header, then a fragment header, and then 40 zeros.
func fragment6(ttl byte) []byte {
	return ipv6("2001:db8::1", "ff05::1", 60, ttl, append([]byte{44, 0, 1, 4, 0, 0, 0, 0, 17, 0, 0, 9, 0, 0, 0, 1}, make([]byte, 40)...)...)
}

func TestWhatAnIPv6PacketIsKnownBy(t *testing.T) {
	for _, c := range []struct {
		differs string
		at      int
		want    breaker.Drop
	}{
		{"its traffic class", 1, breaker.Loop},
		{"its flow label", 3, breaker.Loop},
		{"an option", 44, breaker.Loop},
		{"its length", 5, 0},
		{"the middle of its source", 15, 0},
		{"the end of its group", 39, 0},
		{"its protocol", 48, 0},
		{"its offset", 50, 0},
		{"its ID", 52, 0},
		{"its payload", 56 + 31, 0},
	} {
		r, second := newRouter(), append(fragment6(7), make([]byte, 16)...)
		second[c.at] += 0x10
		r.receive(1, host, fragment6(9))
		expect(t, "a packet that differs in "+c.differs, r.receive(2, neighbor, second), c.want)
	}
}

func TestIdenticalIPv6PacketsPassAndStillCannotCircle(t *testing.T) {
	r := newRouter()
	same := func(ttl byte) []byte { return ipv6("2001:db8::1", "ff05::1", 17, ttl, 0, 1, 0, 2, 0, 8, 3, 4) }
	for range 3 {
		expect(t, "the sender's", r.receive(1, host, same(9)), 0)
	}
	expect(t, "a return, which may be the stream on a new path", r.receive(2, neighbor, same(7)), 0)
	expect(t, "its next round", r.receive(2, neighbor, same(5)), breaker.Loop)
}

func hello6(source string) []byte {
	p := ipv6(source, "ff02::d", 103, 1, 0x20, 0, 0, 0)
	binary.BigEndian.PutUint16(p[42:], ^onesum.Add(103+4, p[8:]))
	return p
}

func TestAnIPv6HelloNeedsALinkLocalSourceAndThePseudoHeader(t *testing.T) {
	r := newRouter()
	for _, p := range [][]byte{hello6("2001:db8::1"), ipv6("fe80::2", "ff02::d", 103, 1, 0x20, 0, 0xdf, 0xff), hello6("fe80::1")} {
		r.receive(1, neighbor, p)
	}
	if len(r.notices) != 1 || r.notices[0].Event != fib.Hello || r.notices[0].Source.String() != "fe80::1" || r.notices[0].Group.IsValid() {
		t.Errorf("the notices are %+v", r.notices)
	}
}

func FuzzCheck(f *testing.F) {
	f.Add(fragment6(9), fragment6(7), 0)
	f.Add(ipv6("2001:db8::1", "ff05::1", 17, 9, make([]byte, 30)...), hello6("fe80::1"), 10)
	f.Add(datagram(0, 9), udp(0, 7, 1, nil), 0)
	f.Add(ipv4(103, 1, [4]byte{224, 0, 0, 13}, nil), ipv4(17, 9, [4]byte{239}, []byte{1}), 1)
	f.Fuzz(func(t *testing.T, first, second []byte, segmentSize int) {
		r := newRouter()
		expect(t, "the first packet", r.receiveBundle(1, host, slices.Clone(first), int(uint16(segmentSize))), 0)
		r.receive(2, neighbor, slices.Clone(second))
	})
}

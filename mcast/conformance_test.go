package mcast_test

import (
	"bytes"
	"encoding/binary"
	"log/slog"
	"math"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

func TestAnOfferIsInfiniteOnTheWayToTheRPAndTheRoutesMetricElsewhere(t *testing.T) {
	l := newLone(t)
	l.SetRoute(loneRP, mcast.Route{Preference: 110, Metric: 42, Paths: via(1).Paths})
	offers := l.utterances(time.Second, "offer")
	if len(offers) != 9 {
		t.Errorf("%d Offers on three links", len(offers))
	}
	for _, u := range offers {
		want := wire.Metric{Preference: 110, Metric: 42}
		if u.Interface == 1 {
			want = wire.Metric{Preference: math.MaxInt32, Metric: math.MaxUint32}
		}
		if got := u.message.(*wire.Election).Metric; got != want || u.TTL != 1 || u.Destination != ip("224.0.0.13") {
			t.Errorf("offered %v on link %d, to %s with TTL %d", got, u.Interface, u.Destination, u.TTL)
		}
	}
}

func TestAJoinThatOvertakesThePassCountsOnceWeAreDF(t *testing.T) {
	l := newLone(t)
	l.hear(below, &wire.Hello{HoldTime: wire.Forever, Bidir: true})
	l.hear(below, &wire.Election{Kind: wire.Backoff, RP: loneRP, Target: ip("10.0.2.2"), Interval: time.Second})
	l.tell(below, "10.0.2.2 +G")
	l.wantServed(false)
	l.hear(below, &wire.Election{Kind: wire.Pass, RP: loneRP, Target: ip("10.0.2.2")})
	l.wantServed(true)
}

func TestANeighbourThatIsNotBidirectionalIsLoggedAtALimitedRate(t *testing.T) {
	var log bytes.Buffer
	f := newFork(t)
	f.root.Configure = func(c *mcast.Config) { c.Log = slog.New(slog.NewTextHandler(&log, nil)) }
	f.begin()
	for generation := range uint32(100) {
		f.say(ip("10.0.1.99"), &wire.Hello{HoldTime: time.Minute, GenerationID: &generation})
	}
	if got := strings.Count(log.String(), "not capable of bidirectional PIM"); got != 1 {
		t.Errorf("%d warnings", got)
	}
}

func TestANewPrimaryAddressEndsTheOldOneAndTakesANewGenerationID(t *testing.T) {
	l, i := newLone(t), ethernet(2)
	var generation uint32
	for _, u := range l.utterances(10*time.Second, "hello") {
		if u.Interface == i.Index {
			generation = *u.message.(*wire.Hello).GenerationID
		}
	}
	i.Addresses = []netip.Prefix{prefix("10.0.2.3/24")}
	l.set(i)
	sent := l.utterances(100*time.Millisecond, "hello")
	if len(sent) < 2 {
		t.Fatalf("sent %v", sent)
	}
	goodbye, greeting := sent[0].message.(*wire.Hello), sent[1].message.(*wire.Hello)
	if sent[0].Source != ip("10.0.2.2") || goodbye.HoldTime != 0 ||
		sent[1].Source != ip("10.0.2.3") || greeting.HoldTime != 105*time.Second || *greeting.GenerationID == generation {
		t.Errorf("%s said %+v, and %s said %+v", sent[0].Source, goodbye, sent[1].Source, greeting)
	}
}

func udpFrom(source netip.Addr, tos uint8) []byte {
	packet := sim.Datagram(mcast.Packet{Source: source, Destination: group, Protocol: 17, TTL: 9, Payload: make([]byte, 8)})
	packet[1], packet[10], packet[11] = tos, 0, 0
	binary.BigEndian.PutUint16(packet[10:], ^onesum.Add(0, packet[:20]))
	return packet
}

func TestARegisterCopiesTheTypeOfServiceAndEachEndLowersTheTTL(t *testing.T) {
	const tos, ttlAt = 0xb9, 8
	first, source := newTransit(t), ip("10.0.3.100")
	first.rib.route = mcast.Route{Paths: []mcast.Path{{Interface: 3}}}
	first.Upcall(fib.Upcall{Interface: 3, Source: source, Group: group, Packet: udpFrom(source, tos)})
	sent := first.utterances(0, "register")
	if len(sent) != 1 || sent[0].TOS != tos || sent[0].Destination != loneRP || sent[0].message.(*wire.Register).Packet[ttlAt] != 8 {
		t.Fatalf("sent %+v", sent)
	}

	rp := newTransit(t)
	rp.set(mcast.Interface{Index: 9, MTU: 65536, Loopback: true, Addresses: only(loneRP), Settings: mcast.DefaultSettings()})
	rp.joinedFromBelow(sharedEntry)
	rp.Receive(sent[0].Packet)
	if data := rp.Flush().Data; len(data) != 1 || data[0].Packet[1] != tos || data[0].Packet[ttlAt] != 7 {
		t.Errorf("the RP forwarded %x", data)
	}
}

func TestAChannelCarriesOnlyItsSourceAndOnlyFromTheWayToIt(t *testing.T) {
	f, channel := newFork(t), ip("232.1.1.1")
	other := f.source.Link.AddHost(3)
	f.begin().isDark(channel, f.first)
	f.first.Filter(channel, true, f.source)
	f.Run(time.Second)
	f.flows(channel, f.first)
	f.isDark(channel, f.last)
	f.wantNone(f.stream(other, channel, time.Second, 50*time.Millisecond), f.lan)

	elsewhere := *f.last
	elsewhere.Addr = f.source.Addr
	f.wantNone(f.stream(&elsewhere, channel, time.Second, 50*time.Millisecond), f.first.Link)
	if sent := f.sent(nil, "register"); len(sent) > 0 {
		t.Errorf("sent %v", sent)
	}
}

func TestTheRoutersOfALANJoinThroughTheDFWhateverTheirRoutesSay(t *testing.T) {
	d := newDiamond(t)
	d.leaf.On(d.lan).Pin(d.root.Loopback.Addr(), d.far.On(d.lan).Addr, 0)
	d.begin().Run(time.Minute)
	d.wantCopies(d.source, group, d.member.Link, 1)
	joins := d.sent(d.lan, "join-prune")
	if len(joins) != 1 || joins[0].Message.(*wire.JoinPrune).Upstream != d.near.On(d.lan).Addr {
		t.Errorf("sent %v", joins)
	}
}

func TestOnlyASourceInTheLinksNetworksIsRegistered(t *testing.T) {
	for source, want := range map[netip.Addr]int{ip("10.0.3.100"): 1, farSource: 0} {
		l := newTransit(t)
		l.rib.route = mcast.Route{Paths: []mcast.Path{{Interface: 3}}} // a route that names only the interface
		l.Upcall(fib.Upcall{Interface: 3, Source: source, Group: group, Packet: udpFrom(source, 0)})
		if got := len(l.utterances(0, "register")); got != want {
			t.Errorf("%d Registers for %s, want %d", got, source, want)
		}
	}
}

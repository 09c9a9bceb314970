package mcast_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A triangle has a first hop, an RP and a last hop, each linked to the others.
type triangle struct {
	*story
	first, root, last    *sim.Router
	up, down, shortcut   *sim.Link
	source, member, atRP *sim.Host
}

func newTriangle(t *testing.T) *triangle {
	n := &triangle{story: newStory(t)}
	n.first, n.root, n.last = n.AddRouter(), n.AddRouter(), n.AddRouter()
	n.up, n.down, n.shortcut = n.AddLink(n.first, n.root), n.AddLink(n.root, n.last), n.AddLink(n.first, n.last)
	n.source, n.member, n.atRP = n.AddLink(n.first).AddHost(3), n.AddLink(n.last).AddHost(3), n.AddLink(n.root).AddHost(3)
	return n
}

func (s *story) beginSparse(rp *sim.Router) {
	s.Ranges = []mcast.Range{{Groups: prefix("224.0.0.0/4"), Mode: "sparse", RP: rp.Loopback.Addr()}}
	s.begin(rp.Loopback.Addr())
}

func (n *triangle) begin() *triangle {
	n.beginSparse(n.root)
	return n
}

func (n *triangle) joined() *triangle {
	n.member.Join(group)
	n.Run(time.Second)
	return n
}

// stream sends for a time, and waits for the last packet to arrive.
func (s *story) stream(from *sim.Host, to netip.Addr, d, interval time.Duration) *sim.Stream {
	stream := from.Stream(to, int(d/interval), interval)
	s.Run(d + 500*time.Millisecond)
	return stream
}

func (s *story) wantOnce(stream *sim.Stream, on ...*sim.Link) {
	s.t.Helper()
	for _, l := range on {
		if lost, duplicates := stream.On(l); lost+duplicates > 0 {
			s.t.Fatalf("%s lost %d and repeated %d of %d packets\n%s", l.Name, lost, duplicates, len(stream.Packets), s.Describe())
		}
	}
}

func (s *story) wantNone(stream *sim.Stream, on *sim.Link) {
	s.t.Helper()
	if lost, _ := stream.On(on); lost != len(stream.Packets) {
		s.t.Fatalf("%s carried %d packets\n%s", on.Name, len(stream.Packets)-lost, s.Describe())
	}
}

// sourceRoute is the router's entry for a source, or the zero Route.
func sourceRoute(r *sim.Router, source *sim.Host) status.Route {
	for _, route := range r.Report(status.Routes).Routes {
		if route.Source == source.Addr {
			return route
		}
	}
	return status.Route{}
}

func TestTheSwitchLosesAndRepeatsNothingWhicheverTreeIsFaster(t *testing.T) {
	const ms = time.Millisecond
	for _, delays := range [][3]time.Duration{{ms, ms, ms}, {80 * ms, 80 * ms, ms}, {ms, ms, 150 * ms}, {150 * ms, ms, 40 * ms}} {
		for _, interval := range []time.Duration{ms, 70 * ms, 3 * time.Second} {
			t.Run(fmt.Sprint(delays, interval), func(t *testing.T) {
				n := newTriangle(t)
				for i, l := range []*sim.Link{n.up, n.down, n.shortcut} {
					l.SetDelay(delays[i])
				}
				n.begin().atRP.Join(group)
				n.joined()
				n.wantOnce(n.stream(n.source, group, max(3*time.Second, 5*interval), interval), n.member.Link, n.atRP.Link)

				n.Trace = nil
				after := n.stream(n.source, group, time.Second, 10*ms)
				n.wantOnce(after, n.member.Link, n.shortcut, n.up)
				n.wantNone(after, n.down)
				if got := sourceRoute(n.last, n.source).Tree; got != "source" || len(n.sent(nil, "register")) > 0 {
					t.Errorf("the last hop uses the tree %q, and %d Registers were sent", got, len(n.sent(nil, "register")))
				}
			})
		}
	}
}

func TestAStreamReturnsToTheDataPlaneIfTheSourceTreeNeverComes(t *testing.T) {
	n := newTriangle(t).begin().joined()
	n.Block = func(s sim.Sent, _ *sim.Router) bool { return s.Link == n.shortcut && s.Message.Name() == "join-prune" }
	n.wantOnce(n.stream(n.source, group, 6*time.Second, time.Millisecond), n.member.Link)
	if got := sourceRoute(n.last, n.source); got.Tree != "shared" || !got.Joined {
		t.Fatalf("while waiting: %+v", got)
	}
	n.Block = nil
	n.wantOnce(n.stream(n.source, group, 70*time.Second, 50*time.Millisecond), n.member.Link)
	if got := sourceRoute(n.last, n.source).Tree; got != "source" {
		t.Errorf("after the next Join: %s", got)
	}
}

func TestRoutersThatNeverSwitchStayOnRegistersAndTheSharedTree(t *testing.T) {
	n := newTriangle(t)
	n.Sparse.NeverSwitch = true
	stream := n.begin().joined().stream(n.source, group, 10*time.Minute, time.Second)
	n.wantOnce(stream, n.member.Link)
	n.wantNone(stream, n.up)
	n.wantNone(stream, n.shortcut)
	if got := len(n.sent(nil, "register")); got != 600 || sourceRoute(n.last, n.source).Source.IsValid() {
		t.Errorf("%d Registers\n%s", got, n.Describe())
	}
}

func TestNullRegistersKeepAnUnwantedSourceStoppedAndKnown(t *testing.T) {
	n := newTriangle(t).begin()
	n.stream(n.source, group, 20*time.Minute, time.Second)
	probes := n.sent(nil, "null-register")
	if got := len(n.sent(nil, "register")); got != 1 || len(probes) != len(n.sent(nil, "register-stop"))-1 || len(probes) < 14 {
		t.Fatalf("%d Registers and %d probes", got, len(probes))
	}
	for i := 1; i < len(probes); i++ {
		if gap := probes[i].At - probes[i-1].At; gap < 25*time.Second || gap > 86*time.Second {
			t.Errorf("%v between two probes", gap)
		}
	}
	n.wantOnce(n.joined().stream(n.source, group, 5*time.Second, 100*time.Millisecond), n.member.Link)
}

func TestAnUnansweredProbeResumesTheRegisters(t *testing.T) {
	n := newTriangle(t).begin()
	n.stream(n.source, group, time.Second, time.Second)
	n.Trace = nil
	n.Block = func(s sim.Sent, _ *sim.Router) bool { return s.Link == nil }
	n.stream(n.source, group, 100*time.Second, 100*time.Millisecond)
	probes, registers := n.sent(nil, "null-register"), n.sent(nil, "register")
	if len(probes) != 1 || len(registers) == 0 || (registers[0].At-probes[0].At).Truncate(200*time.Millisecond) != 5*time.Second {
		t.Errorf("probes %v, and %d Registers", probes, len(registers))
	}
}

// unicast hands a router a routed message.
func (s *story) unicast(on *sim.Link, from, to netip.Addr, m wire.Message) {
	s.Block = func(sent sim.Sent, r *sim.Router) bool {
		return sent.Packet.Destination == to && r.Loopback.Addr() != to && !slices.ContainsFunc(r.Ports, func(p *sim.Port) bool { return p.Addr == to })
	}
	on.Inject(mcast.Packet{Source: from, Destination: to, Protocol: wire.ProtocolPIM, TTL: 9, Payload: m.Marshal()})
	s.Run(100 * time.Millisecond)
}

func TestOnlyTheRPCanStopRegistersAndMayStopAllAtOnce(t *testing.T) {
	n := newTriangle(t)
	n.Sparse.NeverSwitch = true
	n.begin().stream(n.source, group, time.Second, time.Second)
	first := n.first.On(n.up).Addr
	n.unicast(n.up, ip("10.9.9.9"), first, &wire.RegisterStop{Group: group, Source: n.source.Addr})
	if got := sourceRoute(n.first, n.source).Register; got != "join" || dropped(n.first, "pim", "wrong-rp") != 1 {
		t.Errorf("after a stranger's Register-Stop: %q", got)
	}
	n.unicast(n.up, n.rp, first, &wire.RegisterStop{Group: group})
	if got := sourceRoute(n.first, n.source).Register; got != "prune" {
		t.Errorf("after the RP's, for every source: %q", got)
	}
}

func TestARegisterIsStoppedWhereWeAreNotItsRP(t *testing.T) {
	n := newTriangle(t).begin().joined()
	register := func(source, group netip.Addr) *wire.Register {
		return &wire.Register{Packet: sim.Datagram(mcast.Packet{Source: source, Destination: group, Protocol: 17, TTL: 9})}
	}
	from := n.first.On(n.up).Addr
	for i, c := range []struct{ to, group netip.Addr }{{n.rp, ip("232.1.1.1")}, {n.root.On(n.up).Addr, group}} {
		n.unicast(n.up, from, c.to, register(n.source.Addr, c.group))
		stops := n.sent(nil, "register-stop")
		if len(stops) != i+1 || stops[i].Packet.Source != c.to || stops[i].Packet.Destination != from {
			t.Fatalf("%v: answered with %v", c, stops)
		}
	}
	damaged := register(n.source.Addr, group)
	damaged.Packet[10]++
	for _, bad := range []*wire.Register{damaged, register(group, group), register(n.source.Addr, n.rp)} {
		n.unicast(n.up, from, n.rp, bad)
	}
	if got := dropped(n.root, "pim", "bad-payload"); got != 3 || sourceRoute(n.root, n.source).Source.IsValid() {
		t.Errorf("%d bad payloads counted\n%s", got, n.Describe())
	}
}

func TestASourceLastsWhileItSendsAndAKeepaliveLonger(t *testing.T) {
	n := newTriangle(t).begin().joined()
	n.stream(n.source, group, 2*time.Second, 10*time.Millisecond)
	n.Trace = nil
	n.wantOnce(n.stream(n.source, group, 2000*time.Second, 200*time.Second), n.member.Link, n.shortcut)
	n.Run(9 * time.Second) // 209.5 s after the last packet
	if !sourceRoute(n.last, n.source).Joined || len(n.sent(nil, "register")) > 0 {
		t.Fatalf("the source was forgotten early\n%s", n.Describe())
	}
	n.Run(10 * time.Minute)
	for _, r := range n.Routers {
		if got := sourceRoute(r, n.source); got.Source.IsValid() {
			t.Errorf("%s still has %+v", r.Name, got)
		}
	}
	n.wantOnce(n.stream(n.source, group, time.Second, time.Millisecond), n.member.Link)
}

func TestAnExcludedSourceIsPrunedFromTheSharedTreeAndBroughtBack(t *testing.T) {
	n := newTriangle(t)
	n.Sparse.NeverSwitch = true
	other := n.source.Link.AddHost(3)
	n.begin().member.Filter(group, false, n.source)
	n.Run(5 * time.Second)
	n.wantNone(n.stream(n.source, group, 5*time.Minute, time.Second), n.down)
	n.wantOnce(n.stream(other, group, 5*time.Second, time.Second), n.member.Link)
	n.member.Filter(group, false)
	n.Run(100 * time.Millisecond)
	n.wantOnce(n.stream(n.source, group, 5*time.Second, time.Second), n.member.Link)
}

func TestOnlyTheDRRegistersAndJoinsAndItsSuccessorTakesOver(t *testing.T) {
	s := newStory(t)
	root, low, high := s.AddRouter(), s.AddRouter(), s.AddRouter()
	low.Settings = func(_ *sim.Port, c *mcast.Settings) { c.DRPriority = 9 }
	viaLow, viaHigh, lan := s.AddLink(root, low), s.AddLink(root, high), s.AddLink(low, high)
	onLAN, atRP := lan.AddHost(2), s.AddLink(root).AddHost(3)
	s.Sparse.NeverSwitch = true
	s.beginSparse(root)
	onLAN.Join(group)
	atRP.Join(group)
	for _, c := range []struct {
		dr   *sim.Router
		idle *sim.Link
	}{{low, viaHigh}, {high, viaLow}} {
		s.Run(time.Second)
		s.Trace = nil
		s.wantOnce(s.stream(onLAN, group, 3*time.Second, time.Second), atRP.Link, lan)
		inward := s.stream(atRP, group, 3*time.Second, time.Second)
		s.wantOnce(inward, lan)
		s.wantNone(inward, c.idle)
		if got := s.sent(nil, "register"); len(got) != 3 || got[0].Packet.Source != c.dr.On(lan).Addr {
			t.Errorf("with %s as DR: %v", c.dr.Name, got)
		}
		low.Stop()
	}
}

func TestOneRoutersPruneOfASourceIsOverriddenByAnother(t *testing.T) {
	f := newFork(t)
	f.Sparse.NeverSwitch = true
	f.beginSparse(f.root)
	f.last.Join(group)
	f.first.Filter(group, false, f.source)
	f.Run(5 * time.Second)
	stream := f.stream(f.source, group, 10*time.Minute, 500*time.Millisecond)
	f.wantOnce(stream, f.last.Link)
	f.wantNone(stream, f.first.Link)
}

func TestAnSSMRangeRefusesSharedTrees(t *testing.T) {
	f := newFork(t)
	f.beginSparse(f.root)
	join := f.join(time.Minute)
	join.Groups[0].Group = prefix("232.1.1.1/32")
	f.say(f.left.On(f.lan).Addr, join)
	f.first.Join(ip("232.1.1.1"))
	f.wantNone(f.stream(f.source, ip("232.1.1.1"), time.Second, 100*time.Millisecond), f.lan)
	if got := dropped(f.root, "pim", "shared-tree-in-ssm-range"); got != 1 {
		t.Errorf("%d drops counted", got)
	}
	if err := f.CheckEmpty(); err != nil {
		t.Error(err)
	}
}

func TestANextHopThatIsASecondaryAddressIsJoinedByItsPrimary(t *testing.T) {
	l := newLoneWith(t, "sparse")
	l.set(withJoins(ethernet(3), 1))
	hello := &wire.Hello{HoldTime: time.Minute, Addresses: []netip.Addr{ip("10.0.1.1")}}
	l.Receive(mcast.Packet{Interface: 1, Source: ip("10.0.1.7"), Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, Payload: hello.Marshal()})
	if got := l.Report(status.Routes).Routes[1]; !got.Joined || got.Neighbor != ip("10.0.1.7") {
		t.Errorf("the group's route is %+v", got)
	}
}

func TestAnRPThatLosesTheSourceTreeLetsTheRegistersResume(t *testing.T) {
	n := newTriangle(t).begin()
	n.atRP.Join(group)
	n.Run(time.Second)
	n.stream(n.source, group, 5*time.Second, 100*time.Millisecond)
	n.root.On(n.up).Pin(n.source.Addr, n.up.Phantom(), 0) // a next hop without PIM
	n.root.On(n.up).SetCost(10)
	n.stream(n.source, group, 91*time.Second, time.Second) // the longest Register-Stop
	n.wantOnce(n.stream(n.source, group, 10*time.Minute, time.Second), n.atRP.Link)
}

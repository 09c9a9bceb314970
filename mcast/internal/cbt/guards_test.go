package cbt_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

func (l *line) askMiddle(core netip.Addr, s codec.State) {
	l.say(l.lower, l.lower.Phantom(), allCBTRouters, codec.Message{Type: codec.JoinRequest, Core: core, States: []codec.State{s}})
}

func TestJoinsFindNoRoomBeyondTheLimits(t *testing.T) {
	l := newLine(t)
	l.middle.Configure = func(c *mcast.Config) { c.Limits = mcast.Limits{Groups: 1, Sources: 1} }
	l.middle.Reload()
	l.join(l.bottom)
	l.bottom.Join(other)
	l.askMiddle(l.coreAddr(), codec.StateOf(ip("10.9.0.1"), group))
	l.askMiddle(l.coreAddr(), codec.StateOf(ip("10.9.0.2"), group))
	l.wantDropped(l.middle, "cbt", "group-limit", 1)
	l.wantDropped(l.middle, "cbt", "source-limit", 1)
	l.carries(l.top, other)
	l.reachesBottom(group)

	l.bottom.Leave(group)
	l.Run(12 * second)
	l.reachesBottom(other)
}

func TestAggregatesHaveABoundOfTheirOwn(t *testing.T) {
	l := newLine(t)
	for i := range 260 {
		l.askMiddle(l.coreAddr(), codec.State{Group: netip.PrefixFrom(netip.AddrFrom4([4]byte{239, byte(i >> 8), byte(i)}), 24)})
	}
	l.wantDropped(l.middle, "cbt", "group-limit", 4)
}

func TestJoinsThatDisagreeWithTheRangesAreRefused(t *testing.T) {
	l := newLine(t)
	l.askMiddle(ip("10.9.9.9"), groupState)
	l.askMiddle(l.coreAddr(), codec.StateOf(netip.Addr{}, ip("232.1.1.1")))
	l.askMiddle(l.coreAddr(), codec.State{Group: prefix("238.0.0.0/7")})
	l.say(l.lower, ip("192.0.2.1"), l.middle.On(l.lower).Addr, codec.Message{Type: codec.JoinRequest, Core: l.coreAddr(), States: []codec.State{groupState}})
	l.wantDropped(l.middle, "cbt", "wrong-core", 1)
	l.wantDropped(l.middle, "cbt", "no-core", 2)
	l.wantDropped(l.middle, "cbt", "off-link", 1)
	l.wantCache(l.middle)
}

func TestNeitherTreeNorTunnelCrossesABoundary(t *testing.T) {
	for _, side := range []func(*line) *sim.Port{
		func(l *line) *sim.Port { return l.middle.On(l.upper) },
		func(l *line) *sim.Port { return l.core.On(l.upper) },
	} {
		l := newLine(t)
		l.join(l.bottom, l.top)
		p := side(l)
		l.settings(p).Boundaries = []netip.Prefix{single(group)}
		p.Router.Reload()
		l.Run(5 * second)
		l.carries(l.top, group)
		l.carries(l.between, group)
		l.settings(p).Boundaries = nil
		p.Router.Reload()
		l.Run(8 * second)
		l.reachesBottom(group)
	}
}

func TestAReloadMovesAGroupBetweenCoresAndModes(t *testing.T) {
	l := newLine(t)
	l.join(l.bottom, l.top)
	for _, r := range []mcast.Range{{Mode: "cbt", RP: l.leaf.Loopback.Addr()}, {Mode: "bidir", RP: l.coreAddr()}, {Mode: "cbt", RP: l.coreAddr()}} {
		r.Groups = l.Ranges[0].Groups
		l.Ranges = []mcast.Range{r}
		for _, router := range l.Routers {
			router.Reload()
			l.Run(second)
		}
		l.Run(10 * second)
		l.reachesBottom(group)
	}
}

func TestGroupsWithTheSameChildrenShareATree(t *testing.T) {
	l := newLine(t)
	trees := map[fib.TreeID]bool{}
	l.Tamper = func(r *sim.Router, out *mcast.Output) {
		for _, c := range out.FIB.Entries {
			if r == l.middle && c.Entry != nil && c.Key.Group.IsSingleIP() {
				trees[c.Entry.Tree] = true
			}
		}
	}
	l.bottom.Join(group, other, other.Next())
	if l.Run(second); len(trees) != 1 {
		t.Errorf("three groups have %d trees", len(trees))
	}
}

// FuzzAnyMessageLeavesNothingBehind gives a router on the tree up to four packets, from either side.
func FuzzAnyMessageLeavesNothingBehind(f *testing.F) {
	core, source := ip("10.255.0.1"), prefix("10.0.0.0/8")
	message := func(t codec.Type, s codec.State) []byte {
		return (&codec.Message{Type: t, Core: core, Origin: core, States: []codec.State{s}, Except: []netip.Prefix{single(other)}}).Marshal()
	}
	for t := codec.Hello; t <= codec.FlushTree; t++ {
		for _, s := range []codec.State{groupState, {Group: single(core)}, {Group: prefix("239.0.0.0/8"), Source: source}} {
			f.Add(message(codec.JoinRequest, codec.State{Group: single(core)}), message(t, s), uint8(t)*4)
		}
	}
	f.Fuzz(func(t *testing.T, first, second []byte, ways uint8) {
		l := newLine(t)
		l.join(l.bottom)
		for i, b := range [][]byte{first, second, first, second} {
			if b = append([]byte{}, b...); len(b) >= 4 {
				b[2], b[3] = 0, 0
				sum := ^onesum.Add(0, b)
				b[2], b[3] = byte(sum>>8), byte(sum)
			}
			link, to := []*sim.Link{l.lower, l.upper}[ways>>(2*i)&1], allCBTRouters
			if ways>>(2*i)&2 != 0 {
				to = l.middle.On(link).Addr
			}
			link.Inject(mcast.Packet{Source: link.Phantom(), Destination: to, Protocol: codec.Protocol, TTL: 1, Payload: b})
			l.Run(time.Second)
		}
		l.Run(3 * time.Minute)
		l.reachesBottom(group)
		l.bottom.Leave(group)
		l.Run(90 * time.Second)
		for _, r := range l.Routers {
			if entries := r.Report(status.CBT).CBT.Entries; len(entries) > 0 {
				t.Fatalf("%s is left with %v", r.Name, entries)
			}
		}
	})
}

func TestRangesComeAndGoAroundAGroupThatStays(t *testing.T) {
	l := newLine(t)
	l.join(l.bottom)
	l.bottom.Join(other)
	wide, own := l.Ranges[0], mcast.Range{Groups: single(group), Mode: "cbt", RP: l.coreAddr()}
	next := mcast.Range{Groups: prefix("238.0.0.0/8"), Mode: "sparse", RP: l.coreAddr()}
	hole := mcast.Range{Groups: single(other), Mode: "ssm"}
	taken := mcast.Range{Groups: next.Groups, Mode: "cbt", RP: l.coreAddr()}
	for _, ranges := range [][]mcast.Range{{wide, own, next}, {wide, next}, {wide, hole, taken}} {
		l.Ranges = ranges
		for _, r := range l.Routers {
			r.Reload()
		}
		l.reachesBottom(group)
	}
	l.top.Join(next.Groups.Addr())
	l.Run(second)
	l.carries(l.bottom, next.Groups.Addr(), l.top.Link)
}

func TestANeighbourOnAnUnnumberedLinkMayJoin(t *testing.T) {
	l := newLine(t)
	from, hello := ip("10.254.0.9"), &wire.Hello{HoldTime: time.Minute}
	l.upper.Inject(mcast.Packet{Source: from, Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, TTL: 1, Payload: hello.Marshal()})
	l.say(l.upper, from, l.core.On(l.upper).Addr, codec.Message{Type: codec.JoinRequest, Core: l.coreAddr(), States: []codec.State{groupState}})
	l.carries(l.top, group, l.upper)
}

func TestAJoinOnTheLoopbackDrawsTheGroupToTheRouter(t *testing.T) {
	l := newLine(t)
	loopback := mcast.Interface{Index: 1, Name: "lo", Addresses: []netip.Prefix{l.leaf.Loopback}, MTU: 65536, Loopback: true, Settings: mcast.DefaultSettings()}
	loopback.Settings.Joins = []mcast.Join{{Group: group}}
	l.leaf.WithEngine(func(e *mcast.Engine) {
		if err := e.SetInterface(loopback); err != nil {
			t.Fatal(err)
		}
	})
	l.Run(second)
	l.carries(l.top, group, l.upper, l.lower)
	l.leaf.WithEngine(func(e *mcast.Engine) { e.RemoveInterface(loopback.Index) })
	l.Run(10 * second)
	l.carries(l.top, group)
}

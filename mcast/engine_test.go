package mcast_test

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/wire"
)

// fixedRIB gives one route for every address.
type fixedRIB struct {
	route   mcast.Route
	watches int
}

func (r *fixedRIB) Watch(netip.Addr) mcast.Route {
	r.watches++
	return r.route
}

func (r *fixedRIB) Unwatch(netip.Addr) { r.watches-- }

// A lone engine has three interfaces, and reaches the RP by the first.
type lone struct {
	*mcast.Engine
	t   *testing.T
	rib *fixedRIB
	now time.Duration
}

var loneRP = ip("10.255.0.1")

func ethernet(index int) mcast.Interface {
	addr := netip.AddrFrom4([4]byte{10, 0, byte(index), 2})
	return mcast.Interface{
		Index: index, Name: addr.String(), Addresses: []netip.Prefix{netip.PrefixFrom(addr, 24)},
		MTU: 1500, Settings: mcast.DefaultSettings(),
	}
}

func via(index int) mcast.Route {
	return mcast.Route{Preference: 1, Paths: []mcast.Path{{Interface: index, NextHop: netip.AddrFrom4([4]byte{10, 0, byte(index), 1})}}}
}

func newLone(t *testing.T) *lone { return newLoneWith(t, "bidir") }

func newLoneWith(t *testing.T, mode string) *lone {
	l := &lone{t: t, rib: &fixedRIB{route: via(1)}}
	var err error
	l.Engine, err = mcast.New(mcast.Config{RIB: l.rib, Ranges: []mcast.Range{{Groups: prefix("239.0.0.0/8"), Mode: mode, RP: loneRP}}})
	if err != nil {
		t.Fatal(err)
	}
	for index := 1; index <= 3; index++ {
		l.set(ethernet(index))
	}
	return l
}

func (l *lone) set(i mcast.Interface) {
	if err := l.SetInterface(i); err != nil {
		l.t.Fatal(err)
	}
}

func (l *lone) run(d time.Duration) {
	end := l.now + d
	for l.now < end {
		l.now = min(end, l.Flush().Deadline)
		l.Advance(l.now)
	}
	l.Flush()
}

func withJoins(i mcast.Interface, count int) mcast.Interface {
	for next := group; len(i.Settings.Joins) < count; next = next.Next() {
		i.Settings.Joins = append(i.Settings.Joins, mcast.Join{Group: next})
	}
	return i
}

func TestARouteChangeRewritesOneTreeAndNoGroup(t *testing.T) {
	for _, mode := range []string{"bidir", "sparse"} {
		l := newLoneWith(t, mode)
		l.set(withJoins(ethernet(3), 5000))
		l.run(time.Second)
		l.SetRoute(loneRP, via(2))
		if changes := l.Flush().FIB; len(changes.Entries) != 0 || len(changes.Trees) != 1 || changes.Trees[0].Tree.Upstream != 2 {
			t.Errorf("%s: %d entries and the trees %v changed", mode, len(changes.Entries), changes.Trees)
		}
	}
}

func TestAStoppedEngineHoldsNothing(t *testing.T) {
	l := newLone(t)
	l.set(withJoins(ethernet(3), 10))
	l.run(time.Second)
	l.Stop()
	out := l.Flush()
	if out.Deadline != mcast.Never || l.rib.watches != 0 {
		t.Errorf("deadline %v, %d watches", out.Deadline, l.rib.watches)
	}
	if len(out.FIB.Entries) != 11 || out.FIB.Trees[0].Tree != nil ||
		slices.ContainsFunc(out.FIB.Entries, func(c fib.EntryChange) bool { return c.Entry != nil }) {
		t.Errorf("want the tree, the range and ten groups deleted, got %v", out.FIB)
	}
	if got := hellos(t, out); len(got) != 3 || slices.ContainsFunc(got, func(h *wire.Hello) bool { return h.HoldTime != 0 }) {
		t.Errorf("want three goodbyes, got %v", got)
	}
}

func hellos(t *testing.T, out mcast.Output) []*wire.Hello {
	var found []*wire.Hello
	for _, p := range out.Packets {
		if p.Protocol != wire.ProtocolPIM {
			continue
		}
		m, err := wire.ParsePIM(p.Payload)
		if err != nil {
			t.Fatal(err)
		}
		if hello, ok := m.(*wire.Hello); ok {
			found = append(found, hello)
		}
	}
	return found
}

func TestSecondaryAddressesAreAnnouncedAtOnceAsFarAsTheyFit(t *testing.T) {
	l := newLone(t)
	// A dense range makes the rest of the Hello as long as it can be.
	if err := l.Reconfigure(mcast.Config{Ranges: []mcast.Range{{Groups: prefix("225.0.0.0/8"), Mode: "dense"}}}); err != nil {
		t.Fatal(err)
	}
	l.run(time.Second)
	i := ethernet(2)
	i.MTU = 200
	for next := ip("10.9.0.1"); len(i.Addresses) < 100; next = next.Next() {
		i.Addresses = append(i.Addresses, netip.PrefixFrom(next, 16))
	}
	l.set(i)
	got := hellos(t, l.Flush())
	if len(got) != 1 {
		t.Fatalf("%d Hellos", len(got))
	}
	if size := 20 + len(got[0].Marshal()); size > 200 || size <= 200-6 || got[0].Addresses[0] != ip("10.9.0.1") {
		t.Errorf("%d bytes with %v", size, got[0].Addresses)
	}
}

func TestTrustEndsWithTheShortestHoldTime(t *testing.T) {
	l := newLone(t)
	i := ethernet(2)
	i.Settings.HelloInterval = time.Second
	l.set(i)
	for range 50 {
		l.run(170 * time.Millisecond)
		if got := l.Trusted(); got < 3*time.Second || got > 4*time.Second {
			t.Fatalf("trusted for %v at %v", got, l.now)
		}
	}
}

func TestAJoinOnTheLoopbackDrawsTheGroupToTheRouter(t *testing.T) {
	l := newLone(t)
	lo := withJoins(mcast.Interface{Index: 9, Name: "lo", MTU: 65536, Loopback: true, Settings: mcast.DefaultSettings()}, 1)
	for _, lo.Addresses = range [][]netip.Prefix{nil, nil, {prefix("10.9.9.9/32")}, nil} {
		l.set(lo)
	}
	for _, m := range []wire.Message{&wire.Hello{HoldTime: time.Minute}, &wire.Election{Kind: wire.Winner, RP: loneRP}} {
		l.Receive(mcast.Packet{Interface: 1, Source: ip("10.0.1.1"), Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, Payload: m.Marshal()})
	}
	if got := l.Report("routes").Routes[1]; !got.Joined || !slices.Equal(got.Out, []string{"10.0.1.2"}) {
		t.Errorf("the group's route is %+v", got)
	}
	if slices.ContainsFunc(l.Flush().Packets, func(p mcast.Packet) bool { return p.Interface == 9 }) {
		t.Error("a packet was sent on the loopback")
	}
}

func TestARouteThatOnlyNamesAnInterfaceDoesNotMakeItTheRPLink(t *testing.T) {
	l := newLone(t)
	l.SetRoute(loneRP, mcast.Route{Paths: []mcast.Path{{Interface: 1}}})
	l.run(time.Second)
	if got := l.Report("df").DF[0].State; got != "lose" {
		t.Errorf("outside the link's networks: %s", got)
	}
	i := ethernet(1)
	i.Addresses = append(i.Addresses, prefix("10.255.0.2/29"))
	l.set(i)
	if got := l.Report("df").DF[0].State; got != "rp-link" {
		t.Errorf("within them: %s", got)
	}
}

func TestACallersMistakesAreRefused(t *testing.T) {
	for want, r := range map[string]mcast.Range{
		"224.0.0.0/4": {Groups: prefix("10.0.0.0/8"), Mode: "bidir", RP: loneRP},
		"not a mode":  {Groups: prefix("239.0.0.0/8"), Mode: "bidr", RP: loneRP},
		"is off":      {Groups: prefix("ff05::/16"), Mode: "dense"},
		"unicast":     {Groups: prefix("239.0.0.0/8"), Mode: "bidir"},
	} {
		if _, err := mcast.New(mcast.Config{RIB: &fixedRIB{}, Ranges: []mcast.Range{r}}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: got %v, want %q", r, err, want)
		}
	}
	for want, spoil := range map[string]func(*mcast.Interface){
		"index":      func(i *mcast.Interface) { i.Index = 0 },
		"no address": func(i *mcast.Interface) { i.Addresses = nil },
		"IPv4":       func(i *mcast.Interface) { i.Addresses[0] = prefix("::ffff:10.0.0.1/120") },
		"MTU":        func(i *mcast.Interface) { i.MTU = 0 },
		"settings":   func(i *mcast.Interface) { i.Settings = mcast.Settings{} },
	} {
		i := ethernet(4)
		spoil(&i)
		if err := newLone(t).SetInterface(i); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

package mcast_test

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

var chaosSeeds = flag.Int("chaos-seeds", 100, "how many engines to feed with random events")

// Whatever well-formed events come in whatever order, an engine does not panic,
// its entries name trees that exist, and Stop leaves nothing behind.
func TestAnEngineSurvivesRandomEventsAndStopsClean(t *testing.T) {
	for seed := range uint64(*chaosSeeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			c := newChaos(t, seed)
			events := []func(){
				c.hello, c.hello, c.joinPrune, c.joinPrune, c.joinPrune, c.assert, c.assert, c.election,
				c.register, c.registerStop, c.report, c.report, c.data, c.data, c.data,
				c.bootstrap, c.offer, c.changeLink, c.changeRoute, c.reconfigure, c.wait, c.wait,
			}
			for range 600 {
				oneOf(c, events...)()
				if !c.oneIn(3) {
					c.flush()
				}
			}
			c.engine.Report(status.Asserts)
			c.expectRoutesInstalled()
			c.engine.Stop()
			if deadline := c.flush(); deadline != mcast.Never || len(c.entries)+len(c.trees)+len(c.watched) > 0 {
				t.Errorf("left a deadline of %v, entries %v, trees %v and watches %v", deadline, c.entries, c.trees, c.watched)
			}
			for _, limit := range c.engine.Report(status.Limits).Limits {
				if limit.Used != nil && *limit.Used != 0 {
					t.Errorf("%d %s still count", *limit.Used, limit.Name)
				}
			}
		})
	}
}

// A chaos is one engine's surroundings. It draws from few addresses, so that
// events often concern the same state. On link N the engine is 10.0.N.5 or .6,
// and its neighbours are .1, .2 and .9.
type chaos struct {
	*rand.Rand
	t       *testing.T
	engine  *mcast.Engine
	now     time.Duration
	slice   int // which unless zero is so small that sweeps are mostly unfinished
	routes  map[netip.Addr]mcast.Route
	watched map[netip.Addr]bool
	entries map[fib.Key]*fib.Entry
	trees   map[fib.TreeID]*fib.Tree
}

const chaosLinks, chaosLoopback = 3, 4

var (
	chaosSelf    = netip.MustParseAddr("10.255.0.1")
	chaosRoots   = []netip.Addr{chaosSelf, netip.MustParseAddr("10.255.0.2"), chaosAddr(1, 1)}
	chaosSources = []netip.Addr{chaosAddr(1, 100), chaosAddr(9, 100), chaosRoots[1]}
)

func chaosAddr(link, host int) netip.Addr {
	return netip.AddrFrom4([4]byte{10, 0, byte(link), byte(host)})
}

func newChaos(t *testing.T, seed uint64) *chaos {
	c := &chaos{
		Rand: rand.New(rand.NewPCG(seed, 0)), t: t, slice: int(seed % 3),
		routes: map[netip.Addr]mcast.Route{}, watched: map[netip.Addr]bool{},
		entries: map[fib.Key]*fib.Entry{}, trees: map[fib.TreeID]*fib.Tree{},
	}
	config := mcast.Config{
		Ranges: []mcast.Range{{Groups: netip.MustParsePrefix("224.0.0.0/4"), Mode: "sparse", RP: c.root()}},
		Sparse: mcast.Sparse{NeverSwitch: c.oneIn(3)}, RIB: c, Seed: seed, Slice: c.slice,
	}
	if c.oneIn(2) {
		config.CandidateBSR = &mcast.CandidateBSR{Address: chaosSelf, Priority: 1}
		config.CandidateRPs = []mcast.CandidateRP{{Address: chaosSelf, Groups: []netip.Prefix{c.groups().Prefix}, Mode: "sparse"}}
	}
	var err error
	if c.engine, err = mcast.New(config); err != nil {
		t.Fatal(err)
	}
	for _, addr := range slices.Concat(chaosRoots, chaosSources) {
		c.routes[addr] = c.route()
	}
	for index := 1; index <= chaosLoopback; index++ {
		c.setLink(index)
	}
	return c
}

func (c *chaos) Watch(addr netip.Addr) mcast.Route {
	c.watched[addr] = true
	return c.routes[addr]
}

func (c *chaos) Unwatch(addr netip.Addr) { delete(c.watched, addr) }

func (c *chaos) flush() (deadline time.Duration) {
	out := c.engine.Flush()
	c.check(out)
	return out.Deadline
}

// check follows the changes to the table, and requires that the output is sound.
func (c *chaos) check(out mcast.Output) {
	for _, change := range out.FIB.Trees {
		if c.trees[change.ID] = change.Tree; change.Tree == nil {
			delete(c.trees, change.ID)
		}
	}
	for _, change := range out.FIB.Entries {
		if c.entries[change.Key] = change.Entry; change.Entry == nil {
			delete(c.entries, change.Key)
		}
	}
	for key, entry := range c.entries {
		if entry.Tree != 0 && c.trees[entry.Tree] == nil && (c.slice == 0 || out.Deadline > c.now) { // or a sweep is yet to reach it
			c.t.Fatalf("at %v the entry %v has lost its tree", c.now, key)
		}
	}
	for _, p := range out.Packets {
		if p.Protocol != wire.ProtocolPIM {
			continue
		}
		if _, err := wire.ParsePIM(p.Payload); err != nil || !p.Destination.IsValid() {
			c.t.Fatalf("at %v sent %+v: %v", c.now, p, err)
		}
	}
}

func oneOf[T any](c *chaos, choices ...T) T { return choices[c.IntN(len(choices))] }

func upTo[T any](c *chaos, most int, draw func() T) (list []T) {
	for range c.IntN(most + 1) {
		list = append(list, draw())
	}
	return list
}

func (c *chaos) oneIn(n int) bool             { return c.IntN(n) == 0 }
func (c *chaos) link() int                    { return 1 + c.IntN(chaosLinks) }
func (c *chaos) neighbor(link int) netip.Addr { return chaosAddr(link, oneOf(c, 1, 2, 9)) }
func (c *chaos) root() netip.Addr             { return oneOf(c, chaosRoots...) }
func (c *chaos) source() netip.Addr           { return oneOf(c, chaosSources...) }
func (c *chaos) sourceOrAll() netip.Addr      { return oneOf(c, c.source(), c.source(), netip.Addr{}) }

func (c *chaos) group() netip.Addr {
	return netip.MustParseAddr(oneOf(c, "239.1.1.1", "239.1.1.1", "238.1.1.1", "232.1.1.1"))
}

func (c *chaos) groups() wire.GroupRange {
	return wire.GroupRange{Prefix: netip.MustParsePrefix(oneOf(c, "224.0.0.0/4", "239.0.0.0/8", "239.1.1.1/32")), Bidir: c.oneIn(4), Zone: c.oneIn(8)}
}

func (c *chaos) hold() time.Duration {
	return oneOf(c, 0, 3*time.Second, 210*time.Second, 210*time.Second, wire.Forever)
}

func (c *chaos) metric() wire.Metric {
	return oneOf(c, wire.Metric{}, wire.Metric{Preference: 110, Metric: c.Uint32N(3)}, wire.Metric{Preference: 1<<31 - 1, Metric: 1<<32 - 1})
}

func (c *chaos) route() mcast.Route {
	route := mcast.Route{Preference: 110, Metric: c.Uint32N(3)}
	for range oneOf(c, 0, 1, 1, 1, 2) {
		link := c.link()
		route.Paths = append(route.Paths, mcast.Path{Interface: link, NextHop: oneOf(c, c.neighbor(link), c.neighbor(link), netip.Addr{})})
	}
	return route
}

func (c *chaos) multicast(link int, m wire.Message) {
	c.engine.Receive(mcast.Packet{
		Interface: link, Source: c.neighbor(link), Destination: netip.MustParseAddr("224.0.0.13"),
		Protocol: wire.ProtocolPIM, TTL: 1, Payload: m.Marshal(),
	})
}

func (c *chaos) unicast(m wire.Message) {
	c.engine.Receive(mcast.Packet{Interface: c.link(), Source: c.root(), Destination: chaosSelf, Protocol: wire.ProtocolPIM, TTL: 9, Payload: m.Marshal()})
}

func (c *chaos) hello() {
	link := c.link()
	c.multicast(link, &wire.Hello{
		HoldTime: c.hold(), DRPriority: new(c.Uint32N(2)), GenerationID: new(c.Uint32N(5) / 4), Bidir: !c.oneIn(5),
		Addresses: upTo(c, 1, func() netip.Addr { return c.neighbor(link) }),
	})
}

func (c *chaos) joinPrune() {
	entry := func() wire.Source {
		return oneOf(c, wire.Source{Addr: c.root(), Sparse: true, Wildcard: true, RPT: true}, wire.Source{Addr: c.source(), Sparse: true, RPT: c.oneIn(2)})
	}
	link := c.link()
	c.multicast(link, &wire.JoinPrune{
		Upstream: oneOf(c, chaosAddr(link, 5), chaosAddr(link, 5), c.neighbor(link)), HoldTime: c.hold(),
		Groups: []wire.GroupSet{{Group: netip.PrefixFrom(c.group(), 32), Joins: upTo(c, 3, entry), Prunes: upTo(c, 1, entry)}},
	})
}

func (c *chaos) assert() {
	c.multicast(c.link(), &wire.Assert{Group: c.group(), Source: c.sourceOrAll(), RPT: c.oneIn(2), Metric: c.metric()})
}

func (c *chaos) election() {
	c.multicast(c.link(), &wire.Election{Kind: oneOf(c, wire.Offer, wire.Winner), RP: c.root(), Metric: c.metric()})
}

func (c *chaos) datagram(source, group netip.Addr) []byte {
	return sim.Datagram(mcast.Packet{Source: source, Destination: group, Protocol: 17, TTL: 2, Payload: make([]byte, c.IntN(10))})
}

func (c *chaos) register() {
	source, group := c.source(), c.group()
	c.unicast(oneOf(c, wire.NullRegister(source, group), &wire.Register{Packet: c.datagram(source, group)}))
}

func (c *chaos) registerStop() {
	c.unicast(&wire.RegisterStop{Group: c.group(), Source: c.sourceOrAll()})
}

func (c *chaos) report() {
	kind := oneOf(c, wire.IsInclude, wire.IsExclude, wire.ToInclude, wire.ToExclude)
	link, m := c.link(), &wire.Report{Version: 3, Records: []wire.Record{{Type: kind, Group: c.group(), Sources: upTo(c, 2, c.source)}}}
	c.engine.Receive(mcast.Packet{
		Interface: link, Source: chaosAddr(link, 100), Destination: netip.MustParseAddr("224.0.0.22"),
		Protocol: wire.ProtocolIGMP, TTL: 1, Payload: m.Marshal(),
	})
}

func (c *chaos) data() {
	u := fib.Upcall{Interface: c.link(), Source: c.source(), Group: c.group()}
	if c.oneIn(2) {
		u.Packet = c.datagram(u.Source, u.Group)
	}
	c.engine.Upcall(u)
}

func (c *chaos) bootstrap() {
	m := &wire.Bootstrap{NoForward: c.oneIn(4), FragmentTag: uint16(c.IntN(3)), HashMaskLength: 30, Priority: uint8(c.IntN(3)), BSR: c.root()}
	m.Ranges = upTo(c, 2, func() wire.BootstrapRange {
		rps := upTo(c, 2, func() wire.BootstrapRP { return wire.BootstrapRP{Addr: c.root(), HoldTime: c.hold()} })
		return wire.BootstrapRange{Groups: c.groups(), Total: uint8(len(rps) + c.IntN(4)/3), RPs: rps}
	})
	link := c.link()
	if paths := c.routes[m.BSR].Paths; len(paths) > 0 {
		link = paths[0].Interface
	}
	c.multicast(link, m)
}

func (c *chaos) offer() {
	c.unicast(&wire.CandidateRP{RP: c.root(), HoldTime: c.hold(), Groups: upTo(c, 2, c.groups)})
}

func (c *chaos) changeLink() {
	if index := 1 + c.IntN(chaosLoopback); c.oneIn(6) {
		c.engine.RemoveInterface(index)
	} else {
		c.setLink(index)
	}
}

func (c *chaos) setLink(index int) {
	i := mcast.Interface{Index: index, Name: fmt.Sprint("eth", index), MTU: 1500, Loopback: index == chaosLoopback, Settings: mcast.DefaultSettings()}
	addrs := []netip.Addr{chaosAddr(index, 5), chaosAddr(index, 6)}
	if i.Loopback {
		addrs[0] = chaosSelf
		i.Settings.Joins = upTo(c, 1, func() mcast.Join { return mcast.Join{Group: c.group(), Source: c.source()} })
	}
	if c.oneIn(4) {
		i.Settings.DRPriority, i.Settings.IGMPVersion = c.Uint32N(3), 1+c.IntN(3)
		i.Settings.Boundaries = upTo(c, 1, func() netip.Prefix { return c.groups().Prefix })
		i.Settings.Neighbors = oneOf(c, nil, only(c.neighbor(index)))
	}
	for _, addr := range oneOf(c, addrs, addrs, addrs[:1], addrs[:1], addrs[:1], addrs[1:]) {
		i.Addresses = append(i.Addresses, netip.PrefixFrom(addr, 24))
	}
	if err := c.engine.SetInterface(i); err != nil {
		c.t.Fatal(err)
	}
}

// reconfigure is rare, so that state can build up between two.
func (c *chaos) reconfigure() {
	if !c.oneIn(3) {
		return
	}
	shared := func() string { return oneOf(c, "sparse", "sparse", "bidir", "bidir-ump") }
	config := mcast.Config{
		Ranges: upTo(c, 3, func() mcast.Range {
			if c.oneIn(5) {
				return mcast.Range{Groups: c.groups().Prefix, Mode: oneOf(c, "ssm", "dense")}
			} else if c.oneIn(4) {
				return mcast.Range{Groups: c.groups().Prefix, Mode: oneOf(c, "cbt", "nimpim"), RP: c.root()}
			}
			return mcast.Range{Groups: c.groups().Prefix, Mode: shared(), RP: c.root()}
		}),
		SSMMaps: upTo(c, 1, func() mcast.SSMMap {
			return mcast.SSMMap{Groups: c.groups().Prefix, Sources: chaosSources[:1+c.IntN(2)]}
		}),
		CandidateRPs: upTo(c, 2, func() mcast.CandidateRP {
			return mcast.CandidateRP{Address: c.root(), Groups: []netip.Prefix{c.groups().Prefix}, Mode: shared()}
		}),
		CandidateBSR: oneOf(c, nil, &mcast.CandidateBSR{Address: oneOf(c, chaosSelf, chaosAddr(1, 5)), Priority: uint8(c.IntN(3))}),
		Sparse:       mcast.Sparse{NeverSwitch: c.oneIn(3)}, OldRouter: c.oneIn(5), DraftTransition: c.oneIn(4), Slice: c.slice,
		Limits: mcast.Limits{Groups: c.IntN(3), Sources: c.IntN(3), Memberships: c.IntN(4), Neighbors: c.IntN(3), RPs: c.IntN(3)},
	}
	if err := c.engine.Reconfigure(config); err != nil {
		c.t.Fatal(err)
	}
}

func (c *chaos) changeRoute() {
	addr := oneOf(c, c.root(), c.source())
	c.routes[addr] = c.route()
	c.engine.SetRoute(addr, c.routes[addr])
}

// wait passes time in one leap, as after a stall.
func (c *chaos) wait() {
	most := oneOf(c, 100*time.Millisecond, time.Second, time.Second, 5*time.Second, 5*time.Second, 200*time.Second)
	c.now += time.Duration(c.Int64N(int64(most)))
	c.engine.Advance(c.now)
}

// expectRoutesInstalled lets the work end, and requires an entry for each route and for no other.
func (c *chaos) expectRoutesInstalled() {
	for deadline := c.now; deadline <= c.now; {
		deadline = c.flush()
	}
	missing := maps.Clone(c.entries)
	for _, route := range c.engine.Report(status.Routes).Routes {
		key := fib.Key{Source: route.Source, Group: route.Group}
		if delete(missing, key); c.entries[key] == nil {
			c.t.Errorf("no entry for the route %+v", route)
		}
	}
	if len(missing) > 0 {
		c.t.Errorf("no routes for the entries %v", missing)
	}
}

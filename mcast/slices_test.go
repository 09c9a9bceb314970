package mcast_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/wire"
)

// crowd is an engine with very many groups, whose members are on lan1, and whose RP and source are beyond up0 or up1.
type crowd struct {
	testing.TB
	*mcast.Engine
	config  mcast.Config
	mode    string
	groups  int
	now     time.Duration
	entries map[fib.Key]*fib.Entry
	// written and flushes count since the last event began, and longest is the slowest slice.
	written, flushes int
	longest          time.Duration
}

const (
	crowdUp0, crowdUp1, crowdLAN, crowdIdle = 1, 2, 3, 4
	// mostPerFlush is what the default slice allows: its timers, and twice its visits.
	mostPerFlush = 3 * 256
)

var crowdRP, crowdSource = netip.MustParseAddr("10.255.0.1"), netip.MustParseAddr("10.9.0.1")

func crowdRoute(index int) mcast.Route {
	return mcast.Route{Preference: 110, Metric: 1, Paths: []mcast.Path{{Interface: index, NextHop: chaosAddr(index, 1)}}}
}

func (*crowd) Watch(netip.Addr) mcast.Route { return crowdRoute(crowdUp0) }
func (*crowd) Unwatch(netip.Addr)           {}

func crowdRange(groups, mode string) mcast.Range {
	r := mcast.Range{Groups: netip.MustParsePrefix(groups), Mode: mode, RP: crowdRP}
	if mode == "ssm" || mode == "dense" {
		r.RP = netip.Addr{}
	}
	return r
}

func crowdGroup(i int) netip.Addr {
	return netip.AddrFrom4([4]byte{238, byte(i >> 16), byte(i >> 8), byte(i)})
}

func newCrowd(t testing.TB, mode string, groups int) *crowd {
	c := &crowd{TB: t, mode: mode, groups: groups, entries: map[fib.Key]*fib.Entry{}}
	c.config = mcast.Config{Ranges: []mcast.Range{crowdRange("238.0.0.0/8", mode)}, RIB: c}
	var err error
	if c.Engine, err = mcast.New(c.config); err != nil {
		t.Fatal(err)
	}
	for _, index := range []int{crowdUp0, crowdUp1, crowdLAN} {
		c.do(func() { c.link(index) })
	}
	c.do(func() { c.hello(crowdUp0, 1); c.hello(crowdUp1, 1) })
	c.wait(5 * time.Second)
	for i := range groups {
		record := wire.Record{Type: wire.IsExclude, Group: crowdGroup(i)}
		if mode == "ssm" {
			record.Type, record.Sources = wire.IsInclude, []netip.Addr{crowdSource}
		}
		c.hear(crowdLAN, 100, "224.0.0.22", wire.ProtocolIGMP, &wire.Report{Version: 3, Records: []wire.Record{record}})
		if mode == "dense" {
			c.Upcall(fib.Upcall{Interface: crowdUp0, Source: crowdSource, Group: crowdGroup(i)})
		}
		if i%100 == 0 {
			c.do(func() {})
		}
	}
	c.wait(2 * time.Second)
	return c
}

func (c *crowd) link(index int) {
	i := mcast.Interface{Index: index, Name: fmt.Sprint("eth", index), MTU: 1500, Settings: mcast.DefaultSettings()}
	if i.Addresses = []netip.Prefix{netip.PrefixFrom(chaosAddr(index, 5), 24)}; c.SetInterface(i) != nil {
		c.Fatal("the link was refused")
	}
}

func (c *crowd) hear(index, host int, to string, protocol int, m wire.Message) {
	c.Receive(mcast.Packet{Interface: index, Source: chaosAddr(index, host), Destination: netip.MustParseAddr(to), Protocol: protocol, TTL: 1, Payload: m.Marshal()})
}

func (c *crowd) hello(index int, generation uint32) {
	c.hear(index, 1, "224.0.0.13", wire.ProtocolPIM, &wire.Hello{HoldTime: wire.Forever, GenerationID: &generation, Bidir: true, UMP: true})
}

func (c *crowd) reload(ranges ...mcast.Range) {
	if c.config.Ranges = ranges; c.Reconfigure(c.config) != nil {
		c.Fatal("the configuration was refused")
	}
}

// do has an event handled to its end, and holds each slice to the bound.
func (c *crowd) do(event func()) (deadline time.Duration) {
	c.written, c.flushes = 0, 0
	for deadline = c.now; deadline <= c.now; event = func() {} {
		began := time.Now()
		c.Advance(c.now)
		event()
		out := c.Flush()
		c.longest, deadline = max(c.longest, time.Since(began)), out.Deadline
		if n := max(len(out.FIB.Entries), len(out.Packets)); n > mostPerFlush {
			c.Fatalf("one flush has %d entries and %d packets", len(out.FIB.Entries), len(out.Packets))
		}
		for _, change := range out.FIB.Entries {
			if c.entries[change.Key] = change.Entry; change.Entry == nil {
				delete(c.entries, change.Key)
			}
		}
		c.written, c.flushes = c.written+len(out.FIB.Entries), c.flushes+1
	}
	return deadline
}

func (c *crowd) wait(d time.Duration) {
	for end := c.now + d; c.now < end; {
		c.now = min(end, c.do(func() {}))
	}
	c.do(func() {})
}

// crowdEvents each concern all groups.
var crowdEvents = []struct {
	name string
	do   func(*crowd)
}{
	{"the route moves", func(c *crowd) {
		c.SetRoute(crowdRP, crowdRoute(crowdUp1))
		c.SetRoute(crowdSource, crowdRoute(crowdUp1))
	}},
	{"the neighbour restarts", func(c *crowd) { c.hello(crowdUp1, 2) }},
	{"the uplink goes", func(c *crowd) { c.RemoveInterface(crowdUp1) }},
	{"the mode changes", func(c *crowd) { c.reload(crowdRange("238.0.0.0/8", "bidir"), crowdRange("238.0.0.0/9", "sparse")) }},
	{"the members' link goes", func(c *crowd) { c.RemoveInterface(crowdLAN) }},
}

func TestNoEventIsHandledInOneGoBesideVeryManyGroups(t *testing.T) {
	for _, mode := range routedModes() {
		t.Run(mode, func(t *testing.T) {
			c := newCrowd(t, mode, 4000)
			if used := *c.Report(status.Limits).Limits[0].Used; used != c.groups {
				t.Fatalf("%d groups have state", used)
			}
			for _, event := range crowdEvents {
				c.do(func() { event.do(c) })
				if (event.name == "the mode changes" || event.name == "the members' link goes") && c.flushes < c.groups/mostPerFlush {
					t.Errorf("%s in %d slices", event.name, c.flushes)
				}
				c.wait(3 * time.Second)
			}
			if len(c.entries) > 3 {
				t.Errorf("%d entries are left", len(c.entries))
			}
		})
	}
}

func TestAnUnrelatedEventVisitsNoGroup(t *testing.T) {
	for _, mode := range routedModes() {
		c := newCrowd(t, mode, 4000)
		events := map[string]func(){"another range is added": func() { c.reload(c.config.Ranges[0], crowdRange("237.0.0.0/8", "sparse")) }}
		if mode != "nimpim" { // whose routes depend on every link
			events["an idle link flaps"] = func() { c.link(crowdIdle); c.RemoveInterface(crowdIdle) }
		}
		for name, event := range events {
			if c.do(event); c.flushes > 1 || c.written > 1 {
				t.Errorf("%s: %s, which takes %d slices and writes %d entries", mode, name, c.flushes, c.written)
			}
		}
	}
}

func TestAChangeOfModeGoesInSlicesBesideManyLinksWithFewMembers(t *testing.T) {
	const links, each = 100, 20
	c := newCrowd(t, "sparse", 0)
	for link := range links {
		c.do(func() {
			c.link(crowdIdle + link)
			for i := range each {
				record := wire.Record{Type: wire.IsExclude, Group: crowdGroup(link*each + i)}
				c.hear(crowdIdle+link, 100, "224.0.0.22", wire.ProtocolIGMP, &wire.Report{Version: 3, Records: []wire.Record{record}})
			}
		})
	}
	c.do(func() { c.reload() })
	if c.do(func() { c.reload(crowdRange("238.0.0.0/8", "sparse")) }); len(c.entries) != links*each+1 {
		t.Errorf("there are %d entries", len(c.entries))
	}
}

func TestHellosLeaveWhileASweepIsUnfinished(t *testing.T) {
	c := newCrowd(t, "sparse", 4000)
	c.RemoveInterface(crowdLAN)
	c.Flush()
	c.Advance(c.now + time.Minute)
	out := c.Flush()
	isHello := func(p mcast.Packet) bool { return p.Protocol == wire.ProtocolPIM && p.Payload[0] == 0x20 }
	if out.Deadline > c.now+time.Minute || !slices.ContainsFunc(out.Packets, isHello) {
		t.Errorf("the deadline is %v, and the packets are %v", out.Deadline, out.Packets)
	}
}

// BenchmarkLongestSlice reports the most that the engine does between two flushes, beside 100,000 groups.
func BenchmarkLongestSlice(b *testing.B) {
	for _, mode := range routedModes() {
		b.Run(mode, func(b *testing.B) {
			for b.Loop() {
				c := newCrowd(b, mode, 100_000)
				c.longest = 0
				for _, event := range crowdEvents {
					c.do(func() { event.do(c) })
					c.wait(3 * time.Second)
				}
				b.ReportMetric(c.longest.Seconds()*1000, "ms/slice")
			}
		})
	}
}

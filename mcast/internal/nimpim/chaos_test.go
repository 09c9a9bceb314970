package nimpim_test

import (
	"flag"
	"net/netip"
	"os"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/phloem-router/phloem/mcast/internal/nimpim/packet"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

// TestMain makes the property repeatable. Pass -rapid.seed=0 to vary it.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "253"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// A neighbour says whatever can be parsed, about the real routers and flows. Once it has gone, nothing of that may be left.
func TestTheTreesOutliveAConfusedNeighbour(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		r := newRig(t, "TS TA SB AB+ BC S+ C+").begin()
		r.join("C")
		p, stream := r.puppet("AB"), r.hosts["S"].Stream(group, 100, 20*time.Millisecond)
		addrs := []netip.Addr{p.addr, r.hosts["S"].Addr, r.hosts["AB"].Addr}
		for _, router := range r.Routers {
			addrs = append(addrs, router.Loopback.Addr())
			for _, port := range router.Ports {
				addrs = append(addrs, port.Addr)
			}
		}
		addr := func() netip.Addr { return rapid.SampledFrom(addrs).Draw(rt, "address") }
		number := func(low, high int) int { return rapid.IntRange(low, high).Draw(rt, "number") }
		onLAN := func() netip.Addr { return rapid.SampledFrom(p.link.Ports).Draw(rt, "port").Addr }
		for range number(1, 15) {
			q := p.request(packet.Code(number(1, 2)))[0]
			if number(0, 1) == 1 {
				q.Flow = packet.FlowID{Root: addrs[number(1, 3)], Group: group}
				q.Target = q.Flow.Root
			} else {
				q.Except = []netip.Addr{addr()}
			}
			q.Precedence, q.Serial, q.Exclude = uint8(number(0, 3)), uint32(number(0, 9)), []netip.Addr{addr()}
			q.Route = []packet.Hop{{Addr: onLAN(), Cost: 15}}
			for i := range number(0, 4) {
				q.Route = append(q.Route, packet.Hop{Addr: addr(), Cost: uint32(10 - i)})
			}
			reply := packet.Reply{Head: q.Head, To: onLAN(), Reason: packet.Reason(number(0, 5)), Path: []netip.Addr{addr(), addr()}, Exclude: q.Exclude}
			if reply.Code = packet.JoinRefuse; reply.Reason == 0 {
				reply.Code = packet.JoinAccept
			}
			p.say(packet.Message[packet.Request]{q})
			p.say(packet.Message[packet.Reply]{reply})
		}
		stream.Stop()
		p.say(packet.Message[packet.Greeting]{{Router: p.addr}})
		r.Listen = func(sim.Sent) {}
		r.Run(3 * time.Minute)
		stream = r.hosts["S"].Stream(group, 20, 20*time.Millisecond)
		r.settle()
		if err := stream.Check(r.Ranges[0].RP); err != nil {
			rt.Fatalf("%v\n%s", err, r.Describe())
		}
		r.hosts["C"].Leave(group)
		r.Run(10 * time.Minute)
		if err := r.CheckEmpty(); err != nil {
			rt.Fatal(err)
		}
	})
}

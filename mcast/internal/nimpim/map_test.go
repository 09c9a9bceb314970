package nimpim_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/nimpim/packet"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

// picture gives a router's map of the links, as "A10:BC" for a port of A that costs 10 and hears B and C.
func (r *rig) picture(letter rune) (ports []string) {
	for _, i := range r.state(letter).Map {
		if len(i.Networks) > 0 {
			ports = append(ports, fmt.Sprintf("%s%d:%s", r.letters(i.Router), i.Cost, r.letters(i.Peers...)))
		}
	}
	return ports
}

func TestEveryRouterLearnsTheMapThoughHalfOfItsUpdatesAreLost(t *testing.T) {
	r := newRig(t, "AB BCD DE")
	r.cost('C', "BCD", 7)
	count := 0
	r.Block = func(s sim.Sent, _ *sim.Router) bool {
		if s.Packet.Protocol == packet.Protocol {
			count++
		}
		return s.Packet.Protocol == packet.Protocol && count%4 < 2
	}
	r.begin().Run(40 * time.Second)
	for _, letter := range "ABCDE" {
		r.want(string(letter)+"'s map", r.picture(letter), "[A10:B B10:A B10:CD C7:BD D10:BC D10:E E10:D]")
	}
	r.Block, r.Trace = nil, nil
	r.Run(10 * time.Second)
	r.Trace = nil
	r.Run(time.Minute)
	for _, s := range r.Trace {
		if m, _ := packet.Parse(s.Packet.Payload); s.Packet.Protocol == packet.Protocol && m.Name() != "greeting" {
			t.Fatalf("a %s is sent at rest", m.Name())
		}
	}
}

func TestARouterThatRestartsOutbidsItsOldRecords(t *testing.T) {
	r := newRig(t, "AB BC C").begin()
	for cost := range uint16(5) {
		r.cost('C', "BC", 20+cost)
		r.reload('C')
	}
	r.routers['C'].Crash()
	r.cost('C', "BC", 3)
	r.links["C"].SetUp(false)
	r.begin()
	r.want("A's map", r.picture('A'), "[A10:B B10:A B10:C C3:B]")
}

func TestTheRecordsOfADeadRouterLeadNowhereAndAgeOut(t *testing.T) {
	r := newRig(t, "AB BC").begin()
	r.routers['C'].Crash()
	r.Run(2 * time.Minute)
	for _, i := range r.state('A').Map {
		r.want(r.letters(i.Router)+" is reachable", i.Reachable, i.Router != r.id('C'))
	}
	r.want("A's map", r.picture('A'), "[A10:B B10:A B10: C10:B]")
	r.Listen = func(sim.Sent) {}
	r.Run(2 * time.Hour)
	r.want("A's map", r.picture('A'), "[A10:B B10:A B10:]")
}

func TestTheMapIsBoundedAndFillsWhenTheBoundIsRaised(t *testing.T) {
	r := newRig(t, "AB BC CD")
	r.config['A'] = func(c *mcast.Config) { c.Nimpim.MapSize = 3 }
	r.begin()
	r.want("A's own two records and three more", len(r.state('A').Map), 5)
	r.want("refusals are counted", r.state('A').Refused > 0 && r.dropped('A', "map-limit") > 0, true)
	r.config['A'] = nil
	r.reload('A')
	r.want("A's map", r.picture('A'), r.picture('D'))
}

func TestAFalseRecordOfARouterIsCorrected(t *testing.T) {
	r := newRig(t, "AB BC A").begin()
	p := r.puppet("A")
	r.settle()
	before := r.picture('B')
	lie := packet.Interface{Cost: 1, Addresses: []netip.Addr{r.id('C')}, Networks: []netip.Prefix{r.links["A"].Prefix}}
	p.say(packet.Message[packet.Record]{
		{Key: packet.Key{Router: r.id('C'), Index: 2}, Sequence: 1000, Lifetime: time.Hour, Interface: lie},
		{Key: packet.Key{Router: r.id('C'), Index: 99}, Sequence: 1, Lifetime: time.Hour, Interface: lie},
	})
	r.want("the record spreads", slices.Contains(r.picture('B'), "C1:"), true)
	r.settle()
	r.want("B's map", r.picture('B'), before)
}

func TestANewRouterIDReplacesTheOld(t *testing.T) {
	r := newRig(t, "TA T+ A+").begin()
	r.want("the RP's ID, which is not the RP's address", r.state('T').Router, r.port('T', "TA").Addr)
	r.join("A")
	r.config['A'] = func(c *mcast.Config) { c.Nimpim.RouterID = netip.MustParseAddr("192.0.2.1") }
	r.reload('A')
	r.want("T's map", r.picture('T'), "[T10:? T10: ?10:T ?10:]")
	r.send("T", "A")
}

func TestMessagesFromStrangersAreDropped(t *testing.T) {
	r := newRig(t, "TA").begin()
	p := puppet{r, r.links["TA"], r.links["TA"].Phantom()}
	join := p.request(packet.Join, r.port('T', "TA"))
	p.say(join)
	r.want("from no PIM neighbour", r.dropped('T', "not-a-neighbor"), 1)
	r.puppet("TA").say(packet.Message[packet.Greeting]{{Router: p.addr}})
	p.say(join)
	r.want("after a goodbye", r.dropped('T', "not-a-peer"), 1)
	r.puppet("TA").link.Inject(mcast.Packet{Source: p.addr, Destination: r.port('T', "TA").Addr, Protocol: packet.Protocol, Payload: join.Marshal()})
	r.settle()
	r.want("by unicast", r.dropped('T', "wrong-destination"), 1)
	r.want("flows", r.routers['T'].Report(status.Nimpim).Nimpim.Flows, "[]")
}

package mcast_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

// In these stories an old router's Join gives a source a second way to a link.

// The old r4 joins through the old r2, which is on the source's link beside the DR.
func TestASourceDoesNotGoUpstreamOntoALinkThatAnOldRouterBringsItTo(t *testing.T) {
	m := newMixture(t, "bidir-ump")
	r := m.add("nono")
	lan := m.AddLink(r...)
	source := m.AddLink(r[1], r[2]).AddHost(3)
	r[3].On(lan).Pin(source.Addr, r[1].On(lan).Addr, 20)
	m.begin(r[0], m.AddLink(r[0]).AddHost(3), m.AddLink(r[3]).AddHost(3))
	m.slowly(source)
}

// The RP's Join goes from r2 by the old r3, so the first hop r4 never hears of it.
func TestARouterStopsRelayingASourceThatComesUpstreamToItAnyway(t *testing.T) {
	for _, kinds := range []string{"onon", "nnono"} {
		bothModes(t, func(m *mixture) {
			r := m.add(kinds)
			m.AddLink(r[0], r[1])
			side := m.AddLink(r[1], r[2])
			m.AddLink(r[1], r[3])
			source := m.AddLink(r[2], r[3]).AddHost(3)
			r[1].On(side).Pin(source.Addr, r[2].On(side).Addr, 10)
			joiner := r[0]
			if len(r) > 4 { // an old last hop joins, and r2 is no border
				joiner = r[4]
				m.AddLink(r[0], joiner)
				shortcut := m.AddLink(r[1], joiner)
				joiner.On(shortcut).Pin(source.Addr, r[1].On(shortcut).Addr, 20)
			}
			member := m.AddLink(joiner).AddHost(3)
			m.begin(r[0], m.AddLink(r[3]).AddHost(3))
			member.Filter(group, true, source)
			m.Run(5 * time.Second)
			m.slowly(source)
		})
	}
}

// The old r2 asks the first hop r3 for the source on the LAN that it goes upstream across,
// until the old r4's Join makes r3 relay it.
func TestAJoinOnTheUpstreamLinkCountsOnceTheSourceNoLongerGoesUpstream(t *testing.T) {
	m := newMixture(t, "bidir-ump")
	r := m.add("nono")
	m.AddLink(r[0], r[1], r[2])
	m.AddLink(r[2], r[3])
	source, early, late := m.AddLink(r[2]).AddHost(3), m.AddLink(r[1]).AddHost(3), m.AddLink(r[3]).AddHost(3)
	m.begin(r[0])
	early.Filter(group, true, source)
	m.exact(m.stream(source, 5*time.Second))
	late.Filter(group, true, source)
	m.Run(time.Second)
	m.exact(m.stream(source, 70*time.Second))
}

// The old r2 gets the source from the RP by a link of its own, and is the LAN's DR.
func TestANewRPWinsAnAssertByItsOwnMetric(t *testing.T) {
	bothModes(t, func(m *mixture) {
		r := m.add("noo")
		m.AddLink(r[0], r[1])
		lan := m.AddLink(r[0], r[2], r[1])
		r[1].On(lan).SetCost(30)
		r[0].On(lan).SetCost(30)
		r[2].On(lan).SetCost(5)
		source, beside, below := m.AddLink(r[0]).AddHost(3), lan.AddHost(3), m.AddLink(r[2]).AddHost(3)
		m.begin(r[0])
		beside.Filter(group, true, source)
		below.Filter(group, true, source)
		m.Run(time.Second)
		m.slowly(source)
	})
}

// The old r3 is on the source's link and the LAN's DR, so it needs no Join.
func TestASourceDoesNotGoUpstreamOntoALinkWhereAnOldRouterHasAssertedForIt(t *testing.T) {
	m := newMixture(t, "bidir-ump")
	r := m.add("nnon")
	lan := m.AddLink(r[0], r[1], r[2], r[3])
	source, asker := m.AddLink(r[2], r[1]).AddHost(3), m.AddLink(r[0]).AddHost(3)
	m.begin(r[0], asker, lan.AddHost(3))
	// A Join that r2 does not hear sets r3 forwarding, and the member keeps it so.
	m.Block = func(s sim.Sent, to *sim.Router) bool { return to == r[1] && s.Message.Name() == "join-prune" }
	lan.Inject(mcast.Packet{
		Source: r[3].On(lan).Addr, Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, TTL: 1,
		Payload: (&wire.JoinPrune{Upstream: r[2].On(lan).Addr, HoldTime: time.Minute, Groups: []wire.GroupSet{{
			Group: netip.PrefixFrom(group, 32), Joins: []wire.Source{{Addr: source.Addr, Sparse: true}},
		}}}).Marshal(),
	})
	m.slowly(source)
}

// The old r3 hides the Join from the first hop, but r2 has it from the new r5, which
// lets nothing go upstream. So r2 has to Register.
func TestARelayThatEndsEarlyRegistersTheSource(t *testing.T) {
	bothModes(t, func(m *mixture) {
		r := m.add("nnonno")
		m.AddLink(r[0], r[4])
		m.AddLink(r[4], r[1])
		side := m.AddLink(r[1], r[2])
		m.AddLink(r[1], r[3])
		m.AddLink(r[4], r[5])
		source, member := m.AddLink(r[2], r[3]).AddHost(3), m.AddLink(r[5]).AddHost(3)
		r[1].On(side).Pin(source.Addr, r[2].On(side).Addr, 10)
		m.begin(r[0], m.AddLink(r[0]).AddHost(3), m.AddLink(r[3]).AddHost(3))
		member.Filter(group, true, source)
		m.Run(5 * time.Second)
		m.slowly(source)
	})
}

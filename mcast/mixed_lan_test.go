package mcast_test

import (
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

func TestOnALANWithAnOldRouterTheDRAloneServesTheHosts(t *testing.T) {
	for _, kinds := range []string{"nfn", "nnf", "ffn", "fnf"} {
		bothModes(t, func(m *mixture) {
			r := m.add(kinds)
			m.AddLink(r[0], r[1])
			m.AddLink(r[0], r[2])
			lan := m.AddLink(r[1], r[2])
			near, far := lan.AddHost(3), m.AddLink(r[0]).AddHost(3)
			m.begin(r[0], near, far)
			m.exact(m.stream(far, 5*time.Second))
			m.want(kinds+": forwarders", []string{m.carried(r[1], lan), m.carried(r[2], lan)}, "[- native]")
			m.settled(near)
		})
	}
}

// A standoff is a LAN on which the old DR r3 serves a member, and r4 joins through
// the new r2.
type standoff struct {
	*mixture
	r                 []*sim.Router
	lan               *sim.Link
	top, beside, deep *sim.Host
}

func (m *mixture) standoff(kinds string) *standoff {
	r := m.add(kinds)
	m.AddLink(r[0], r[1])
	r[2].On(m.AddLink(r[0], r[2])).SetCost(15)
	v := &standoff{mixture: m, r: r, lan: m.AddLink(r[1], r[3], r[2])}
	v.top, v.beside, v.deep = m.AddLink(r[0]).AddHost(3), v.lan.AddHost(3), m.AddLink(r[3]).AddHost(3)
	configure := r[2].Configure
	r[2].Configure = func(c *mcast.Config) {
		configure(c)
		c.Sparse.NeverSwitch = true
	}
	m.begin(r[0], v.top, v.beside, v.deep)
	return v
}

func TestATransitLANHasOneForwarderWhetherOrNotTheOldOneHeedsAsserts(t *testing.T) {
	// r2 has the better metric.
	for kinds, forwarders := range map[string]string{"nnon": "[native -]", "nnfn": "[- native]"} {
		bothModes(t, func(m *mixture) {
			v := m.standoff(kinds)
			m.settled(v.top)
			m.want(kinds+": forwarders", []string{m.carried(v.r[1], v.lan), m.carried(v.r[2], v.lan)}, forwarders)

			// What goes upstream from below must not come back by the old router either.
			m.stream(v.deep, time.Second)
			m.exact(m.stream(v.deep, 10*time.Second))
		})
	}
}

func TestTheNewRouterResumesWhenTheOldOneThatItYieldedToStops(t *testing.T) {
	bothModes(t, func(m *mixture) {
		v := m.standoff("nnfn")
		m.settled(v.top)
		m.Run(time.Minute)
		m.exact(m.stream(v.top, time.Second)) // a pause is not taken for its stopping

		v.beside.Leave(group)
		lost, duplicates := m.stream(v.top, 10*time.Second).On(v.deep.Link)
		if lost > 2*20 || duplicates > 0 {
			t.Errorf("%d packets lost, which is more than 2 s, or %d repeated", lost, duplicates)
		}
		m.exact(m.stream(v.top, time.Second))
		m.want("(S,G) state", sourcesAt(v.r[1]), "[]")
	})
}

func TestAnOldSiblingsPruneDoesNotTakeASourceFromANewRouter(t *testing.T) {
	bothModes(t, func(m *mixture) {
		r := m.add("oono")
		lan := m.AddLink(r[0], r[2], r[3])
		m.AddLink(r[0], r[1])
		m.AddLink(r[1], r[3])
		source := m.AddLink(r[1]).AddHost(3)
		m.begin(r[0], m.AddLink(r[2]).AddHost(3), m.AddLink(r[3]).AddHost(3))
		m.settled(source)
		m.want("r4 has pruned", slices.ContainsFunc(m.sent(lan, "join-prune"), isPrune), true)
	})
}

func TestAnOldDRStillMakesABorderAfterTheNeighbourIsUpgraded(t *testing.T) {
	for _, first := range "nf" {
		t.Run("r2-began-as-"+string(first), func(t *testing.T) {
			m := newMixture(t, "bidir-ump")
			v := m.standoff("n" + string(first) + "fn")
			v.deep.Leave(group)
			m.Run(5 * time.Second)
			v.r[1].Crash()
			m.become(v.r[1], 'n')
			v.r[1].Start()
			m.Run(30 * time.Second)
			m.lasting(v.deep, 200*time.Second)
		})
	}
}

// The old r5 joins through the old r3, and the sender's r4 names the new r2.
func TestAJoinToAnOldRouterOnTheLANMakesABorder(t *testing.T) {
	m := newMixture(t, "bidir-ump")
	r := m.add("nnfnf")
	m.AddLink(r[0], r[1])
	m.AddLink(r[0], r[2])
	lan := m.AddLink(r[1:]...)
	r[4].On(lan).Pin(r[0].Loopback.Addr(), r[2].On(lan).Addr, 20)
	source := m.AddLink(r[3]).AddHost(3)
	r[4].Configure = func(c *mcast.Config) { c.OldRouter, c.Sparse.NeverSwitch = true, true }
	m.begin(r[0], m.AddLink(r[4]).AddHost(3))
	m.exact(m.stream(source, 5*time.Second))
	m.want("Registers", m.registrars(), "r4")
}

func TestTheLoserOfAnAssertResumesWhenTheWinnerDies(t *testing.T) {
	bothModes(t, func(m *mixture) {
		r := m.add("nnoo")
		m.AddLink(r[0], r[2])
		r[1].On(m.AddLink(r[0], r[1])).SetCost(15)
		lan := m.AddLink(r[2], r[3], r[1]) // r2 is DR, and r4 joins through r3, which has the better metric
		source := m.AddLink(r[0]).AddHost(3)
		r[3].Configure = func(c *mcast.Config) { c.OldRouter, c.Sparse.NeverSwitch = true, true }
		m.begin(r[0], lan.AddHost(3), m.AddLink(r[3]).AddHost(3))
		m.settled(source)
		m.want("the loser", m.carried(r[1], lan), "-")

		r[3].Crash()
		r[2].Crash()
		m.stream(source, 106*time.Second) // its hold time
		s := m.stream(source, time.Second)
		lost, duplicates := s.On(lan)
		m.want("lost and repeated", []int{lost, duplicates}, "[0 0]")
	})
}

// The RP has the source only from the old r3's Registers.
func TestANewRPResumesWhenTheRouterThatItYieldedToStops(t *testing.T) {
	bothModes(t, func(m *mixture) {
		r := m.add("nfon")
		m.AddLink(r[0], r[1])
		m.AddLink(r[0], r[2])
		lan := m.AddLink(r[0], r[3], r[1])
		r[1].On(lan).SetCost(30)
		r[1].Configure = func(c *mcast.Config) { c.OldRouter, c.Sparse.NeverSwitch = true, true }
		source, beside, deep := m.AddLink(r[2]).AddHost(3), lan.AddHost(3), m.AddLink(r[3]).AddHost(3)
		m.begin(r[0], beside, deep)
		m.lasting(source, time.Second)
		m.want("the RP's part on the LAN", m.carried(r[0], lan), "-")
		beside.Leave(group)
		m.lasting(source, 10*time.Second)
	})
}

func TestAYieldOutlastsAPauseThoughTheOldRouterIsAhead(t *testing.T) {
	bothModes(t, func(m *mixture) {
		v := m.standoff("nnfn")
		v.r[1].Ports[0].Link.SetDelay(50 * time.Millisecond)
		m.lasting(v.top, time.Second)
		m.Run(5 * time.Second)
		// The old router's second packet comes just before the new one looks again.
		pair := v.top.Stream(group, 2, 980*time.Millisecond)
		m.Run(5 * time.Second)
		m.exact(pair)
		m.want("sources left to the old router", len(sourcesAt(v.r[1])), 1)
	})
}

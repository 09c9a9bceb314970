package mcast_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A chain is the UMP draft's table: the RP r1, r2 in the middle, and the DR r3.
type chain struct {
	*mixture
	root, middle, dr *sim.Router
	upper, lower     *sim.Link
	source           *sim.Host
	receivers        []*sim.Host
}

func (m *mixture) chain(kinds string) *chain {
	r := m.add(kinds)
	c := &chain{mixture: m, root: r[0], middle: r[1], dr: r[2], upper: m.AddLink(r[0], r[1]), lower: m.AddLink(r[1], r[2])}
	c.source = m.AddLink(c.dr).AddHost(3)
	for _, each := range r {
		c.receivers = append(c.receivers, m.AddLink(each).AddHost(3))
	}
	return c
}

func TestTheDraftsEightCases(t *testing.T) {
	for _, c := range []struct {
		number int
		kinds  string
		draft  bool
		// What r3 and r2 send upward, who Registers, and the new routers with (S,G) state.
		lower, upper, registers, state string
	}{
		{2, "oon", true, "-", "-", "r3", "r3"},
		{3, "ono", true, "-", "-", "r3", ""},
		{4, "onn", true, "ump:r2", "-", "r2", "r2"},
		{5, "nnn", true, "ump:r2", "ump:r1", "", ""},
		{6, "nno", true, "-", "-", "r3", ""},
		{7, "non", true, "-", "-", "r3", "r3"},
		{8, "noo", true, "native", "-", "r3", ""}, // r2's own receiver has switched

		{1, "fff", false, "native", "native", "", ""},
		{2, "ffn", false, "native", "native", "", "r3"},
		{3, "fnf", false, "native", "native", "", "r2"},
		{4, "fnn", false, "ump:r2", "native", "", "r2"},
		{5, "nnn", false, "ump:r2", "ump:r1", "", ""},
		{6, "nnf", false, "-", "-", "r3", ""},
		{7, "nfn", false, "native", "-", "r3", "r3"},
		{8, "nff", false, "native", "-", "r3", ""},
	} {
		t.Run(fmt.Sprintf("case-%d-draft-%t", c.number, c.draft), func(t *testing.T) {
			bothModes(t, func(m *mixture) {
				m.draft = c.draft
				chain := m.chain(c.kinds)
				m.begin(chain.root, chain.receivers...)
				m.settled(chain.source)
				way := func(way string) string {
					if m.mode == "bidir" && strings.HasPrefix(way, "ump") {
						return "native"
					}
					return way
				}
				m.want("from the DR", m.carried(chain.dr, chain.lower), way(c.lower))
				m.want("from the middle", m.carried(chain.middle, chain.upper), way(c.upper))
				m.want("Registers", m.registrars(), c.registers)
				var stateful []string
				for i, r := range m.Routers {
					if c.kinds[i] == 'n' && len(sourcesAt(r)) > 0 {
						stateful = append(stateful, r.Name)
					}
				}
				m.want("(S,G) state", strings.Join(stateful, " "), c.state)
				for _, s := range m.sent(nil, "register") {
					if fib.UMP(s.Message.(*wire.Register).Packet).IsValid() {
						t.Fatal("a Register holds a UMP option")
					}
				}
			})
		})
	}
}

func TestNoFirstPacketIsLostUnlessTheRPThrowsItAway(t *testing.T) {
	for _, kinds := range []string{"oon", "ono", "onn", "nnn", "nno", "non", "noo"} {
		bothModes(t, func(m *mixture) {
			m.draft = true
			c := m.chain(kinds)
			m.begin(c.root, c.receivers...)
			for range 3 { // bursts, with pauses that are shorter and longer than any timer
				s := m.stream(c.source, 300*time.Millisecond)
				for _, h := range c.receivers {
					lost, duplicates := s.On(h.Link)
					m.want(kinds+": "+h.Name+" lost and repeated", []int{lost, duplicates}, []int{0, 0})
				}
				m.Run(m.Now() * 5)
			}
		})
	}
}

func TestTheLetterOfTheDraftDeliversNothingThroughAnRPLikeFRR(t *testing.T) {
	bothModes(t, func(m *mixture) {
		m.draft = true
		c := m.chain("fnn")
		m.begin(c.root, c.receivers...)
		s := m.stream(c.source, 5*time.Second)
		for i, want := range []int{len(s.Packets), 0, 0} {
			lost, _ := s.On(c.receivers[i].Link)
			m.want("lost at "+m.Routers[i].Name, lost, want)
		}
		m.want("Joins refused", dropped(c.middle, "pim", "source-in-bidir-range") > 0, true)
	})
}

func TestANewRPStopsRegistersOnlyWhileThereAreNoMembers(t *testing.T) {
	bothModes(t, func(m *mixture) {
		c := m.chain("non")
		m.begin(c.root)
		m.stream(c.source, time.Second)
		m.want("Registers and Register-Stops", []int{len(m.sent(nil, "register")), len(m.sent(nil, "register-stop"))}, []int{1, 1})

		c.receivers[0].Join(group)
		m.stream(c.source, 90*time.Second) // the longest that a Register-Stop holds
		m.exact(m.stream(c.source, 100*time.Second))
		m.want("Register-Stops", len(m.sent(nil, "register-stop")), 0)
		m.want("(S,G) state at the RP", sourcesAt(c.root), "[]")
	})
}

func TestSourceStateGoesWhenTheOldNeighbourIsUpgraded(t *testing.T) {
	bothModes(t, func(m *mixture) {
		c := m.chain("fff")
		m.begin(c.root, c.receivers...)
		for i, r := range []*sim.Router{c.dr, c.middle, c.root} {
			m.settled(c.source)
			r.Crash()
			m.become(r, 'n')
			r.Start()
			m.stream(c.source, 15*time.Second) // hosts take 10 s to answer a new querier
			m.exact(m.stream(c.source, time.Second))
			if i == 2 {
				m.want("Registers", m.registrars(), "")
				m.want("(S,G) state", slices.Concat(sourcesAt(c.root), sourcesAt(c.middle), sourcesAt(c.dr)), "[]")
			}
		}
	})
}

// A diamond has the RP r1, then r2 and r3 side by side, and r4 with the source.
func (m *mixture) diamond(kinds string) (r []*sim.Router, source *sim.Host, left, right *sim.Link) {
	r = m.add(kinds)
	m.AddLink(r[0], r[1])
	m.AddLink(r[0], r[2])
	return r, m.AddLink(r[3]).AddHost(3), m.AddLink(r[1], r[3]), m.AddLink(r[2], r[3])
}

func TestSourceStateGoesWhenTheRouteTurnsToANewNeighbour(t *testing.T) {
	bothModes(t, func(m *mixture) {
		r, source, viaOld, viaNew := m.diamond("nonn")
		r[3].On(viaNew).SetCost(20)
		m.begin(r[0], m.AddLink(r[0]).AddHost(3))
		m.settled(source)
		m.want("(S,G) entries at the border", len(sourcesAt(r[3])), 1)

		r[3].On(viaOld).SetCost(30)
		m.stream(source, 300*time.Millisecond)
		m.want("(S,G) state", sourcesAt(r[3]), "[]")
		m.exact(m.stream(source, time.Second))
		m.want("Registers", m.registrars(), "")
	})
}

func TestAnRPsJoinNeedNotComeByThePathOfUpstreamPackets(t *testing.T) {
	for _, kinds := range []string{"fffn", "fnnn", "ffnn", "fnfn", "fnnf"} {
		bothModes(t, func(m *mixture) {
			r, source, left, right := m.diamond(kinds)
			r[3].On(right).SetCost(20)
			r[1].On(left).SetCost(20)
			var members []*sim.Host
			for _, each := range r {
				members = append(members, m.AddLink(each).AddHost(3))
			}
			m.begin(r[0], members...)
			m.stream(source, 3*time.Second) // a border takes that long to see that the source has moved
			m.settled(source)
		})
	}
}

func TestAnOldLastHopMaySwitchToALinkOffTheSharedTree(t *testing.T) {
	bothModes(t, func(m *mixture) {
		r := m.add("nnf")
		m.AddLink(r[0], r[1])
		m.AddLink(r[0], r[2])
		side, source := m.AddLink(r[1], r[2]), m.AddLink(r[1]).AddHost(3)
		near, far := m.AddLink(r[0]).AddHost(3), m.AddLink(r[2]).AddHost(3)
		m.begin(r[0], near, far)
		m.settled(source)
		m.want("on the side link", m.carried(r[1], side), "native")

		far.Leave(group)
		m.stream(source, 5*time.Second)
		m.exact(m.stream(source, time.Second))
		m.want("state and Registers once it has left", []any{sourcesAt(r[1]), m.registrars()}, "[[] ]")
	})
}

func TestARegisterForAnotherRPOrWithABadPacketIsRefused(t *testing.T) {
	bothModes(t, func(m *mixture) {
		c := m.chain("nno")
		m.begin(c.root, c.receivers...)
		register := func(to netip.Addr, ttl int, damage byte) {
			packet := sim.Datagram(mcast.Packet{Source: c.source.Addr, Destination: group, Protocol: 17, TTL: ttl, Payload: make([]byte, 12)})
			packet[4] ^= damage
			c.upper.Inject(mcast.Packet{
				Source: c.middle.On(c.upper).Addr, Destination: to, Protocol: wire.ProtocolPIM, Payload: (&wire.Register{Packet: packet}).Marshal(),
			})
			m.Run(time.Second)
		}
		register(c.root.On(c.upper).Addr, 9, 0)
		register(m.rp, 1, 0)
		register(m.rp, 9, 1)
		for _, reason := range []string{"not-the-rp", "ttl-expired", "bad-payload"} {
			m.want(reason, dropped(c.root, "pim", reason), 1)
		}
		m.want("frames", len(m.frames), 0)
	})
}

// An RP that forwards Registers sends the source down the shared tree while its Join draws it through the middle.
func TestARouterThatRelaysAJoinLosesAndRepeatsNothingAsTheSourceChangesTrees(t *testing.T) {
	for seed := range uint64(8) { // which decides how long each engine takes over a packet, and so which copy is first
		bothModes(t, func(m *mixture) {
			m.Network = sim.New(seed)
			r := m.add("ono")
			root, middle, dr := r[0], r[1], r[2]
			m.AddLink(root, middle).SetDelay(10 * time.Microsecond)
			m.AddLink(middle, dr)
			source, member := m.AddLink(dr).AddHost(3), m.AddLink(middle).AddHost(3)
			m.begin(root, member)
			s := source.Stream(group, 2000, 200*time.Microsecond)
			m.Run(3 * time.Second)
			lost, duplicates := s.On(member.Link)
			m.want("lost and repeated", []int{lost, duplicates}, []int{0, 0})
			m.exact(m.stream(source, 5*time.Second))
		})
	}
}

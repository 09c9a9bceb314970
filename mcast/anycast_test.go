package mcast_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

// An anycastNet has two RPs between a first hop and a last hop. The first hop prefers the left one, and the last hop the right.
type anycastNet struct {
	*story
	group                    netip.Addr
	first, left, right, last *sim.Router
	between                  *sim.Link
	source, atLeft, member   *sim.Host
}

func inBothFamilies(t *testing.T, test func(*testing.T, func(seed uint64) *sim.Network)) {
	t.Run("ipv4", func(t *testing.T) { test(t, sim.New) })
	t.Run("ipv6", func(t *testing.T) { test(t, sim.NewIPv6) })
}

func newAnycastNet(t *testing.T, network *sim.Network) *anycastNet {
	n := &anycastNet{story: &story{Network: network, t: t}, group: network.Addr(group)}
	n.Counts = true
	n.first, n.left, n.right, n.last = n.AddRouter(), n.AddRouter(), n.AddRouter(), n.AddRouter()
	n.AddLink(n.first, n.left)
	n.between = n.AddLink(n.left, n.right)
	n.AddLink(n.right, n.last)
	n.source, n.atLeft, n.member = n.AddLink(n.first).AddHost(3), n.AddLink(n.left).AddHost(3), n.AddLink(n.last).AddHost(3)
	n.share(n.left, n.right)
	return n
}

// share makes a set of some routers, which is the RP of every group.
func (s *story) share(rps ...*sim.Router) {
	s.rp = s.Addr(ip("10.254.0.1"))
	s.Ranges = []mcast.Range{{Groups: s.Prefix(prefix("239.0.0.0/8")), Mode: "sparse", RP: s.rp}}
	set := mcast.AnycastRP{RP: s.rp}
	for _, r := range rps {
		set.Members = append(set.Members, r.Loopback.Addr())
		r.Claim(s.rp)
		r.Configure = func(c *mcast.Config) { c.AnycastRPs = []mcast.AnycastRP{set} }
	}
}

func (n *anycastNet) begin() *anycastNet {
	n.story.begin(n.rp)
	return n
}

func (n *anycastNet) join(h *sim.Host) {
	h.Join(n.group)
	n.Run(time.Second)
}

func (n *anycastNet) causes(r *sim.Router) (causes []string) {
	for _, p := range r.Explain(n.group, netip.Addr{}).Problems {
		causes = append(causes, p.Cause)
	}
	return causes
}

func memberStates(r *sim.Router) (states []string) {
	for _, m := range r.Report(status.AnycastRP).AnycastRP {
		states = append(states, m.State)
	}
	return states
}

func TestNoPacketIsLostBetweenAnycastRPs(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, network func(uint64) *sim.Network) {
		for variant := range 16 {
			atRP, never, slow, wantedAtFirst := variant&1 != 0, variant&2 != 0, variant&4 != 0, variant&8 != 0
			t.Run(fmt.Sprintf("source at the RP %t, never switch %t, slow link %t, members at both %t", atRP, never, slow, wantedAtFirst), func(t *testing.T) {
				n := newAnycastNet(t, network(1))
				wanted, source := []*sim.Link{n.member.Link}, n.source
				if n.Sparse.NeverSwitch = never; slow {
					n.between.SetDelay(120 * time.Millisecond)
				}
				n.begin().join(n.member)
				if atRP {
					source, n.atLeft = n.atLeft, n.source
				}
				if wantedAtFirst {
					n.join(n.atLeft)
					wanted = append(wanted, n.atLeft.Link)
				}
				n.wantOnce(n.stream(source, n.group, 3*time.Second, 5*time.Millisecond), wanted...)

				n.Trace = nil
				n.wantOnce(n.stream(source, n.group, 500*time.Millisecond, 10*time.Millisecond), wanted...)
				copies := slices.DeleteFunc(n.sent(nil, "register"), func(s sim.Sent) bool { return s.Packet.Destination == n.rp })
				if got := memberStates(n.left); !never && len(copies) > 0 || !slices.Equal(got, []string{"self", "up"}) || n.causes(n.left) != nil {
					t.Errorf("%d Registers were still copied, the members are %v, and the problems %v", len(copies), got, n.causes(n.left))
				}
			})
		}
	})
}

func TestAMemberOfAnAnycastRPKnowsASourceForAsLongAsItSends(t *testing.T) {
	for _, atRP := range []bool{false, true} {
		for _, never := range []bool{false, true} {
			n := newAnycastNet(t, sim.New(1))
			n.Sparse.NeverSwitch = never
			source := map[bool]*sim.Host{false: n.source, true: n.atLeft}[atRP]
			n.begin().join(n.atLeft)
			n.stream(source, n.group, 10*time.Minute, 900*time.Millisecond)
			n.join(n.member)
			n.wantOnce(n.stream(source, n.group, time.Second, 10*time.Millisecond), n.member.Link)

			n.Run(15 * time.Minute)
			for _, r := range []*sim.Router{n.left, n.right} {
				if got := sourceRoute(r, source); got.Source.IsValid() {
					t.Errorf("%s still has %+v long after the source has ended", r.Name, got)
				}
			}
		}
	}
}

func TestANewMemberGetsARunningStreamAfterOneAnycastRPHasDied(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, network func(uint64) *sim.Network) {
		for _, kill := range []string{"the source's RP", "the member's RP"} {
			n := newAnycastNet(t, network(1))
			for _, l := range []*sim.Link{n.AddLink(n.first, n.right), n.AddLink(n.left, n.last)} {
				l.Ports[0].SetCost(5)
				l.Ports[1].SetCost(5)
			}
			n.begin().stream(n.source, n.group, 2*time.Second, 10*time.Millisecond)
			map[bool]*sim.Router{true: n.left, false: n.right}[kill == "the source's RP"].Crash()
			n.Run(n.Convergence)
			n.member.Join(n.group)
			n.Run(100 * time.Millisecond)
			n.wantOnce(n.stream(n.source, n.group, 5*time.Minute, 500*time.Millisecond), n.member.Link)
		}
	})
}

func TestAnAnycastRPThatRestartsOrIsConfiguredLateLearnsTheRunningSourcesAtOnce(t *testing.T) {
	for _, late := range []bool{false, true} {
		n := newAnycastNet(t, sim.New(1))
		configure := n.left.Configure
		if late {
			n.left.Configure, n.right.Configure = nil, nil
		}
		n.begin().stream(n.source, n.group, 2*time.Second, 10*time.Millisecond)
		if n.left.Configure, n.right.Configure = configure, configure; late {
			n.left.Reload()
			n.Run(time.Second)
			n.right.Reload()
		} else {
			n.right.Crash()
			n.right.Start()
		}
		n.Run(2 * time.Second)
		n.join(n.member)
		n.wantOnce(n.stream(n.source, n.group, time.Second, 10*time.Millisecond), n.member.Link)
	}
}

func TestASilentMemberDelaysTheRegisterStopForALimitedTimeAndIsNamed(t *testing.T) {
	n := newAnycastNet(t, sim.New(1))
	n.Block = func(s sim.Sent, to *sim.Router) bool { return s.Link == nil && to == n.right }
	n.begin().stream(n.source, n.group, 6*time.Second, 10*time.Millisecond)
	if got := sourceRoute(n.first, n.source).Register; got != "prune" || !slices.Equal(n.causes(n.left), []string{"anycast-member"}) {
		t.Errorf("the first hop's state is %q, and the RP's problems are %v", got, n.causes(n.left))
	}
	n.Block = nil
	n.stream(n.source, n.group, 2*time.Minute, time.Second)
	if got := memberStates(n.left); !slices.Equal(got, []string{"self", "up"}) || n.causes(n.left) != nil {
		t.Errorf("the members are %v, and the problems %v", got, n.causes(n.left))
	}
}

func TestRegistersOfAStrangerToTheSetAreRefusedAndNamed(t *testing.T) {
	n := newAnycastNet(t, sim.New(1))
	n.right.Configure = func(c *mcast.Config) {
		c.AnycastRPs = []mcast.AnycastRP{{RP: n.rp, Members: []netip.Addr{n.right.Loopback.Addr()}}}
	}
	n.begin().join(n.member)
	n.wantNone(n.stream(n.source, n.group, time.Second, 10*time.Millisecond), n.member.Link)
	if got := n.causes(n.right); !slices.Equal(got, []string{"anycast-stranger"}) || dropped(n.right, "pim", "not-an-anycast-member") == 0 {
		t.Errorf("the problems are %v", got)
	}
}

func TestAnAnycastRPCopiesOnlyADRsRegistersAndKeepsTheirTTL(t *testing.T) {
	n := newAnycastNet(t, sim.New(1))
	n.share(n.left, n.right, n.last)
	n.begin()
	for from, to := range map[netip.Addr]netip.Addr{n.first.Loopback.Addr(): n.rp, n.right.Loopback.Addr(): n.left.Loopback.Addr()} {
		var copies []mcast.Packet
		n.left.WithEngine(func(e *mcast.Engine) {
			e.Receive(mcast.Packet{Source: from, Destination: to, Protocol: wire.ProtocolPIM, TTL: 9, Payload: wire.NullRegister(n.source.Addr, n.group).Marshal()})
			copies = slices.DeleteFunc(e.Flush().Packets, func(p mcast.Packet) bool { return p.Payload[0] != 0x21 })
		})
		if want := map[bool]int{true: 2}[to == n.rp]; len(copies) != want ||
			slices.ContainsFunc(copies, func(p mcast.Packet) bool { return p.TTL != 9 || p.Source != n.left.Loopback.Addr() }) {
			t.Errorf("a Register from %s to %s made the copies %+v, want %d", from, to, copies, want)
		}
	}
}

func TestMembersThatListOnlyEachOtherPassARegisterFilter(t *testing.T) {
	n := newAnycastNet(t, sim.New(1))
	for r, other := range map[*sim.Router]*sim.Router{n.left: n.right, n.right: n.left} {
		r.Configure = func(c *mcast.Config) {
			c.AnycastRPs = []mcast.AnycastRP{{RP: n.rp, Members: []netip.Addr{other.Loopback.Addr()}}}
			c.Registers.From = []netip.Prefix{n.source.Link.Prefix}
		}
	}
	n.begin().join(n.member)
	n.wantOnce(n.stream(n.source, n.group, 2*time.Second, 10*time.Millisecond), n.member.Link)
}

func TestAnycastRPsDeliverEachPacketOnceInRandomNetworks(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, network func(uint64) *sim.Network) {
		for seed := range uint64(*chaosSeeds) {
			s, dice := &story{Network: network(seed), t: t}, rand.New(rand.NewPCG(seed, 0))
			var hosts []*sim.Host
			for i := range 3 + dice.IntN(5) {
				r := s.AddRouter()
				for _, other := range dice.Perm(i)[:min(i, 1+dice.IntN(2))] {
					s.AddLink(r, s.Routers[other]).SetDelay(time.Duration(1+dice.IntN(20)) * time.Millisecond)
				}
				hosts = append(hosts, s.AddLink(r).AddHost(3))
			}
			rps := slices.Clone(s.Routers)
			dice.Shuffle(len(rps), func(i, j int) { rps[i], rps[j] = rps[j], rps[i] })
			s.share(rps[:2+dice.IntN(2)]...)
			s.begin(s.rp)
			var wanted []*sim.Link
			for _, at := range dice.Perm(len(hosts))[:1+dice.IntN(len(hosts))] {
				hosts[at].Join(s.Addr(group))
				wanted = append(wanted, hosts[at].Link)
			}
			s.Run(time.Second)
			t.Log("seed", seed)
			s.wantOnce(s.stream(hosts[dice.IntN(len(hosts))], s.Addr(group), 2*time.Second, 20*time.Millisecond), wanted...)
		}
	})
}

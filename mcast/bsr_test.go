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
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

// A domain is a network with no static ranges.
type domain struct {
	*story
	// interval is that of every candidate, or zero for the default.
	interval time.Duration
	roles    map[*sim.Router]*mcast.Config
}

// newDomain puts routers in a line.
func newDomain(t *testing.T, routers int, interval time.Duration) *domain {
	d := &domain{story: newStory(t), interval: interval, roles: map[*sim.Router]*mcast.Config{}}
	if interval != 0 {
		d.Settings.HelloInterval = time.Second
	}
	for i := range routers {
		if r := d.addRouter(); i > 0 {
			d.AddLink(d.Routers[i-1], r)
		}
	}
	return d
}

func (d *domain) addRouter() *sim.Router {
	r, role := d.AddRouter(), &mcast.Config{}
	d.roles[r] = role
	r.Configure = func(c *mcast.Config) { c.CandidateBSR, c.CandidateRPs = role.CandidateBSR, role.CandidateRPs }
	return r
}

func (d *domain) stand(r *sim.Router, priority uint8) {
	d.roles[r].CandidateBSR = &mcast.CandidateBSR{Address: r.Loopback.Addr(), Priority: priority, HashMaskLength: 30, Interval: d.interval}
}

func (d *domain) offer(r *sim.Router, mode string, priority uint8, ranges ...string) {
	rp := mcast.CandidateRP{Address: r.Loopback.Addr(), Mode: mode, Priority: priority, Interval: d.interval}
	for _, groups := range ranges {
		rp.Groups = append(rp.Groups, prefix(groups))
	}
	d.roles[r].CandidateRPs = append(d.roles[r].CandidateRPs, rp)
}

func learnedBy(r *sim.Router) []string {
	var rows []string
	for _, m := range r.Report(status.RP).RP {
		if m.Origin == "bsr" && m.Active {
			rows = append(rows, fmt.Sprintf("%s %s r%d", m.Range, m.Mode, m.RP.As4()[3]))
		}
	}
	return rows
}

// uses requires a router's active learned mappings.
func (d *domain) uses(r *sim.Router, want ...string) {
	d.t.Helper()
	if got := learnedBy(r); !slices.Equal(got, want) {
		d.t.Fatalf("at %v %s uses %q, want %q", d.Now(), r.Name, got, want)
	}
}

// agree requires one BSR and the same mappings of every running router.
func (d *domain) agree(bsr *sim.Router, want ...string) {
	d.t.Helper()
	for _, r := range d.Routers {
		if !r.Running() {
			continue
		}
		if got := r.Report(status.BSR).BSR[0]; got.BSR != bsr.Loopback.Addr() || (got.State == "elected") != (r == bsr) {
			d.t.Fatalf("at %v %s has %+v, want the BSR %s", d.Now(), r.Name, got, bsr.Name)
		}
		d.uses(r, want...)
	}
}

// newBackedUpDomain has a first choice of BSR and RP at one end of a line, and
// a second choice at the other.
func newBackedUpDomain(t *testing.T, interval time.Duration) (d *domain, first, second *sim.Router) {
	d = newDomain(t, 4, interval)
	first, second = d.Routers[0], d.Routers[3]
	d.stand(first, 100)
	d.stand(second, 64)
	d.offer(first, "sparse", 1, "238.0.0.0/8")
	d.offer(second, "sparse", 2, "238.0.0.0/8")
	d.Start()
	return d, first, second
}

func TestTheSecondBSRAndRPStandInForTheFirst(t *testing.T) {
	for _, c := range []struct {
		title                    string
		interval                 time.Duration
		end                      func(*sim.Router)
		start, failover, restart time.Duration
	}{
		{"a crash", 0, (*sim.Router).Crash, 30 * time.Second, 163 * time.Second, 20 * time.Second},
		{"a shutdown", 0, (*sim.Router).Stop, 30 * time.Second, 33 * time.Second, 20 * time.Second},
		{"a crash, with quick timers", time.Second, (*sim.Router).Crash, 2500 * time.Millisecond, 3 * time.Second, 2500 * time.Millisecond},
		{"a shutdown, with quick timers", time.Second, (*sim.Router).Stop, 2500 * time.Millisecond, 600 * time.Millisecond, 2500 * time.Millisecond},
	} {
		t.Run(c.title, func(t *testing.T) {
			d, first, second := newBackedUpDomain(t, c.interval)
			d.Run(c.start)
			d.agree(first, "238.0.0.0/8 sparse r1")

			c.end(first)
			for range 100 {
				d.Run(c.failover / 100)
				for _, r := range d.Routers[1:] {
					if len(learnedBy(r)) == 0 {
						t.Fatalf("at %v %s has no RP", d.Now(), r.Name)
					}
				}
			}
			d.agree(second, "238.0.0.0/8 sparse r4")

			first.Start()
			d.Run(c.restart)
			d.agree(first, "238.0.0.0/8 sparse r1")
		})
	}
}

func TestEachPartOfADividedDomainHasItsOwnBSR(t *testing.T) {
	d, first, _ := newBackedUpDomain(t, time.Second)
	d.Run(3 * time.Second)
	d.Links[1].SetUp(false)
	d.Run(5 * time.Second)
	d.uses(d.Routers[1], "238.0.0.0/8 sparse r1")
	d.uses(d.Routers[2], "238.0.0.0/8 sparse r4")
	d.Links[1].SetUp(true)
	d.Run(3 * time.Second)
	d.agree(first, "238.0.0.0/8 sparse r1")
}

func TestADeadRPIsDroppedWithTheRangesThatOnlyItServed(t *testing.T) {
	d := newDomain(t, 3, 0)
	bsr, rp := d.Routers[0], d.Routers[2]
	d.stand(bsr, 64)
	d.offer(bsr, "sparse", 9, "238.0.0.0/8")
	d.offer(rp, "sparse", 1, "238.0.0.0/8")
	d.offer(rp, "bidir", 1, "239.0.0.0/8")
	d.Start()
	d.Run(30 * time.Second)
	d.agree(bsr, "238.0.0.0/8 sparse r3", "239.0.0.0/8 bidir r3")
	rp.Crash()
	d.Run(150 * time.Second)
	d.agree(bsr, "238.0.0.0/8 sparse r1")
}

func TestABigRPSetCrossesASmallMTU(t *testing.T) {
	d := newDomain(t, 3, time.Second)
	narrow := d.Links[1]
	narrow.MTU = 68 // two RPs
	var want []string
	for i := range 100 {
		groups := fmt.Sprintf("238.%d.0.0/16", i)
		for _, r := range slices.Backward(d.Routers) {
			d.offer(r, "sparse", 1, groups)
			want = append(want, groups+" sparse "+r.Name)
		}
	}
	d.stand(d.Routers[0], 64)
	d.Start()
	d.Run(3 * time.Second)
	d.agree(d.Routers[0], want...)
	for _, l := range d.Links {
		for _, m := range d.sent(l, "bootstrap") {
			if size := 20 + len(m.Packet.Payload); size > l.MTU {
				t.Fatalf("%s carried %d bytes", l.Name, size)
			}
		}
	}
}

func TestALateRouterNeedNotWaitForTheNextBootstrap(t *testing.T) {
	d := newDomain(t, 3, 0)
	bsr, late := d.Routers[0], d.Routers[2]
	d.stand(bsr, 64)
	d.offer(bsr, "bidir", 1, "239.0.0.0/8")
	bsr.Start()
	d.Routers[1].Start()
	d.Run(20 * time.Second)
	for range 2 { // new, and then restarted
		d.Trace = nil
		late.Start()
		d.Run(6 * time.Second)
		d.agree(bsr, "239.0.0.0/8 bidir r1")
		if periodic := d.sent(d.Links[0], "bootstrap"); len(periodic) > 0 {
			t.Fatalf("the BSR spoke at %v, which proves nothing", periodic[0].At)
		}
		late.Crash()
	}
}

func TestOneSideOfALinkMakesItABorder(t *testing.T) {
	d := newDomain(t, 4, time.Second)
	border := d.Routers[1]
	border.Settings = func(p *sim.Port, s *mcast.Settings) { s.BSRBorder = p.Link == d.Links[1] }
	for _, r := range []*sim.Router{d.Routers[0], d.Routers[3]} {
		d.stand(r, 64)
		d.offer(r, "sparse", 1, "238.0.0.0/8")
	}
	d.Start()
	d.Run(5 * time.Second)
	d.uses(border, "238.0.0.0/8 sparse r1")
	d.uses(d.Routers[2], "238.0.0.0/8 sparse r4")
	for _, m := range d.sent(d.Links[1], "bootstrap") {
		if m.Packet.Source == border.On(m.Link).Addr {
			t.Fatalf("the border sent %+v", m.Message)
		}
	}
	if dropped(border, "pim", "bsr-border") == 0 {
		t.Error("the border counted no drop")
	}
}

// randomDomain adds loops, LANs, candidates and a host on every router to a
// line. It returns the best BSR and every offer.
func randomDomain(t *testing.T, seed uint64) (d *domain, bsr *sim.Router, offers []rpmap.Learned) {
	random := rand.New(rand.NewPCG(seed, 0))
	d = newDomain(t, 3+random.IntN(6), time.Second)
	for range random.IntN(5) {
		var routers []*sim.Router
		for _, i := range random.Perm(len(d.Routers))[:2+random.IntN(2)] {
			routers = append(routers, d.Routers[i])
		}
		d.AddLink(routers...).MTU = 100 + random.IntN(100)
	}
	for _, r := range d.Routers {
		d.AddLink(r).AddHost(3)
		if priority := uint8(random.IntN(3)); bsr == nil || random.IntN(2) == 0 {
			if d.stand(r, priority); bsr == nil || priority >= d.roles[bsr].CandidateBSR.Priority {
				bsr = r
			}
		}
		for _, groups := range []string{"238.0.0.0/7", "238.0.0.0/26", "239.0.0.0/8"} {
			mode, priority := []string{"sparse", "sparse", "sparse", "bidir"}[random.IntN(4)], uint8(random.IntN(2))
			if len(offers) == 0 || random.IntN(2) == 0 {
				d.offer(r, mode, priority, groups)
				mapping := rpmap.Mapping{Range: prefix(groups), Mode: mode, RP: r.Loopback.Addr()}
				offers = append(offers, rpmap.Learned{Mapping: mapping, Priority: priority, HashMaskLength: 30})
			}
		}
	}
	return d, bsr, offers
}

func TestAllRoutersOfARandomDomainGiveEachGroupTheSameRP(t *testing.T) {
	for seed := range uint64(30) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			d, bsr, offers := randomDomain(t, seed)
			d.Start()
			d.Loss = 0.2
			d.Run(5 * time.Second)
			d.Loss = 0
			d.Run(5 * time.Second)
			d.agree(bsr, learnedBy(bsr)...)

			expected := rpmap.New(family.IPv4, false, nil, offers)
			for i := range byte(12) {
				g := netip.AddrFrom4([4]byte{238 + i%2, 0, 0, 9 * i})
				want, _ := expected.Lookup(g)
				for _, h := range d.Hosts {
					h.Join(g)
				}
				d.Run(100 * time.Millisecond)
				for _, r := range d.Routers {
					routes := r.Report(status.Routes).Routes
					if !slices.ContainsFunc(routes, func(route status.Route) bool {
						return route.Group == netip.PrefixFrom(g, 32) && route.Mode == want.Mode && route.RP == want.RP
					}) {
						t.Fatalf("%s does not route %s by %+v: %+v", r.Name, g, want, routes)
					}
				}
			}
		})
	}
}

func TestABSRThatTakesOverWaitsForASlowRP(t *testing.T) {
	s := newStory(t)
	first, second, far := s.AddRouter(), s.AddRouter(), s.AddRouter()
	s.AddLink(first, second)
	s.AddLink(second, far).SetDelay(300 * time.Millisecond)
	offer := func(r *sim.Router, priority uint8) []mcast.CandidateRP {
		return []mcast.CandidateRP{{Address: r.Loopback.Addr(), Groups: []netip.Prefix{prefix("239.0.0.0/8")}, Mode: "sparse", Priority: priority, Interval: time.Second}}
	}
	first.Configure = func(c *mcast.Config) {
		c.CandidateBSR = &mcast.CandidateBSR{Address: first.Loopback.Addr(), Priority: 9, Interval: time.Second}
	}
	second.Configure = func(c *mcast.Config) {
		c.CandidateBSR, c.CandidateRPs = &mcast.CandidateBSR{Address: second.Loopback.Addr(), Priority: 1, Interval: time.Second}, offer(second, 9)
	}
	far.Configure = func(c *mcast.Config) { c.CandidateRPs = offer(far, 1) }
	s.Start()
	s.Run(20 * time.Second)
	first.Stop()
	for range 100 {
		s.Run(50 * time.Millisecond)
		if !slices.ContainsFunc(second.Report(status.RP).RP, func(m status.Mapping) bool { return m.Active && m.RP == far.Loopback.Addr() }) {
			t.Fatalf("at %v the mappings are %v", s.Now(), second.Report(status.RP).RP)
		}
	}
}

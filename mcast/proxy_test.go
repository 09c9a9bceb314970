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

func TestAProxyLeavesUpstreamWithItsLastMember(t *testing.T) {
	inEachHome(t, func(h *home) {
		h.begin().says(0)
		h.reaches(h.studio, h.group)
		h.tv.Join(h.group)
		h.says(2*time.Second, record("to-ex"), record("to-ex"))
		h.reaches(h.studio, h.group, h.wan, h.lounge)
		h.finds(h.gateway, h.group)
		h.radio.Join(h.group)
		h.tv.Leave(h.group)
		h.says(4 * time.Second)
		h.reaches(h.studio, h.group, h.wan, h.study)
		h.radio.Leave(h.group)
		h.says(5*time.Second, record("to-in"), record("to-in"))
		h.Run(2 * time.Second)
		h.reaches(h.studio, h.group)
		h.isEmpty()
	})
}

func TestAProxySendsOnlyReportsUpstream(t *testing.T) {
	inEachHome(t, func(h *home) {
		h.ranges = append(h.ranges, mcast.Range{Groups: h.Prefix(prefix("239.9.0.0/16")), Mode: "bidir", RP: h.gateway.Loopback.Addr()})
		h.begin().tv.Join(h.group)
		h.Run(20 * time.Minute)
		if words := slices.Compact(h.said()); !slices.Equal(words, []string{record("to-ex"), record("is-ex")}) {
			h.t.Errorf("it said %q", words)
		}
		h.reaches(h.studio, h.group, h.wan, h.lounge)
		inside := h.Addr(ip("239.9.0.1"))
		h.radio.Join(inside)
		h.Run(time.Second)
		h.reaches(h.tv, inside, h.study)
		h.finds(h.gateway, inside)
	})
}

func TestPIMRunsUpstreamForARangeWhoseRPIsThere(t *testing.T) {
	inEachHome(t, func(h *home) {
		routed := h.Addr(ip("239.9.0.1"))
		h.begin().tv.Join(h.group, routed, h.channel)
		h.ranges = append(h.ranges, mcast.Range{Groups: h.Prefix(prefix("239.9.0.0/16")), Mode: "bidir", RP: h.provider.Loopback.Addr()})
		h.gateway.Reload()
		h.radio.Filter(h.channel, true, h.studio)
		h.Run(10 * time.Second)
		if words := h.said(); !slices.Contains(words, "join-prune") || slices.Contains(words, "query") {
			h.t.Errorf("it said %q", words)
		}
		h.reaches(h.studio, routed, h.wan, h.lounge)
		h.reaches(h.studio, h.group, h.wan, h.lounge)
		h.reaches(h.studio, h.channel, h.wan, h.study) // which the provider serves only as the DR, though its address is the lower
		h.finds(h.gateway, h.group)
		h.finds(h.provider, h.group)
	})
}

func TestAProxyMergesSourceFilters(t *testing.T) {
	inEachHome(t, func(h *home) {
		h.begin().tv.Filter(h.group, true, h.studio)
		h.says(2*time.Second, record("allow", h.studio), record("allow", h.studio))
		h.radio.Filter(h.group, false, h.studio)
		h.says(2*time.Second, record("to-ex"), record("to-ex"))
		h.radio.Filter(h.group, false, h.studio, h.other)
		h.says(4*time.Second, record("block", h.other), record("block", h.other))
		h.reaches(h.studio, h.group, h.wan, h.lounge)
		if m := h.membership(h.group); m.Filter != "exclude" || !slices.Equal(m.Sources, []netip.Addr{h.other.Addr}) {
			h.t.Errorf("the database has %+v", m)
		}
		h.radio.Leave(h.group)
		h.Run(10 * time.Second)
		if m := h.membership(h.group); m.Filter != "include" || !slices.Equal(m.Sources, []netip.Addr{h.studio.Addr}) {
			h.t.Errorf("the database has %+v", m)
		}
	})
}

func (h *home) membership(group netip.Addr) (m status.ProxyMembership) {
	h.gateway.WithEngine(func(e *mcast.Engine) { m = e.ReportOn(status.Proxy, []netip.Addr{group}).Proxy.Memberships[0] })
	return m
}

func TestAWideProxyRangeHasTheSourceSpecificGroups(t *testing.T) {
	inEachHome(t, func(h *home) {
		h.begin().tv.Filter(h.channel, true, h.studio)
		h.radio.Join(h.channel)
		h.Run(2 * time.Second)
		h.reaches(h.studio, h.channel, h.wan, h.lounge)
		h.reaches(h.other, h.channel)
		h.finds(h.gateway, h.channel, "ssm-without-source")
	})
}

func TestAProxyAnswersSourceSpecificQueries(t *testing.T) {
	inEachHome(t, func(h *home) {
		h.begin().tv.Filter(h.channel, true, h.studio)
		h.Run(2 * time.Second)
		h.said()
		ask := func(sources ...netip.Addr) {
			h.query(h.wan, "10.0.1.1", &wire.Query{Version: 3, Group: h.channel, Sources: sources, MaxResponse: time.Second})
		}
		ask(h.other.Addr)
		h.says(time.Second)
		ask(h.other.Addr)
		ask(h.studio.Addr)
		h.says(time.Second, record("is-in", h.studio))
	})
}

func TestPacketsFromBelowGoUpstreamAndToOtherMembers(t *testing.T) {
	inEachHome(t, func(h *home) {
		h.begin().reaches(h.tv, h.group, h.wan)
		h.radio.Join(h.group)
		h.studio.Join(h.group)
		h.Run(time.Second)
		h.reaches(h.tv, h.group, h.wan, h.study, h.studio.Link)
	})
}

func TestAProxyFollowsAnOlderQuerierAndReturns(t *testing.T) {
	inEachHome(t, func(h *home) {
		h.version = 2
		h.begin().tv.Filter(h.group, true, h.studio)
		h.says(2*time.Second, "v2", "v2")
		h.reaches(h.studio, h.group, h.wan, h.lounge)
		h.reaches(h.other, h.group, h.wan)
		h.tv.Filter(h.group, true, h.studio, h.other)
		h.says(2 * time.Second)
		h.Run(10 * time.Minute)
		h.reaches(h.other, h.group, h.wan, h.lounge)
		h.said()
		h.tv.Leave(h.group)
		h.says(3*time.Second, "leave")

		h.radio.Filter(h.channel, true, h.studio)
		h.Run(2 * time.Second)
		h.finds(h.gateway, h.channel, "old-querier")
		h.version = 3
		h.provider.Reload()
		h.Run(10 * time.Minute)
		h.reaches(h.studio, h.channel, h.wan, h.study)
	})
}

func TestAProxyFollowsAnyQuerierOfIPv4(t *testing.T) {
	for _, c := range []struct {
		from    string
		version int
		leave   []string
	}{{"0.0.0.0", 2, []string{"leave"}}, {"192.0.2.1", 2, []string{"leave"}}, {"10.0.1.200", 1, nil}} {
		h := newHome(t, sim.New(1))
		h.gateway.Start()
		h.tv.Join(h.group)
		h.Run(3 * time.Second)
		h.said()
		h.query(h.wan, "10.0.1.9", &wire.Query{Version: 2, Group: h.group, MaxResponse: time.Second}) // which changes no version
		h.says(time.Second, record("is-ex"))
		h.query(h.wan, c.from, &wire.Query{Version: c.version, MaxResponse: 10 * time.Second})
		h.says(10*time.Second, fmt.Sprint("v", c.version))
		h.tv.Leave(h.group)
		h.says(4*time.Second, c.leave...)
	}
}

func TestTheUpstreamVersionCanBeSet(t *testing.T) {
	inEachHome(t, func(h *home) {
		h.version = 2
		h.provider.Start()
		h.Run(time.Minute)
		h.begin().tv.Join(h.group)
		h.says(2*time.Second, record("to-ex"), record("to-ex"))
		h.gateway.Settings = func(p *sim.Port, s *mcast.Settings) {
			if p.Link == h.wan {
				s.IGMPVersion, s.MLD.Version = 2, 1
			}
		}
		h.gateway.Reload()
		h.says(2*time.Second, "v2", "v2")
	})
}

func TestAProxyRepeatsItsGroupsWhenNobodyQueries(t *testing.T) {
	inEachHome(t, func(h *home) {
		h.Block = func(s sim.Sent, _ *sim.Router) bool { return s.Link == h.wan && s.Message.Name() == "query" }
		h.begin().tv.Join(h.group)
		h.Run(20 * time.Minute)
		h.finds(h.gateway, h.group, "no-querier")
		h.reaches(h.studio, h.group, h.wan, h.lounge)
		h.finds(h.gateway, h.group)
	})
}

func TestANewUpstreamAddressLosesNoPacket(t *testing.T) {
	inEachHome(t, func(h *home) {
		h.begin().tv.Join(h.group)
		h.Run(2 * time.Second)
		s := h.studio.Stream(h.group, 300, 10*time.Millisecond)
		h.Run(time.Second)
		h.said()
		h.gateway.On(h.wan).Readdress()
		h.says(3*time.Second, record("to-ex"), record("to-ex"))
		if lost, repeated := s.On(h.lounge); lost+repeated > 0 {
			h.t.Errorf("%d lost, %d repeated", lost, repeated)
		}
		h.gateway.On(h.lounge).Readdress()
		h.says(3 * time.Second)
		h.reaches(h.studio, h.group, h.wan, h.lounge)
	})
}

func TestAProxyReportsAgainWhenItsUpstreamReturns(t *testing.T) {
	inEachHome(t, func(h *home) {
		h.begin().tv.Join(h.group)
		h.Run(2 * time.Second)
		h.wan.SetUp(false)
		h.radio.Join(h.group)
		h.Run(time.Minute)
		h.finds(h.gateway, h.group, "link-down")
		h.reaches(h.tv, h.group, h.study)
		h.wan.SetUp(true)
		h.Run(time.Second)
		h.reaches(h.studio, h.group, h.wan, h.lounge, h.study)
		h.lounge.SetUp(false)
		h.study.SetUp(false)
		h.Run(4 * time.Second)
		h.isEmpty()
	})
}

func TestRangesHaveTheirOwnUpstreams(t *testing.T) {
	inEachHome(t, func(h *home) {
		second := h.AddLink(h.gateway)
		camera, local := second.AddHost(3), h.Addr(ip("239.2.0.1"))
		h.ranges = append(h.ranges, mcast.Range{Groups: h.Prefix(prefix("239.2.0.0/16")), Mode: "proxy", Upstream: second.Name})
		h.begin().tv.Join(h.group, local)
		camera.Join(h.group)
		h.says(2*time.Second, record("to-ex"), record("to-ex"))
		h.reaches(camera, h.group)
		h.finds(h.gateway, h.group, "wrong-upstream")
		h.reaches(camera, local, h.lounge)
		h.reaches(h.studio, h.group, h.wan, h.lounge)

		h.ranges = h.ranges[:1] // which makes the second link a downstream one
		h.gateway.Reload()
		h.Run(3 * time.Second)
		h.reaches(h.studio, local, h.wan, h.lounge)
		h.reaches(h.studio, h.group, h.wan, h.lounge, second)

		h.ranges = []mcast.Range{{Groups: h.everything, Mode: "proxy", Upstream: second.Name}}
		h.gateway.Reload()
		h.Run(5 * time.Second)
		h.reaches(h.studio, h.group)
		h.reaches(camera, h.group, h.lounge)
	})
}

func TestABoundaryKeepsAGroupFromTheProvider(t *testing.T) {
	inEachHome(t, func(h *home) {
		h.begin().tv.Join(h.group)
		h.Run(2 * time.Second)
		h.said()
		h.gateway.Settings = func(p *sim.Port, s *mcast.Settings) {
			if p.Link == h.wan {
				s.Boundaries = []netip.Prefix{h.Prefix(prefix("239.1.0.0/16"))}
			}
		}
		h.gateway.Reload()
		h.says(5*time.Minute, record("to-in"), record("to-in"))
		h.reaches(h.radio, h.group, h.lounge)
		h.finds(h.gateway, h.group, "boundary")
	})
}

// withTwin adds a second proxy, with the higher address, between the provider and a third LAN.
func (h *home) withTwin() (twin *sim.Router, lan *sim.Link) {
	twin = h.AddRouter()
	h.below(twin, h.AddLink(h.provider, twin))
	return twin, h.AddLink(h.gateway, twin)
}

func TestOnlyTheQuerierForwards(t *testing.T) {
	for _, passive := range []bool{false, true} {
		inEachHome(t, func(h *home) {
			twin, lan := h.withTwin()
			twin.Settings = func(_ *sim.Port, s *mcast.Settings) { s.Passive = passive }
			viewer := lan.AddHost(3)
			h.gateway.Start()
			h.provider.Start()
			viewer.Join(h.group)
			h.Run(time.Minute)
			s := h.studio.Stream(h.group, 1000, 10*time.Millisecond)
			twin.Start()
			h.Run(11 * time.Second)
			if lost, repeated := s.On(lan); lost+repeated > 0 {
				h.t.Fatalf("as the second proxy started, %d were lost and %d repeated", lost, repeated)
			}
			if !passive {
				h.finds(twin, h.group)
			}
			h.reaches(viewer, h.group, h.wan, twin.Ports[0].Link)

			h.gateway.Stop()
			h.Run(map[bool]time.Duration{false: 3 * time.Second, true: 260 * time.Second}[passive])
			h.reaches(h.studio, h.group, twin.Ports[0].Link, lan)
			s = h.studio.Stream(h.group, 500, 10*time.Millisecond)
			h.gateway.Start()
			h.Run(6 * time.Second)
			if lost, repeated := s.On(lan); lost > 120 || repeated > 0 {
				h.t.Fatalf("as the first proxy returned, %d were lost and %d repeated", lost, repeated)
			}
		})
	}
}

func TestAProxyCanForwardBesideAQuerierThatDoesNot(t *testing.T) {
	inEachHome(t, func(h *home) {
		h.gateway.On(h.lounge).Readdress()
		h.begin().tv.Join(h.group)
		h.query(h.lounge, "10.0.2.1", &wire.Query{Version: 3, MaxResponse: time.Second})
		h.Run(2 * time.Second)
		h.reaches(h.studio, h.group, h.wan)
		h.finds(h.gateway, h.group, "not-querier")
		h.gateway.Settings = func(_ *sim.Port, s *mcast.Settings) { s.Proxy.Always = true }
		h.gateway.Reload()
		h.reaches(h.studio, h.group, h.wan, h.lounge)
		h.finds(h.gateway, h.group)
	})
}

func TestAProxyExplainsARouterThatJoinsThroughIt(t *testing.T) {
	inEachHome(t, func(h *home) {
		router := h.AddRouter()
		h.AddLink(h.gateway, router)
		viewer := h.AddLink(router).AddHost(3)
		h.begin()
		viewer.Filter(h.channel, true, h.studio)
		h.Run(3 * time.Second)
		h.finds(h.gateway, h.channel, "disagreement")
	})
}

func TestAProxyThatStopsLeavesItsGroups(t *testing.T) {
	inEachHome(t, func(h *home) {
		h.begin().tv.Join(h.group)
		h.Run(2 * time.Second)
		h.said()
		h.gateway.Stop()
		h.says(3*time.Second, record("to-in"))
		h.reaches(h.studio, h.group)
	})
}

func TestAProxyKeepsToTheLimits(t *testing.T) {
	h := newHome(t, sim.New(1))
	h.gateway.Configure = func(c *mcast.Config) { c.Ranges, c.Limits.Groups = h.ranges, 1 }
	h.begin().tv.Join(h.group, h.group.Next())
	h.Run(2 * time.Second)
	h.reaches(h.studio, h.group.Next())
	h.finds(h.gateway, h.group.Next(), "limit")
	h.tv.Leave(h.group)
	h.Run(3 * time.Minute)
	h.reaches(h.studio, h.group.Next(), h.wan, h.lounge)
}

func TestThousandsOfGroupsAreReportedInTimeAndInNoBurst(t *testing.T) {
	const count = 3000
	for _, version := range []int{2, 3} {
		inEachHome(t, func(h *home) {
			h.version = version
			h.gateway.Settings = func(p *sim.Port, s *mcast.Settings) {
				for g := h.group; p.Link == h.lounge && len(s.Joins) < count; g = g.Next() {
					s.Joins = append(s.Joins, mcast.Join{Group: g})
				}
			}
			h.begin().Run(40 * time.Second)
			for _, wait := range []time.Duration{4 * time.Second, 10 * time.Second} { // the second query interrupts the answer to the first
				h.Trace = nil
				h.query(h.wan, "10.0.1.1", &wire.Query{Version: version, MaxResponse: 10 * time.Second})
				h.Run(wait)
			}
			reported, atOnce := map[netip.Addr]bool{}, map[time.Duration]int{}
			for _, s := range h.sent(h.wan, "report") {
				if atOnce[s.At]++; atOnce[s.At] > 16 || len(s.Packet.Payload) > 1500-24 {
					h.t.Fatalf("report %d at %v has %d bytes", atOnce[s.At], s.At, len(s.Packet.Payload))
				}
				for _, r := range s.Message.(*wire.Report).Records {
					reported[r.Group] = true
				}
			}
			if held := len(h.provider.Report(status.Members).Members); len(reported) != count || held != count {
				h.t.Errorf("%d groups were reported, and the provider holds %d", len(reported), held)
			}
		})
	}
}

func TestMoreSourcesThanAReportHoldsAreAllAskedFor(t *testing.T) {
	inEachHome(t, func(h *home) {
		h.gateway.Settings = func(p *sim.Port, s *mcast.Settings) {
			for source := h.Addr(ip("192.0.2.1")); p.Link == h.lounge && len(s.Joins) < 800; source = source.Next() {
				s.Joins = append(s.Joins, mcast.Join{Group: h.channel, Source: source})
			}
		}
		h.begin().Run(10 * time.Minute)
		tooBig := func(s sim.Sent) bool { return len(s.Packet.Payload) > 1500-24 }
		if got := h.provider.Report(status.Members).Members[0].Sources; len(got) != 800 || slices.ContainsFunc(h.sent(h.wan, "report"), tooBig) {
			h.t.Errorf("the provider holds %d sources, or a report was too big", len(got))
		}
	})
}

// A tree of proxies, with small slices and lost messages, delivers what each host wants once the faults have ended.
func TestATreeOfProxiesRecoversFromFaults(t *testing.T) {
	for seed := range uint64(40) {
		n, dice := []func(uint64) *sim.Network{sim.New, sim.NewIPv6}[seed%2](seed), rand.New(rand.NewPCG(seed, 1))
		h := newHome(t, n)
		h.version = 3 - int(seed%5/4)
		hosts, proxies := []*sim.Host{h.tv, h.radio}, []*sim.Router{h.gateway}
		for range 3 {
			a, b := h.AddRouter(), h.AddRouter()
			up, lan := h.AddLink(proxies[dice.IntN(len(proxies))], a, b), h.AddLink(a, b)
			h.below(a, up)
			h.below(b, up)
			hosts, proxies = append(hosts, lan.AddHost(3), up.AddHost(2+dice.IntN(2))), append(proxies, a, b)
		}
		for _, r := range proxies {
			configure := r.Configure
			r.Configure = func(c *mcast.Config) { configure(c); c.Slice = int(seed % 3) }
		}
		groups := []netip.Addr{h.group, h.group.Next(), h.group.Next().Next()}
		h.begin().Loss = 0.1
		for range 60 {
			host, g, r := hosts[dice.IntN(len(hosts))], groups[dice.IntN(len(groups))], proxies[dice.IntN(len(proxies))]
			switch p := r.Ports[dice.IntN(len(r.Ports))]; dice.IntN(8) {
			case 0, 1:
				host.Join(g)
			case 2:
				host.Leave(g)
			case 3, 4:
				if host.Version() == 3 {
					host.Filter(g, dice.IntN(2) == 0, []*sim.Host{h.studio, h.other}[dice.IntN(2)])
				}
			case 5:
				p.Link.SetUp(false)
				h.Run(time.Duration(dice.IntN(2)) * time.Second)
				p.Link.SetUp(true)
			case 6:
				p.Readdress()
			case 7:
				r.Crash()
				r.Start()
			}
			h.Run(time.Duration(dice.IntN(1500)) * time.Millisecond)
		}
		h.Loss = 0
		h.Run(25 * time.Minute)
		for _, g := range groups {
			for _, sender := range []*sim.Host{h.studio, h.other, hosts[2]} {
				copies := sender.Send(g)
				for _, host := range hosts {
					if got := copies[host.Link]; got > 1 || got == 0 && host.Wants(g, sender) {
						t.Fatalf("seed %d: %s got %d copies of %s's packet to %s\n%s", seed, host.Name, got, sender.Name, g, h.Describe())
					}
				}
			}
		}
		for _, host := range hosts {
			host.Leave(groups...)
		}
		h.Run(15 * time.Minute) // as a link with an older host ignores the blocking of a source
		h.isEmpty()
	}
}

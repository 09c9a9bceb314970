package sim_test

import (
	"flag"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

var fabricSeeds = flag.Uint64("fabric-seeds", 6, "how many random networks of each kind to simulate with ECMP, or with IPv6 next hops")

// withECMP has flat costs. In every second network, one router in four does not spread its trees.
func (k kind) withECMP() kind {
	return kind{k.name + "-ecmp", func(seed uint64) *world {
		w := k.build(seed)
		w.flat = true
		for _, r := range w.Routers {
			configure, spreads := r.Configure, seed%2 == 0 || w.dice.IntN(4) > 0
			r.Configure = func(c *mcast.Config) {
				if c.ECMP = spreads; configure != nil {
					configure(c)
				}
			}
		}
		return w
	}}
}

func (k kind) withExtendedNextHops() kind {
	return kind{k.name + "-extended", func(seed uint64) *world {
		w := k.build(seed)
		w.ExtendedNextHops = true
		return w
	}}
}

func TestCampaignInFabrics(t *testing.T) {
	spread := []kind{kind{"sparse", newSparse}.withECMP(), kind{"ssm", newSSM}.withECMP()}
	all := slices.Concat(spread, inIPv6(spread))
	for _, k := range spread {
		all = append(all, kind{k.name + "-slices", k.inSlices().build})
	}
	for _, k := range append(slices.Clone(kinds), spread[0], kind{"cbt", newCBT}) {
		all = append(all, k.withExtendedNextHops())
	}
	for _, k := range all {
		t.Run(k.name, func(t *testing.T) {
			eachSeed(*fabricSeeds, func(seed uint64) { k.run(t, seed) })
		})
	}
}

// A fabric has many groups, and a sender at r1, which is also the RP.
type fabric struct {
	*sim.Network
	t       *testing.T
	r       []*sim.Router
	link    map[string]*sim.Link
	plain   map[*sim.Router]bool // without ECMP
	tune    func(*mcast.Config)
	groups  []netip.Addr
	isSSM   bool
	sender  *sim.Host
	members []*sim.Host
	asserts int
}

// eachFabric runs a story in both families, for shared trees, source trees and channels. The link "12" joins r1 and r2, and so does "12b".
func eachFabric(t *testing.T, links string, story func(f *fabric)) {
	for family, network := range map[string]func(uint64) *sim.Network{"ipv4": sim.New, "ipv6": sim.NewIPv6} {
		for trees, first := range map[string]netip.Addr{"ssm": ssmGroup, "source": sharedGroup, "shared": sharedGroup} {
			t.Run(family+"/"+trees, func(t *testing.T) {
				f := &fabric{Network: network(1), t: t, r: []*sim.Router{nil}, link: map[string]*sim.Link{}, plain: map[*sim.Router]bool{}, isSSM: trees == "ssm"}
				f.Sparse.NeverSwitch, f.Counts, f.tune = trees == "shared", true, func(*mcast.Config) {}
				f.Listen = func(s sim.Sent) {
					if _, ok := s.Message.(*wire.Assert); ok {
						f.asserts++
					}
				}
				for group := first; len(f.groups) < 96; group = group.Next() {
					f.groups = append(f.groups, f.Addr(group))
				}
				for name := range strings.FieldsSeq(links) {
					f.addLink(name)
				}
				f.Ranges = []mcast.Range{{Groups: f.Prefix(netip.MustParsePrefix("238.0.0.0/8")), Mode: "sparse", RP: f.r[1].Loopback.Addr()}}
				f.sender = f.AddLink(f.r[1]).AddHost(3)
				story(f)
			})
		}
	}
}

func (f *fabric) addLink(name string) {
	var ends []*sim.Router
	for _, digit := range strings.TrimSuffix(name, "b") {
		for len(f.r) <= int(digit-'0') {
			added := f.AddRouter()
			added.Configure, f.r = func(c *mcast.Config) { c.ECMP = !f.plain[added]; f.tune(c) }, append(f.r, added)
		}
		ends = append(ends, f.r[digit-'0'])
	}
	f.link[name] = f.AddLink(ends...)
}

// begin puts a member of all groups behind each of some routers, and returns once the trees are settled.
func (f *fabric) begin(leaves ...int) {
	for _, i := range leaves {
		f.members = append(f.members, f.AddLink(f.r[i]).AddHost(3))
	}
	f.Start()
	f.Run(promptly)
	for _, h := range f.members {
		for _, group := range f.groups {
			if f.isSSM {
				h.Filter(group, true, f.sender)
			} else {
				h.Join(group)
			}
		}
	}
	f.Run(time.Second)
	f.send()
}

// send requires that each member gets every packet once, and that no link carries one twice.
func (f *fabric) send() (streams []*sim.Stream) {
	f.t.Helper()
	for _, group := range f.groups {
		streams = append(streams, f.sender.Stream(group, 8, 500*time.Millisecond))
	}
	f.Run(promptly)
	for _, s := range streams {
		if err := s.Check(netip.Addr{}); err != nil {
			f.t.Fatal(err)
		}
	}
	return streams
}

// carriers names, for each group, those of some links that its packets cross.
func (f *fabric) carriers(links ...string) (byGroup []string) {
	f.t.Helper()
	for _, s := range f.send() {
		crossed := slices.DeleteFunc(slices.Clone(links), func(name string) bool { lost, _ := s.On(f.link[name]); return lost == len(s.Packets) })
		byGroup = append(byGroup, strings.Join(crossed, "+"))
	}
	return byGroup
}

// expectEven requires that only some carriers occur, each at least half as often as its share.
func (f *fabric) expectEven(byGroup []string, carriers ...string) {
	f.t.Helper()
	counts := map[string]int{}
	for _, c := range byGroup {
		counts[c]++
	}
	if len(counts) != len(carriers) || slices.ContainsFunc(carriers, func(c string) bool { return 2*counts[c]*len(carriers) < len(byGroup) }) {
		f.t.Errorf("the groups go by %v, and should spread over %v", counts, carriers)
	}
}

func TestALostNeighborMovesOnlyItsOwnTrees(t *testing.T) {
	eachFabric(t, "12 13 14 25 35 45", func(f *fabric) {
		f.begin(5)
		before := f.carriers("25", "35", "45")
		f.expectEven(before, "25", "35", "45")

		// One spine loses its link, and another only its route.
		for lost, link := range map[string]*sim.Link{"45": f.link["45"], "25": f.link["12"]} {
			var streams []*sim.Stream
			for _, group := range f.groups {
				streams = append(streams, f.sender.Stream(group, 40, 50*time.Millisecond))
			}
			f.Run(500 * time.Millisecond)
			link.SetUp(false)
			f.Run(promptly)
			for i, now := range f.carriers("25", "35", "45") {
				missed, repeated := streams[i].On(f.members[0].Link)
				if now == lost || repeated > 0 || before[i] != lost && (now != before[i] || missed > 0) {
					f.t.Errorf("without %s, %s went from %s to %s, and had %d lost and %d repeated", lost, f.groups[i], before[i], now, missed, repeated)
				}
			}
			link.SetUp(true)
			f.Run(promptly)
			f.send()
			if after := f.carriers("25", "35", "45"); !slices.Equal(after, before) {
				f.t.Errorf("with %s back, the groups go by\n%v, and went by\n%v", lost, after, before)
			}
		}
	})
}

func TestLeavesChooseTheSameSpine(t *testing.T) {
	eachFabric(t, "12 13 24 34 35 25", func(f *fabric) {
		f.begin(4, 5)
		f.expectEven(f.carriers("12", "13"), "12", "13")
	})
}

func TestTwoTiersChooseIndependently(t *testing.T) {
	eachFabric(t, "12 13 24 34 25 35 46 56", func(f *fabric) {
		f.begin(6)
		f.expectEven(f.carriers("24", "34", "25", "35"), "24", "34", "25", "35")
	})
}

func TestParallelLinksShareTheirTrees(t *testing.T) {
	eachFabric(t, "12 12b 23 23b", func(f *fabric) {
		f.begin(3)
		f.expectEven(f.carriers("12", "12b", "23", "23b"), "12+23", "12+23b", "12b+23", "12b+23b")
	})
}

func TestTheSourcesOfOneGroupSpread(t *testing.T) {
	eachFabric(t, "12 13 24 34", func(f *fabric) {
		f.groups = f.groups[:1]
		senders := []*sim.Host{f.sender}
		for len(senders) < 64 {
			senders = append(senders, f.sender.Link.AddHost(3))
		}
		if f.begin(4); f.isSSM {
			f.members[0].Filter(f.groups[0], true, senders...)
			f.Run(time.Second)
		}
		var bySource []string
		for _, f.sender = range senders {
			f.send()
			bySource = append(bySource, f.carriers("24", "34")...)
		}
		if f.Sparse.NeverSwitch {
			f.expectEven(bySource, bySource[0])
		} else {
			f.expectEven(bySource, "24", "34")
		}
	})
}

func TestRoutersOnALANAgreeWithoutAsserts(t *testing.T) {
	for _, spreads := range []bool{true, false} {
		t.Run(fmt.Sprint(spreads), func(t *testing.T) {
			eachFabric(t, "12 13 2345", func(f *fabric) {
				f.plain[f.r[5]] = !spreads
				f.begin(4, 5)
				if carriers := f.carriers("12", "13"); spreads {
					f.expectEven(carriers, "12", "13")
				} else {
					f.expectEven(carriers, carriers[0])
				}
				if f.asserts > 0 {
					f.t.Errorf("%d Asserts", f.asserts)
				}
			})
		})
	}
}

func TestAReloadSwitchesECMP(t *testing.T) {
	eachFabric(t, "12 13 24 34", func(f *fabric) {
		f.tune = func(c *mcast.Config) { c.Slice = 8 }
		f.plain[f.r[4]] = true
		f.begin(4)
		for _, want := range [][]string{{"24", "34"}, {"24"}} {
			f.plain[f.r[4]] = len(want) == 1
			f.r[4].Reload()
			f.Run(promptly)
			f.send()
			f.expectEven(f.carriers("24", "34"), want...)
		}
		f.members[0].Leave(f.groups...)
		f.Run(10 * time.Minute)
		if err := f.CheckEmpty(); err != nil {
			f.t.Error(err)
		}
	})
}

func TestFastRerouteStandsByOnThePathThatECMPLeaves(t *testing.T) {
	eachFabric(t, "12 13 24 34", func(f *fabric) {
		if f.Sparse.NeverSwitch {
			return
		}
		f.tune = func(c *mcast.Config) {
			c.FastReroute = []mcast.FastReroute{{Groups: netip.PrefixFrom(f.groups[0], f.groups[0].BitLen()-8).Masked()}}
		}
		f.begin(4)
		f.expectEven(f.carriers("24", "34"), "24+34")
		var active []string
		for _, c := range f.r[4].Report(status.FastReroute).FastReroute.Channels {
			active = append(active, c.Active.Interface)
		}
		f.expectEven(active, f.link["24"].Name, f.link["34"].Name)
	})
}

func TestExplainNamesTheNeighborThatTheHashChose(t *testing.T) {
	eachFabric(t, "12 13 24 34", func(f *fabric) {
		f.ExtendedNextHops = !f.IsIPv6()
		f.begin(4)
		root := f.sender.Addr
		if f.Sparse.NeverSwitch {
			root = f.r[1].Loopback.Addr()
		}
		for i, name := range f.carriers("24", "34") {
			x := f.r[4].Explain(f.groups[i], f.sender.Addr)
			text := strings.Join(x.Sentences, " ")
			if x.Path(root).Interface != f.link[name].Name || len(x.Problems) > 0 || !strings.Contains(text, "A hash") ||
				strings.Contains(text, "lists it in its Hellos") != f.ExtendedNextHops {
				f.t.Fatalf("%s comes by %s, and explain says: %s %v", f.groups[i], f.link[name].Name, text, x.Problems)
			}
		}
	})
}

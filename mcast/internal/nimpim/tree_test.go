package nimpim_test

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

func (r *rig) route(letter rune, source string) status.Route {
	x := status.Explanation{Routes: r.routers[letter].Report(status.Routes).Routes}
	return x.Entry(r.hosts[source].Addr)
}

func neverSwitch(c *mcast.Config) { c.Sparse.NeverSwitch = true }

// triangle has the RP T off the way from S's sender to R's receiver.
func triangle(t *testing.T) *rig { return newRig(t, "TS TR SR S+ R+") }

func TestTheRPJoinsARegisteredSenderAndFeedsTheSharedTree(t *testing.T) {
	r := triangle(t)
	r.config['R'] = neverSwitch
	r.begin().join("R")
	r.wantDialogue("R>T join T", "T>R accept T")
	r.send("S", "R")
	r.wantDialogue("T>S join S", "S>T accept S")
	r.want("S's Register state", r.route('S', "S").Register, "prune")
	r.want("the links with data", r.send("S", "R"), "[TS TR S R]")
}

func TestAnRPThatNeverSwitchesLivesOnRegisters(t *testing.T) {
	r := triangle(t)
	r.Sparse.NeverSwitch, r.routers['T'].Tunnels = true, true
	r.begin().join("R")
	r.want("the links with data", r.send("S", "R"), "[TR S R]")
	r.want("passes", r.routers['T'].Passes(), 1)
}

func TestTheRPStopsASenderThatNobodyWantsAndFetchesItLater(t *testing.T) {
	r := triangle(t).begin()
	r.want("the links with data", r.send("S"), "[S]")
	r.want("S's Register state", r.route('S', "S").Register, "prune")
	r.join("R")
	r.send("S", "R")
}

func TestTheSwitchToTheSourceTreeLosesAndRepeatsNothing(t *testing.T) {
	for _, slow := range []string{"SR", "TR", "TS"} {
		r := triangle(t)
		r.links[slow].SetDelay(40 * time.Millisecond)
		r.begin().join("R")
		r.want("the links with data during the switch", r.send("S", "R"), "[TS TR SR S R]")
		r.want("the links with data after it", r.send("S", "R"), "[SR S R]")
		r.want("R's tree", r.route('R', "S").Tree, "source")
	}
}

func TestARouterThatHasSwitchedStillHearsNewSourcesOnTheSharedTree(t *testing.T) {
	r := newRig(t, "TS TR SR S+ R+ T+").begin()
	r.join("R")
	r.send("S", "R")
	r.send("T", "R")
}

func TestDataTakesTheForwardPathWhereSSMTakesTheReverse(t *testing.T) {
	for mode, want := range map[string]string{"nimpim": "[SA AR S R]", "ssm": "[SB BR S R]"} {
		r := newRig(t, "SA AR SB BR S+ R+")
		r.cost('S', "SB", 50)
		r.cost('R', "AR", 50)
		if mode == "ssm" {
			r.Ranges = []mcast.Range{{Groups: groups, Mode: mode}}
		}
		r.begin().hosts["R"].Filter(group, true, r.hosts["S"])
		r.settle()
		r.want(mode, r.send("S", "R"), want)
	}
}

func TestASourceThatHostsExcludeIsPrunedFromTheSharedTree(t *testing.T) {
	r := triangle(t).begin()
	r.hosts["R"].Filter(group, false, r.hosts["S"])
	r.settle()
	r.want("the links with data", r.send("S"), "[S]")
}

func TestALANMovesToTheSourceTreesForwarderWithoutLossOrDuplicates(t *testing.T) {
	for _, slow := range []string{"SB", "TA", "TS"} {
		r := newRig(t, "TS TA SB ABC+ S+ C+")
		r.links[slow].SetDelay(30 * time.Millisecond)
		r.begin().join("ABC", "C")
		r.send("S", "ABC", "C")
		r.want("the links with data", r.send("S", "ABC", "C"), "[SB ABC S C]")
	}
}

func TestATreeIsRepairedAroundALinkAndARouterThatFail(t *testing.T) {
	r := newRig(t, "SA AR SB BR S+ R+")
	r.cost('S', "SB", 20)
	r.begin().join("R")
	r.want("before", r.send("S", "R"), "[SA AR S R]")
	r.links["SA"].SetUp(false)
	r.Run(100 * time.Millisecond)
	r.want("after the cut", r.send("S", "R"), "[SB BR S R]")
	r.links["SA"].SetUp(true)
	r.settle()
	r.want("after the repair", r.send("S", "R"), "[SA AR S R]")
	r.routers['A'].Crash()
	r.Run(106 * time.Second)
	r.want("after the crash", r.send("S", "R"), "[SB BR S R]")
}

func TestAReloadMovesTheTreeByCostAndByBoundary(t *testing.T) {
	r := newRig(t, "SA AR SB BR S+ R+").begin()
	r.join("R")
	r.cost('A', "AR", 11)
	r.reload('A')
	r.want("by cost", r.send("S", "R"), "[SB BR S R]")
	bar := func(s *mcast.Settings) { s.Boundaries = []netip.Prefix{groups} }
	r.settings[r.port('B', "SB")] = bar
	r.reload('B')
	r.want("around the boundary", r.send("S", "R"), "[SA AR S R]")
	r.settings[r.port('A', "AR")] = bar
	r.reload('A')
	r.want("inside the boundaries", r.send("S"), "[S]")
	_, causes := r.explain('R', shared)
	r.want("problems", causes, "[no-route]")
}

func TestAJoinIsRefusedAtALimitAndAcceptedWhenThereIsRoom(t *testing.T) {
	r := newRig(t, "TA AR T+ R+")
	r.config['A'] = func(c *mcast.Config) { c.Limits.Groups = 1 }
	r.begin().hosts["R"].Join(group.Next())
	r.settle()
	r.join("R")
	r.want("the answer", r.dialogue()[1], "A>R refuse limit")
	for _, letter := range "RA" {
		_, causes := r.explain(letter, shared)
		r.want("problems", causes, "[limit]")
	}
	r.hosts["R"].Leave(group.Next())
	r.Run(15 * time.Second)
	r.send("T", "R")
}

func TestASourceBeyondTheLimitStaysOnTheSharedTree(t *testing.T) {
	r := newRig(t, "TS TR SR S+ R+ T+")
	r.config['R'] = func(c *mcast.Config) { c.Limits.Sources = 1 }
	r.begin().join("R")
	r.send("T", "R")
	r.send("S", "R")
	r.want("the links with data", r.send("S", "R"), "[TS TR S R]")
}

func TestRoutersThatDisagreeOnTheRangeSaySo(t *testing.T) {
	r := newRig(t, "TA AR R+")
	r.config['A'] = func(c *mcast.Config) {
		c.Ranges = []mcast.Range{{Groups: netip.MustParsePrefix("237.0.0.0/8"), Mode: "nimpim", RP: r.id('T')}}
	}
	r.begin().join("R")
	_, causes := r.explain('R', shared)
	r.want("problems without the range", causes, "[disagreement]")
	r.config['A'] = func(c *mcast.Config) { c.Ranges = []mcast.Range{{Groups: groups, Mode: "nimpim", RP: r.id('A')}} }
	r.reload('A')
	r.Run(10 * time.Second)
	_, causes = r.explain('A', shared)
	r.want("problems with another RP", causes, "[disagreement]")
}

func TestExplainNamesThePathAndItsCost(t *testing.T) {
	r := newRig(t, "SA AR S+ R+").begin()
	r.join("R")
	r.send("S", "R")
	text, causes := r.explain('R', r.hosts["S"].Addr)
	const want = "The flow from the source 10.0.3.2 comes through 10.0.1.1 and 10.255.0.2. Its route was computed by 10.255.0.3, and costs 20."
	if !strings.Contains(text, want) || len(causes) > 0 {
		t.Errorf("problems %v, and:\n%s", causes, text)
	}
}

func TestARangeOfOneGroupSharesItsEntry(t *testing.T) {
	r := triangle(t).begin()
	r.join("R")
	for _, bits := range []int{32, 8, 32} {
		r.Ranges[0].Groups = netip.PrefixFrom(group, bits).Masked()
		for _, letter := range "TSR" {
			r.reload(letter)
		}
		r.send("S", "R")
		r.Run(10 * time.Minute)
	}
	r.hosts["R"].Leave(group)
	r.settle()
	r.want("leaks", r.CheckEmpty(), nil)
}

func TestARouterSpeaksOnlyWhileItHasARange(t *testing.T) {
	r := newRig(t, "TA A+")
	ranges, spoken := r.Ranges, 0
	r.Listen = func(s sim.Sent) {
		if s.Packet.Protocol == 253 && r.letters(s.Packet.Source) == "A" {
			spoken++
		}
	}
	silent := func(c *mcast.Config) { c.Ranges = nil }
	r.config['A'] = silent
	r.begin().join("A")
	r.Run(time.Hour)
	r.want("packets without a range", spoken, 0)

	r.config['A'] = func(c *mcast.Config) { c.Ranges = ranges }
	r.reload('A')
	r.want("the flow", r.flow('A', shared).State, "joined")

	r.config['A'] = silent
	r.reload('A')
	r.want("flows at T after A's goodbye", r.state('T').Flows, "[]")
	spoken = 0
	r.Run(time.Hour)
	r.want("packets and entries after the range has gone", []int{spoken, r.routers['A'].Entries()}, "[0 0]")
}

// A router renews its records soon after its start, which leaves the map as it was.
func TestADRAsksTheRouterThatIsNearestToItsHosts(t *testing.T) {
	r := newRig(t, "TA TB AB+")
	r.cost('B', "AB", 50)
	r.Start()
	r.Run(600 * time.Millisecond)
	r.want("the records before the renewal", len(r.state('B').Map), 9)
	r.settle()
	r.join("AB")
	r.wantDialogue("B>A join AT", "A>T join T", "T>A accept T", "A>B accept TA")
}

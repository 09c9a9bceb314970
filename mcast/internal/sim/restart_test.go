package sim_test

import (
	"maps"
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

const (
	// afterRestart is the time from a router's start until every stream flows again.
	afterRestart = 3 * time.Second
	packetGap    = 20 * time.Millisecond
)

// A chain has a router in every role. The routers below its LAN disagree on the route up, so
// that an Assert or an election has to choose between winner and loser.
//
//	sender - first - above - root - below - winner - LAN - last  - member
//	           |       |      |           \ loser  /     \ other - member
//	        member  member  member
type chain struct {
	*sim.Network
	roles  map[string]*sim.Router
	sender *sim.Host
	group  netip.Addr
}

var restartModes = []string{"bidir", "bidir-ump", "sparse", "sparse-shared", "ssm", "dense", "cbt", "nimpim", "nimpim-shared", "bidir-registered"}

// newChain takes a mode, or one in which last hops stay on the shared tree or the first hop is old.
func newChain(seed uint64, mode string) *chain {
	c := &chain{Network: sim.New(seed), roles: map[string]*sim.Router{}, group: sharedGroup}
	c.Listen = func(sim.Sent) {}
	add := func(role string) *sim.Router {
		c.roles[role] = c.AddRouter()
		return c.roles[role]
	}
	first, above, root, below := add("first"), add("above"), add("root"), add("below")
	loser, winner, last, other := add("loser"), add("winner"), add("last"), add("other")
	for _, pair := range [][]*sim.Router{{first, above}, {above, root}, {root, below}, {below, loser}, {below, winner}} {
		c.AddLink(pair...)
	}
	lan := c.AddLink(loser, winner, last, other)
	c.sender = c.AddLink(first).AddHost(3)
	for _, addr := range []netip.Addr{c.sender.Addr, root.Loopback.Addr()} {
		last.On(lan).Pin(addr, winner.On(lan).Addr, 100)
		other.On(lan).Pin(addr, loser.On(lan).Addr, 100)
	}
	listeners := []*sim.Router{root, last, other}
	r := mcast.Range{Groups: netip.MustParsePrefix("238.0.0.0/8"), Mode: mode, RP: root.Loopback.Addr()}
	switch mode {
	case "sparse-shared", "nimpim-shared":
		r.Mode = mode[:len(mode)-len("-shared")]
		for _, each := range []*sim.Router{last, other} {
			each.Configure = func(c *mcast.Config) { c.Sparse.NeverSwitch = true }
		}
	case "bidir-registered":
		r.Mode, first.Configure = "bidir", func(c *mcast.Config) { c.OldRouter = true }
	case "ssm", "dense":
		r.RP = netip.Addr{}
	}
	if mode != "cbt" && mode != "bidir-registered" { // whose senders are to stay off the tree
		listeners = append(listeners, above) // which hides the RP's Prunes from the first hop
	}
	c.Ranges = []mcast.Range{r}
	for _, each := range listeners {
		c.AddLink(each).AddHost(3)
	}
	c.Start()
	c.Run(promptly)
	for _, h := range c.Hosts[1:] {
		if mode == "ssm" {
			h.Filter(c.group, true, c.sender)
		} else {
			h.Join(c.group)
		}
	}
	c.Run(promptly)
	return c
}

// restart returns how long after the router's start the last packet was lost, and the
// most duplicates that a member got.
func (c *chain) restart(r *sim.Router, end func(*sim.Router), down time.Duration) (outage time.Duration, duplicates int) {
	const watched = 8 * time.Second
	s := c.sender.Stream(c.group, int((down+watched)/packetGap), packetGap)
	end(r)
	c.Run(down)
	r.Start()
	c.Run(watched + packetGap*5)
	for _, h := range c.Hosts[1:] {
		for i, copies := range s.Packets {
			if copies[h.Link] == 0 {
				outage = max(outage, time.Duration(i+1)*packetGap-down)
			}
		}
		_, repeated := s.On(h.Link)
		duplicates = max(duplicates, repeated)
	}
	return outage, duplicates
}

// contests is how many packets it may take to choose the LAN's forwarder again. A mode with
// Asserts needs one if the restart has ended the last choice. Sparse mode needs another as
// each of the two routers switches to the source's tree.
func contests(mode, role, how string) int {
	if slices.Contains([]string{"loser", "last", "other"}, role) || role == "winner" && how == "killed" {
		return 0
	}
	return map[string]int{"bidir-ump": 1, "sparse": 3, "sparse-shared": 1, "ssm": 1, "dense": 1}[mode]
}

// flow sends for a time.
func (c *chain) flow(d time.Duration) {
	s := c.sender.Stream(c.group, math.MaxInt, 10*packetGap)
	c.Run(d)
	s.Stop()
}

func TestStreamsAreBackSoonAfterAnyRestart(t *testing.T) {
	ends := map[string]func(*sim.Router){"stopped": (*sim.Router).Stop, "killed": (*sim.Router).Crash}
	for _, mode := range restartModes {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			var worst time.Duration
			for _, role := range []string{"first", "above", "root", "below", "winner", "loser", "last", "other"} {
				for _, how := range slices.Sorted(maps.Keys(ends)) {
					// By the later age the loser's Join has expired, and only the routers below know of the Assert.
					for seed, age := range []time.Duration{5 * time.Second, 20 * time.Second, joinHold + promptly} {
						c, down := newChain(*firstSeed+uint64(seed), mode), []time.Duration{0, 2 * time.Second, 300 * time.Millisecond}[seed]
						c.flow(age)
						outage, duplicates := c.restart(c.roles[role], ends[how], down)
						if worst = max(worst, outage); outage > afterRestart || duplicates > contests(mode, role, how) {
							t.Errorf("%s, %s after %v for %v: back in %v, with %d duplicates", role, how, age, down, outage, duplicates)
						}
					}
				}
			}
			t.Logf("measured: back in %v at worst", worst)
		})
	}
}

// The last hop is on the source's tree, so only its (S,G,rpt) Prune tells the restarted RP of the source.
func TestALastHopMayRestartRightAfterTheRP(t *testing.T) {
	c := &chain{Network: sim.New(1), group: sharedGroup}
	first, root, last := c.AddRouter(), c.AddRouter(), c.AddRouter()
	c.AddLink(first, root)
	c.AddLink(root, last)
	c.AddLink(first, last)
	c.sender = c.AddLink(first).AddHost(3)
	member := c.AddLink(last).AddHost(3)
	c.Ranges = []mcast.Range{{Groups: netip.MustParsePrefix("238.0.0.0/8"), Mode: "sparse", RP: root.Loopback.Addr()}}
	c.Start()
	c.Run(promptly)
	member.Join(c.group)
	c.flow(5 * time.Second)
	for _, r := range []*sim.Router{root, last} {
		if outage, duplicates := c.restart(r, (*sim.Router).Stop, 0); outage > afterRestart || duplicates > 0 {
			t.Errorf("%s: back in %v, with %d duplicates", r.Name, outage, duplicates)
		}
	}
}

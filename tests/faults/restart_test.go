package faults_test

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
)

// A restart has to end well before any periodic message could make up for it. The simulator
// holds it to the stated time.
const restartBound = 10 * time.Second

// restart stops or kills a router, and starts it again.
func (r *router) restart(how string) {
	r.t.Helper()
	r.end(map[string]syscall.Signal{"stopped": syscall.SIGTERM, "killed": syscall.SIGKILL}[how])
	r.start()
}

// slowRate lets many streams run side by side.
const slowRate = 200

// slowly establishes a stream in each group at that rate.
func slowly(from *host, groups []string, to ...*host) (all streams) {
	for _, group := range groups {
		f := join(from, group, to...)
		f.config.Rate = slowRate
		all = append(all, f.send())
	}
	all.awaitTogether()
	all.renew()
	return all
}

// awaitTogether waits until every member has a packet that is sent from now on, and twenty more.
func (all streams) awaitTogether() {
	all[0].t.Helper()
	var sent []uint64
	for _, s := range all {
		sent = append(sent, s.sender.Sent())
	}
	for i, s := range all {
		for member := range s.to {
			await(s.t, fmt.Sprint(s, " to flow"), func() bool { return s.heard(member).Last > sent[i]+20 })
		}
	}
}

// expectWithin bounds what each member has lost and got twice through an event, and begins new streams.
func (all streams) expectWithin(event string, duplicates uint64) {
	t := all[0].t
	t.Helper()
	all.awaitTogether()
	for _, s := range all {
		var outage time.Duration
		for i, h := range s.to {
			heard := s.heard(i)
			outage = max(outage, time.Duration(heard.Last-heard.Received)*time.Second/slowRate)
			if heard.Duplicates > duplicates {
				t.Errorf("%v, with %s: %s got %d duplicates", s, event, h.name, heard.Duplicates)
			}
		}
		if measured(t, fmt.Sprintf("%s, %s", event, s.config.Group), outage); outage > restartBound {
			t.Errorf("%v, with %s: dark for %v", s, event, outage)
		}
	}
	all.renew()
}

// renew replaces each stream by one that counts from its own start.
func (all streams) renew() {
	for i, s := range all {
		s.stop()
		all[i] = s.send()
	}
	all.awaitTogether()
}

func eachRestart(t *testing.T, test func(t *testing.T, plane, how string)) {
	each(t, []string{"ebpf-stopped", "ebpf-killed", "userspace-stopped", "userspace-killed"}, func(t *testing.T, kind string) {
		plane, how, _ := strings.Cut(kind, "-")
		test(t, plane, how)
	})
}

// The RP r3 is also the last hop, and no Hello tells the first hop r1 of its restart.
func TestStreamsOfEveryModeAreBackSoonAfterARestart(t *testing.T) {
	eachRestart(t, func(t *testing.T, plane, how string) {
		n, h1, h3 := line(t)
		n.usePlane(plane)
		n.addOtherModes()
		for _, r := range n.r[1:] {
			delete(r.sections, "cbt") // for the default timers
		}
		n.start()
		all := slowly(h1, slices.Concat(everyMode, otherModes), h3)
		for _, victim := range []int{3, 2, 1} {
			n.r[victim].restart(how)
			n.r[victim].awaitTakeover()
			all.expectWithin(fmt.Sprintf("%s, r%d %s", plane, victim, how), 0)
		}
	})
}

// contestedLAN has r3 join through r1 and r4 through r2, which wins the Asserts. It is yet to start.
func contestedLAN(t *testing.T) (n *network, sender *host, members []*host) {
	t.Helper()
	n = newNetwork(t, 5, "15", "25")
	n.lan(9, 1, 2, 3, 4)
	sender, members = n.host(5), []*host{n.host(3), n.host(4)}
	n.routeStatically()
	for below, above := range map[int]int{3: 1, 4: 2} {
		n.r[below].add("routes", fmt.Sprintf("{prefix: 0.0.0.0/0, via: 10.9.0.%d, metric: 20}", above))
	}
	return n, sender, members
}

func (r *router) awaitAsserts(want int) {
	r.t.Helper()
	await(r.t, r.name+" to take part in the Asserts", func() bool { return len(r.show(status.Asserts).Asserts) >= want })
}

// awaitSourceTrees waits until some last hops take the sparse group from its source's tree, and no router is switching.
func (n *network) awaitSourceTrees(lastHops ...int) {
	n.t.Helper()
	has := func(r *router, tree string) bool {
		return slices.ContainsFunc(r.show(status.Routes).Routes, func(e status.Route) bool { return e.Group.Addr() == addr(sparseGroup) && e.Tree == tree })
	}
	await(n.t, "the switch to the source's tree", func() bool {
		return !slices.ContainsFunc(n.r[1:], func(r *router) bool {
			return has(r, "switching") || slices.Contains(lastHops, r.number) && !has(r, "source")
		})
	})
}

func TestAKilledAssertWinnerComesBackWithoutDuplicates(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		n, sender, members := contestedLAN(t)
		for _, r := range n.r[1:] {
			r.add("groups", "{range: 225.0.0.0/8, mode: dense}")
		}
		n.usePlane(plane)
		n.start()
		all := slowly(sender, []string{umpGroup, sparseGroup, ssmGroup, "225.1.1.1"}, members...)
		n.r[1].awaitAsserts(len(all))
		n.awaitSourceTrees(3, 4)
		all.renew() // the switch has had contests of its own
		n.r[2].restart("killed")
		time.Sleep(2500 * time.Millisecond) // past the time for which losers wait
		all.expectWithin("r2 killed", 0)
	})
}

// Such a loser resumes at once, beside the winner's old program.
func TestAnOldProgramStopsWhenAnOldRouterContestsItsLink(t *testing.T) {
	t.Parallel()
	n, sender, members := contestedLAN(t)
	n.r[1].sections["old-router"] = "true"
	n.start()
	all := slowly(sender, []string{ssmGroup}, members...)
	n.r[1].awaitAsserts(1)
	n.r[2].restart("killed")
	n.r[2].awaitTakeover()
	all.expectWithin("r2 killed beside an old router", slowRate/2)
	n.r[2].expectLogged("a link is contested")
}

// The RP r3 is also the last hop, of a host that takes up to 10 s to answer a query. The host's reports
// are kept from it, and the first hop would not probe for 25 s, so only the restart state can bring the streams back.
func TestARestartedRouterRemembersItsIGMPv1HostsAndFilteredSources(t *testing.T) {
	eachRestart(t, func(t *testing.T, plane, how string) {
		n, h1, h3 := line(t)
		r3 := n.r[3]
		r3.sections["registers"] = "{from: [10.1.0.1/32]}"
		h3.sysctl("conf/r3/force_igmp_version", "1")
		n.usePlane(plane)
		n.start()
		all := slowly(h1, []string{bidirGroup, sparseGroup}, h3)
		n.awaitSourceTrees(3)
		await(t, "the state to be saved", func() bool {
			saved, _ := os.ReadFile(r3.path("s.will")) // if it fails, so does the wait
			return bytes.Contains(saved, []byte(bidirGroup)) && bytes.Contains(saved, []byte(sparseGroup)) && bytes.Contains(saved, []byte("10.1.0.9"))
		})
		h3.drop("output", "ip protocol igmp")
		r3.restart(how)
		r3.awaitTakeover()
		all.expectWithin(fmt.Sprintf("%s, r3 %s with IGMPv1 and a filter", plane, how), 0)
	})
}

package faults_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/phloem-router/phloem/internal/status"
)

// awaitAdvice waits for "explain" to find one that says something, or has that in its fix.
func (r *router) awaitAdvice(group, cause, says string) {
	r.t.Helper()
	await(r.t, fmt.Sprintf("%s to say %q of %s", r.name, says, group), func() bool {
		return slices.ContainsFunc(r.explain(group, netip.Addr{}).Problems, func(p status.Problem) bool {
			return p.Cause == cause && strings.Contains(p.Text+p.Mend, says)
		})
	})
}

func TestARaisedTTLCarriesEveryModeAsFarAsItSays(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		n, h1, h3 := line(t)
		n.addIPv6()
		n.usePlane(plane)
		const groups = "[224.0.0.0/4, ff00::/8]"
		n.setEverywhere("raise-ttl: {groups: " + groups + ", to: 4}")
		n.start()
		h1v6, h3v6 := h1.ipv6(), h3.ipv6()
		var flows []*flow
		for _, group := range everyMode {
			flows = append(flows, join(h1, group, h3), join(h3, nth(group, 1).String(), h1))
		}
		for _, group := range everyMode6 {
			flows = append(flows, join(h1v6, group, h3v6))
		}
		programs := []*flow{
			join(n.r[1].program("lo", "10.255.0.1"), another(bidirGroup), h3), join(n.r[1].program("h1", "10.1.0.1"), another(sparseGroup), h3),
		}
		for _, f := range slices.Concat(flows, programs) {
			f.config.TTL = 1
		}
		establishAll(slices.Concat(flows, programs)...).expectWhole()

		// One less is too few for three routers, although each would raise its own hosts' packets.
		n.r[1].unset("h1", "raise-ttl")
		n.r[1].set("h1", "raise-ttl: {groups: "+groups+", to: 3}")
		n.r[1].reload()
		for _, f := range []*flow{flows[0], flows[len(flows)-len(everyMode6)]} {
			f.expectSilence()
			n.r[3].awaitAdvice(f.config.Group.String(), "ttl", "They are not raised on r2")
		}
	})
}

func (r *router) awaitViewers(group, leave string, hosts int) {
	r.t.Helper()
	await(r.t, fmt.Sprintf("%s to track %d hosts of %s as %s", r.name, hosts, group, leave), func() bool {
		return slices.ContainsFunc(r.show(status.Members).Members, func(m status.Member) bool {
			return m.Group == addr(group) && m.Leave == leave && len(m.Hosts) == hosts
		})
	})
}

// accessLAN has two viewers and two routers, which both track them. A leave that is not immediate outlasts any test.
func accessLAN(t *testing.T, ipv6 bool, settings string) (n *network, feed *host, viewers [2]*host) {
	t.Helper()
	n, viewers[0], feed = redundant(t)
	viewers[1] = n.hostOn(9, 10)
	n.routeStatically()
	n.addIPv6()
	for _, r := range n.r[1:3] {
		both := "{immediate-leave: true, last-member-query-interval: 60s" + settings + "}"
		r.set("lan9", "igmp: "+both, "mld: "+both)
	}
	n.start()
	for _, r := range n.r[1:3] {
		r.awaitNeighbors(2 * 2)
	}
	if ipv6 {
		return n, feed.ipv6(), [2]*host{viewers[0].ipv6(), viewers[1].ipv6()}
	}
	return n, feed, viewers
}

func TestALeaveFreesTheLinkAndCutsNoOtherViewerOff(t *testing.T) {
	each(t, []string{bidirGroup, ssmGroup6}, func(t *testing.T, group string) {
		n, feed, viewers := accessLAN(t, addr(group).Is6(), "")
		stays := join(feed, group, viewers[0])
		s := stays.establish()
		for _, event := range []func(){func() {}, n.r[2].reload, func() { n.r[2].end(syscall.SIGKILL); n.r[2].start() }} {
			goes := joinOn(feed, group, stays.config.Port, viewers[1])
			n.r[2].awaitViewers(group, status.LeaveImmediate, 2)
			event()
			goes.leave()
			n.r[2].awaitViewers(group, status.LeaveImmediate, 1)
		}
		s.expectWhole()

		stays.leave()
		for _, r := range n.r[1:3] {
			await(t, r.name+" to end the group", func() bool { return !r.hasMember(group) })
		}
		before := viewers[0].packetsIn()
		if (&flow{t: t, from: feed, config: stays.config}).expectSilence(); viewers[0].packetsIn()-before > 50 {
			t.Errorf("the link still gets the stream")
		}
	})
}

func TestAViewerChangesChannelsAtMaxGroupsAndAnotherIsToldWhyItWaits(t *testing.T) {
	each(t, []string{sparseGroup, bidirGroup6}, func(t *testing.T, group string) {
		n, feed, viewers := accessLAN(t, addr(group).Is6(), ", max-groups: 1")
		r, second, third := n.r[2], addr(group).Next().String(), addr(group).Next().Next().String()
		old := join(feed, group, viewers[0])
		s := old.establish()
		waits := join(feed, third, viewers[1])
		waits.expectSilence()
		s.expectWhole()
		protocol := map[bool]string{false: "igmp", true: "mld"}[addr(group).Is6()]
		if limit := r.limit("interfaces.lan9." + protocol + ".max-groups"); *limit.Used != 1 || limit.Refused == 0 {
			t.Errorf("the limit is %+v", limit)
		}
		r.awaitAdvice(third, "max-groups", `Raise "max-groups" under "`+protocol+`" on lan9`)

		for _, r := range n.r[1:3] {
			r.awaitViewers(group, status.LeaveImmediate, 1)
		}
		next := join(feed, second, viewers[0]) // before it leaves
		old.leave()
		next.establish().expectWhole()
		next.leave()
		waits.establish().expectWhole()
	})
}

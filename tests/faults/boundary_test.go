package faults_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
)

// alias is the host under one more address.
func (h *host) alias(address string) *host {
	h.ip("address add " + address + "/24 dev " + h.link)
	return &host{h.node, h.link, addr(address)}
}

// trickle starts a slow stream in each group.
func trickle(from *host, groups []string, to ...*host) (all streams) {
	for _, group := range groups {
		f := join(from, group, to...)
		f.config.Rate = 50
		all = append(all, f.send())
	}
	return all
}

// awaitPackets waits until every member of every stream has had so many in all.
func (all streams) awaitPackets(count uint64) {
	all[0].t.Helper()
	for _, s := range all {
		for i, h := range s.to {
			await(s.t, fmt.Sprint(s, " from ", s.from.address, " to reach ", h.name), func() bool { return s.heard(i).Received >= count })
		}
	}
}

func (r *router) matched(name string, number int) uint64 {
	rules := r.show(status.Boundaries).Boundaries
	return rules[slices.IndexFunc(rules, func(b status.Rule) bool { return b.Interface == name && b.Number == number })].Packets
}

// Four sources are each denied at one place on the way. At the two in the middle some modes have them in a tunnel.
func TestRulesStopOneSourceOneWayInEveryMode(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		n, h1, h3 := line(t)
		n.usePlane(plane)
		n.addOtherModes()
		groups := allSevenModes
		var back []string // other groups, so that r1 is not on CBT's tree and has to tunnel
		for _, group := range groups {
			back = append(back, addr(group).Next().String())
		}
		places := []struct {
			*router
			link, direction, source string
			denied                  streams
		}{
			{n.r[1], "h1", "in", "10.1.0.11", nil}, {n.r[1], "r2", "out", "10.1.0.12", nil},
			{n.r[3], "r2", "in", "10.1.0.13", nil}, {n.r[3], "h3", "out", "10.1.0.14", nil},
		}
		for _, p := range places {
			p.set(p.link, fmt.Sprintf("boundary: [{action: allow, source: 10.1.0.9}, {action: deny, source: %s, direction: %s}, "+
				"{action: allow, source: 10.1.0.0/24}, {action: deny, direction: %[2]s}]", p.source, p.direction))
		}
		n.start()
		allowed := slices.Concat(trickle(h1, groups, h3), trickle(h3, back, h1))
		allowed.awaitPackets(1)
		for i, p := range places {
			places[i].denied = trickle(h1.alias(p.source), groups, h3)
		}
		allowed.awaitPackets(allowed[0].sender.Sent() + 50)

		for _, p := range places {
			for _, s := range p.denied {
				for _, source := range []netip.Addr{addr(p.source), {}} {
					await(t, fmt.Sprintf("%s to name the rule on %s that stops %v from %s", p.name, p.link, s, source), func() bool {
						x, err := control.Explain(t.Context(), p.path("s"), s.config.Group, source)
						must(t, err)
						return slices.ContainsFunc(x.Problems, func(found status.Problem) bool {
							return found.Cause == "boundary" && found.Interface == p.link && strings.HasPrefix(found.Text, "Rule 2 ")
						})
					})
				}
				if got := s.heard(0).Received; got > 0 {
					t.Errorf("%v: %d packets from %s have crossed %s of %s", s, got, p.source, p.link, p.name)
				}
			}
			for _, s := range allowed {
				if x, err := control.Explain(t.Context(), p.path("s"), s.config.Group, s.from.address); err != nil ||
					slices.ContainsFunc(x.Problems, func(found status.Problem) bool { return found.Cause == "boundary" }) {
					t.Errorf("%s finds fault with %v: %v, %v", p.name, s, x.Problems, err)
				}
			}
			if p.matched(p.link, 1) == 0 || p.matched(p.link, 2) == 0 || p.matched(p.link, 4) != 0 {
				t.Errorf("%s has counted %+v", p.name, p.show(status.Boundaries).Boundaries)
			}
		}
		first, sent := places[0], uint64(0)
		for _, s := range first.denied {
			s.stop()
			sent += s.sender.Sent()
		}
		await(t, "each packet to be counted once", func() bool { return first.matched("h1", 2) == sent })

		first.unset("h1", "boundary")
		first.set("h1", "boundary: [{action: allow, source: 10.1.0.11}, {action: deny, source: 10.1.0.11, direction: in}]")
		first.reload()
		trickle(first.denied[0].from, groups, h3).awaitPackets(5)
		if got := first.matched("h1", 2); got != sent {
			t.Errorf("after a reload the rule has counted %d, want %d", got, sent)
		}
	})
}

// With eBPF the shaper takes the packets past the program, and the daemon forwards them.
func TestRulesHoldBehindAShaper(t *testing.T) {
	n, a, b := alone(t)
	r := n.r[1]
	r.set(a.name, "boundary: [{action: deny, group: "+umpGroup+", direction: in}]")
	r.shape(a.name)
	n.start()
	trickle(a, []string{bidirGroup}, b).awaitPackets(1)
	join(a, umpGroup, b).expectSilence()
	await(t, "the rule to count them", func() bool { return r.matched(a.name, 1) > 100 })
}

// The change of the data plane makes the reload take many turns of the loop.
func TestARangeAndItsBoundaryTakeEffectTogether(t *testing.T) {
	t.Parallel()
	n, h1, h3 := line(t)
	n.usePlane("ebpf")
	n.start()
	barred, allowed := join(h1, "225.1.0.1", h3).send(), join(h1, "225.2.0.1", h3).send()
	await(t, "r3 to hear the member", func() bool { return n.r[3].hasMember("225.1.0.1") })
	n.addOtherModes()
	n.r[3].set("h3", "boundary: [225.1.0.0/16]")
	n.r[3].sections["dataplane"] = "userspace"
	for _, r := range n.r[1:] {
		r.reload()
	}
	if allowed.awaitFlowing(); barred.heard(0).Received > 0 {
		t.Errorf("%d packets have crossed the boundary", barred.heard(0).Received)
	}
}

package bsr

import (
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast/wire"
)

// rigIn returns a rig in a state, 20 s after its last message. Another router
// that is BSR is 7, with priority 100.
func rigIn(t *testing.T, s state) *rig {
	c := standing()
	if s == acceptAny || s == acceptPreferred {
		c = Settings{}
	}
	r := newRig(t, c)
	switch s {
	case acceptPreferred, candidate:
		r.hear(7, 100)
		r.wait(20 * second)
	case elected:
		r.wait(25 * second)
	}
	clear(r.sent)
	return r
}

func TestEachStateAnswersAMessageAsItsTableSays(t *testing.T) {
	const rps = "239.0.0.0/8 1/150"
	for _, c := range []struct {
		title             string
		in                state
		bsr, priority     byte
		want              string
		forwarded, stored bool
	}{
		{"any", acceptAny, 1, 0, "accept-preferred 1@0 130", true, true},
		{"the same", acceptPreferred, 7, 100, "accept-preferred 7@100 130", true, true},
		{"a higher priority", acceptPreferred, 1, 101, "accept-preferred 1@101 130", true, true},
		{"a higher address", acceptPreferred, 8, 100, "accept-preferred 8@100 130", true, true},
		{"the same BSR, lighter", acceptPreferred, 7, 0, "accept-preferred 7@0 130", true, true},
		{"a lower address", acceptPreferred, 6, 100, "accept-preferred 7@100 110", false, false},
		{"a lower priority", acceptPreferred, 8, 99, "accept-preferred 7@100 110", false, false},

		{"preferred", candidate, 8, 100, "candidate 8@100 130", true, true},
		{"the same BSR, lighter but still ahead", candidate, 7, 64, "candidate 7@64 130", true, true},
		{"the same BSR, now behind", candidate, 7, 63, "pending", true, true},
		{"better only than this router", candidate, 8, 99, "candidate 7@100 110", false, false},
		{"preferred", pending, 6, 64, "candidate 6@64 130", true, true},
		{"not preferred", pending, 4, 64, "pending", true, false},
		{"preferred", elected, 1, 65, "candidate 1@65 130", true, true},
	} {
		t.Run(string(c.in)+"/"+c.title, func(t *testing.T) {
			r := rigIn(t, c.in)
			m := r.bootstrap(c.bsr, c.priority, rps)
			if drop := r.deliver(m); c.forwarded {
				r.expectDrop(drop, "")
				r.expectSent(describe(m))
			} else {
				r.expectDrop(drop, dropNotPreferred)
				r.expectSent()
			}
			r.expectZones(c.want)
			if stored := len(r.learned) > 0; stored != c.stored {
				t.Errorf("learned %v", r.learned)
			}
		})
	}
}

func TestALoneCandidateIsElectedAndRepeatsItself(t *testing.T) {
	r := newRig(t, standing())
	r.wait(5*second - 1)
	r.expectZones("pending")
	r.wait(1)
	r.expectZones("elected 5@64")
	r.expectSent("5@64")
	r.wait(60*second - 1)
	r.expectSent()
	r.wait(1)
	r.expectSent("5@64")
}

func TestTheBSRAnswersALighterOneButKeepsTheMinimumInterval(t *testing.T) {
	r := rigIn(t, elected)
	r.hear(4, 64)
	r.expectSent("5@64")
	r.hear(4, 64)
	r.wait(10*second - 1)
	r.expectSent()
	r.wait(1)
	r.expectSent("5@64")
	r.expectZones("elected 5@64")
}

func TestTheRPSetOutlivesASilentBSRByOneHoldTime(t *testing.T) {
	for s, then := range map[state]string{acceptPreferred: "accept-any", candidate: "pending"} {
		r := rigIn(t, s)
		r.hear(7, 100, "239.0.0.0/8 1/150")
		r.wait(130 * second)
		r.expectZones(then)
		r.wait(150*second - 1)
		r.expectLearned("239.0.0.0/8 sparse 1")
		r.wait(1)
		r.expectLearned()
	}
}

func TestACandidateWaitsLongerTheLighterItIs(t *testing.T) {
	r := rigIn(t, candidate)
	r.hear(7, 71)
	r.wait(130*second + 12900*time.Millisecond)
	r.expectZones("pending")
	r.wait(100 * time.Millisecond)
	r.expectZones("elected 5@64")

	for _, c := range []struct {
		mine, stored weight
		milliseconds int64
	}{
		{weight{64, ip("10.0.0.1")}, weight{}, 5000},
		{weight{64, ip("10.0.0.1")}, weight{64, ip("10.0.1.0")}, 5500},
		{weight{64, ip("10.0.0.1")}, weight{71, ip("10.0.1.0")}, 12921},
		{weight{0, ip("1.0.0.0")}, weight{255, ip("10.0.0.1")}, 22992},
	} {
		if got := defaultPeriod.randOverride(c.mine, c.stored); got.Milliseconds() != c.milliseconds {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestAQuickBSRIsGivenUpBeforeItsRPsExpireOrItsSuccessorSpeaks(t *testing.T) {
	for p := period(second); p < defaultPeriod; p += period(100 * time.Millisecond) {
		hold := p.leastHoldTime()
		earliest := p.timeout() + p.randOverride(weight{0, self}, weight{})
		if got := impliedPeriod(hold).timeout(); got <= time.Duration(p) || got >= min(hold, earliest) {
			t.Errorf("at a period of %v the others wait %v", time.Duration(p), got)
		}
	}
	r := newRig(t, Settings{})
	r.hear(7, 100, "239.0.0.0/8 1/150 2/3")
	r.wait(2 * second)
	r.hear(6, 1)
	r.expectLearned("239.0.0.0/8 sparse 1", "239.0.0.0/8 sparse 2")
}

func TestACandidateStandsOnlyWhileItHasItsAddress(t *testing.T) {
	r := rigIn(t, elected)
	clear(r.owned)
	r.wait(100 * second)
	r.expectZones("accept-any")
	r.expectSent()

	r.hear(1, 1)
	r.expectZones("accept-preferred 1@1 130")
	r.owned[self] = 1
	r.wait(6 * second)
	r.expectZones("elected 5@64")

	r.hear(7, 100)
	clear(r.owned)
	r.hear(7, 100)
	r.expectZones("accept-preferred 7@100 130")
	r.owned[self] = 1
	r.wait(second)
	r.expectZones("candidate 7@100 129")
}

func TestAResignationIsHeardOnceAfterTheRouteHasGone(t *testing.T) {
	r := rigIn(t, acceptPreferred)
	r.unroutable = true
	r.expectDrop(r.deliver(r.bootstrap(7, 100)), dropNotRPF)
	r.expectDrop(r.deliver(r.bootstrap(8, 0)), dropNotRPF)
	r.expectDrop(r.ReceiveBootstrap(r.lan, beside, allRouters, r.bootstrap(7, 0)), dropNotRPF)
	r.hear(7, 0)
	r.expectDrop(r.deliver(r.bootstrap(7, 0)), dropNotRPF)
	r.expectSent("7@0")
}

func TestTheProcessingChecks(t *testing.T) {
	check := func(title, want string, receive func(r *rig, m *wire.Bootstrap) string) {
		t.Run(title, func(t *testing.T) {
			r := newRig(t, Settings{})
			r.expectDrop(receive(r, r.bootstrap(7, 1)), want)
			if accepted := r.Status()[0].BSR.IsValid(); accepted != (want == "") {
				t.Errorf("the status is %+v", r.Status())
			}
		})
	}
	check("another neighbour", dropNotRPF, func(r *rig, m *wire.Bootstrap) string { return r.ReceiveBootstrap(r.lan, beside, allRouters, m) })
	check("another link", dropNotRPF, func(r *rig, m *wire.Bootstrap) string {
		r.spur.Neighbors.Receive(upstream, [6]byte{}, hello(1, 1))
		return r.ReceiveBootstrap(r.spur, upstream, allRouters, m)
	})
	check("no route", dropNotRPF, func(r *rig, m *wire.Bootstrap) string {
		r.unroutable = true
		return r.deliver(m)
	})
	check("a BSR on the link, by a secondary address", "", func(r *rig, m *wire.Bootstrap) string {
		h := hello(1, 1)
		m.BSR, h.Addresses = ip("10.0.1.77"), append(h.Addresses, ip("10.0.1.77"))
		r.lan.Neighbors.Receive(beside, [6]byte{}, h)
		return r.ReceiveBootstrap(r.lan, beside, allRouters, m)
	})
	check("a border", dropBorder, func(r *rig, m *wire.Bootstrap) string {
		r.lan.BSRBorder = true
		return r.deliver(m)
	})
	check("an echo", dropOwn, func(r *rig, _ *wire.Bootstrap) string { return r.deliver(r.bootstrap(5, 1)) })
	check("a group as BSR", dropBadBSR, func(r *rig, m *wire.Bootstrap) string {
		m.BSR = allRouters
		return r.deliver(m)
	})
	check("a unicast scope", dropGroup, func(r *rig, _ *wire.Bootstrap) string { return r.deliver(r.bootstrap(7, 1, "10.0.0.0/8,Z")) })
}

package faults_test

import (
	"slices"
	"testing"

	"github.com/phloem-router/phloem/internal/status"
)

// The Hello interval is 30 s, so a Join that came too early would wait a minute for its repeat.
func TestRoutesComeBeforeTheFirstHello(t *testing.T) {
	t.Parallel()
	n, h1, h3 := line(t)
	n.r[1].start()
	n.r[3].start()
	var probes streams
	for _, group := range everyMode {
		probes = append(probes, join(h3, group, h1).send(), join(h1, group, h3).send())
	}
	await(t, "r1 to hear its members", func() bool { return len(n.r[1].show(status.Members).Members) == len(everyMode) })
	n.r[2].start()
	probes.awaitFlowing()
	for _, probe := range probes {
		probe.stop()
		probe.send().expectWhole()
	}
}

// r1 restarts with only the long way to the RP, and learns of the short one later.
func TestABetterRouteComesLateAfterARestart(t *testing.T) {
	each(t, []string{"while-relearning", "afterwards"}, func(t *testing.T, when string) {
		n := newNetwork(t, 3, "12", "23", "13")
		h1, h3 := n.host(1), n.host(3)
		n.routeStatically()
		r1 := n.r[1]
		r1.sections["routes"] = "[{prefix: 10.0.0.0/8, via: 10.0.12.2, metric: 20}]"
		n.r[3].add("routes", "{prefix: 10.1.0.0/25, via: 10.0.23.2}")
		n.start()
		all := bothWays(h1, h3, everyMode...)
		if r1.crashAndRestart(); when == "afterwards" {
			r1.awaitTakeover()
		} else {
			r1.awaitDF("r2", "10.0.12.2")
		}
		r1.ip("route add 10.255.0.3/32 via 10.0.13.3", "route add 10.3.0.0/24 via 10.0.13.3")
		r1.awaitTakeover()
		await(t, "every tree to take the short way", func() bool {
			return !slices.ContainsFunc(r1.show(status.Routes).Routes, func(r status.Route) bool { return r.Upstream == "r2" })
		})
		for _, s := range all {
			s.finish()
			s.send().expectWhole()
		}
	})
}

func TestALinkIsCutWithASecondPath(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, 3, "12", "23", "13")
	h1, h3 := n.host(1), n.host(3)
	n.routeByBGP()
	n.start()
	n.r[1].awaitDF("r2", "10.0.12.2")
	byMode := map[string]streams{}
	for _, group := range everyMode {
		byMode[group] = bothWays(h1, h3, group)
	}
	n.r[1].ip("link set r3 down")
	for _, group := range everyMode {
		measured(t, "link cut, "+group, byMode[group].expectRecovered())
	}
}

package faults_test

import (
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
)

func TestReloadsDisturbNoOtherGroup(t *testing.T) {
	each(t, []string{"static", "bgp"}, func(t *testing.T, routing string) {
		n, near, far := redundant(t)
		routings[routing](n)
		n.startRedundant()
		all := bothWays(near, far, everyMode...)
		everywhere := func(change func(*router)) {
			t.Helper()
			for _, r := range n.r[1:] {
				change(r)
				r.reload()
			}
		}
		everywhere(func(*router) {})

		// A range comes, changes its mode and its RP, and goes.
		const visitor = "236.1.1.1"
		f, ranges := join(far, visitor, near), n.r[1].sections["groups"]
		f.expectSilence()
		for _, mapping := range []string{"mode: bidir, rp: 10.255.0.4", "mode: sparse, rp: 10.255.0.4", "mode: bidir, rp: 10.255.0.3"} {
			everywhere(func(r *router) {
				r.sections["groups"] = ranges
				r.add("groups", "{range: 236.0.0.0/8, "+mapping+"}")
			})
			time.Sleep(time.Second) // for the elections of a new RP, on the links beside the tree too
			f.establish().expectWhole()
		}
		everywhere(func(r *router) { r.sections["groups"] = ranges })
		f.expectSilence()

		// An interface comes, changes its address, and goes.
		h3, r3 := n.host(3), n.r[3]
		r3.reload()
		join(far, "239.2.2.2", h3).establish().expectWhole()
		r3.interfaces["h3"] = []string{"address: 10.3.0.33/24"}
		r3.reload()
		if out := r3.ip("address show dev h3"); !strings.Contains(out, "10.3.0.33/") || strings.Contains(out, "10.3.0.3/") {
			t.Errorf("after a change of address:\n%s", out)
		}
		join(h3, "239.2.2.3", far).establish().expectWhole()
		delete(r3.interfaces, "h3")
		r3.reload()
		join(far, "239.2.2.4", h3).expectSilence()

		// Timers, limits, filters, routes and candidacies.
		n.setEverywhere("hello-interval: 5s", "join-prune-interval: 7s", "igmp: {query-interval: 20s}", "boundary: 235.0.0.0/8", "neighbors: 10.0.0.0/8")
		n.r[4].sections["bsr"] = "{candidate: {address: 10.255.0.4}}"
		everywhere(func(r *router) {
			r.sections["limits"], r.sections["sparse"], r.sections["registers"] = "{groups: 500}", "{keepalive: 100s}", "{from: 10.0.0.0/8}"
			r.add("routes", "{prefix: 10.77.0.0/16, via: 10.255.0.77}")
		})
		if got := r3.limit("groups").Limit; got != 500 {
			t.Errorf("the limit is %d", got)
		}
		all.expectWhole()
	})
}

func TestAReloadAddsAndRemovesABGPNeighbour(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, 3, "13", "23")
	h1, h2, h3 := n.host(1), n.host(2), n.host(3)
	n.routeByBGP()
	r3 := n.r[3]
	both := r3.sections["bgp"]
	one := strings.Replace(both, ", {address: 10.0.23.2, as: 2}", "", 1)
	r3.sections["bgp"] = one
	n.start()
	all := bothWays(h1, h3, bidirGroup, ssmGroup)
	f := join(h1, bidirGroup, h2)
	f.expectSilence()

	r3.sections["bgp"] = both
	r3.reload()
	f.establish().expectWhole()

	r3.sections["bgp"] = strings.Replace(one, "{as: 3", "{as: 3, socket: "+r3.path("moved"), 1)
	r3.reload()
	await(t, "r2 to lose its route", func() bool { return n.r[2].ip("route show proto 80") == "" })
	f.expectSilence()
	_, err := os.Stat(r3.path("moved"))
	must(t, err)
	all.expectWhole()
}

func TestABadFileIsRefusedAndSIGHUPReloads(t *testing.T) {
	t.Parallel()
	n, h1, h3 := line(t)
	n.start()
	all := bothWays(h1, h3, bidirGroup)
	r := n.r[2]
	r.sections["limits"] = "{groups: 77}"
	r.unset("r3", "address")

	// One mistake is in the text, and the other shows only when the router tries.
	for bgp, want := range map[string]string{"{as: many}": "bgp.as", "{as: 2, socket: " + r.path("log") + "}": "not a socket"} {
		r.sections["bgp"] = bgp
		if out, err := r.tryReload(); err == nil || !strings.Contains(out, want) {
			t.Errorf("reloading with %s: %v: %s", bgp, err, out)
		}
	}
	r.signal(syscall.SIGHUP)
	await(t, "three refusals in the log", func() bool { return strings.Count(r.log(), "reload refused") == 3 })
	if r.limit("groups").Limit == 77 {
		t.Error("a part of the bad file was applied")
	}

	delete(r.sections, "bgp")
	r.set("r3", "address: 10.0.23.2/24")
	r.save()
	r.signal(syscall.SIGHUP)
	await(t, "the new limit", func() bool { return r.limit("groups").Limit == 77 })
	all.expectWhole()
}

func TestAReloadChangesTheDataPlane(t *testing.T) {
	t.Parallel()
	n, h1, h3 := line(t)
	n.start()
	all := bothWays(h1, h3, everyMode...)
	for _, plane := range []string{"userspace", "ebpf"} {
		n.usePlane(plane)
		n.r[2].reload()
		if got := n.r[2].show(status.Counters).Dataplane.Name; got != plane {
			t.Errorf("the data plane is %s, not %s", got, plane)
		}
		all.awaitFlowing()
	}
	measured(t, "two changes of data plane", all.expectRecovered())
}

package faults_test

import (
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
)

// r2 hears from r1 well before r3. It must not tell r1 that it has no way to the RP.
func TestARestartedRouterWaitsForItsSlowerBGPNeighbour(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, 3, "12", "23")
	h1, h3 := n.host(1), n.host(3)
	n.routeByBGP()
	n.start()
	all := bothWays(h1, h3, bidirGroup)
	n.r[2].end(syscall.SIGKILL)
	n.r[3].signal(syscall.SIGSTOP)
	n.r[2].launch()
	await(t, "r1's session to come back", func() bool { return strings.Count(n.r[1].log(), "BGP session up") == 2 })
	time.Sleep(300 * time.Millisecond)
	n.r[3].signal(syscall.SIGCONT)
	n.r[2].awaitTakeover()
	all.expectWhole()
	if strings.Contains(n.r[1].log(), "reverse path lost") {
		t.Error("r1 lost its route")
	}
}

// r2 and r3 each also wait for a neighbour that is gone.
func TestNeighboursThatRestartTogetherDoNotWaitForEachOther(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, 4, "12", "23", "34")
	n.routeByBGP()
	n.start()
	await(t, "the route to r4", func() bool { return n.r[2].ip("route show 10.255.0.4") != "" })
	n.r[1].end(syscall.SIGTERM)
	n.r[4].end(syscall.SIGTERM)
	n.r[2].end(syscall.SIGKILL)
	n.r[3].end(syscall.SIGKILL)
	n.r[2].launch()
	n.r[3].launch()
	n.r[2].awaitAnswer()
	await(t, "r3's routes", func() bool { return n.r[2].show(status.BGP).BGP[1].Received > 0 })
}

func TestASilentPeersRoutesAreNotKeptPastTheHoldTime(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, 2, "12")
	n.routeByBGP()
	r1 := n.r[1]
	r1.sections["bgp"] = strings.Replace(r1.sections["bgp"], "{address", "{hold-time: 3s, address", 1)
	n.start()
	hasRoute := func() bool { return r1.ip("route show 10.255.0.2") != "" }
	await(t, "the route to come", hasRoute)
	n.r[2].signal(syscall.SIGSTOP)
	measured(t, "silent BGP peer", await(t, "the route to go", func() bool { return !hasRoute() }))
	if strings.Contains(r1.log(), "its routes are kept") {
		t.Error("r1 took the silence for a restart")
	}
}

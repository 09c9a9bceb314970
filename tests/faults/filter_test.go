package faults_test

import (
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast/wire"
)

func TestABoundaryStopsItsGroupsBothWays(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		n, h1, h3 := line(t)
		n.usePlane(plane)
		n.start()
		inside, outside := bothWays(h1, h3, everyMode...), bothWays(h1, h3, "239.1.1.2")
		inside.expectWhole()

		r2 := n.r[2]
		r2.set("r3", "boundary: ["+strings.Join(everyMode, ", ")+"]")
		r2.reload()
		for _, s := range inside {
			s.expectSilence()
		}
		r2.awaitDrop("boundary")

		r2.unset("r3", "boundary")
		r2.reload()
		for _, s := range inside[:4] { // the other modes wait for a periodic Join
			s.establish().expectWhole()
		}
		outside.expectWhole()
	})
}

func TestOnlyAllowedNeighboursOnTheLinkCount(t *testing.T) {
	t.Parallel()
	n, h1, h3 := line(t)
	r1, f := n.r[1], newForger(h1)
	r1.set("h1", "neighbors: 10.1.0.200")
	n.start()
	all := bothWays(h1, h3, bidirGroup)

	f.hello(f.address)
	f.joins("239.7.0.0", 0, 5)
	f.pim(f.address, &wire.Election{Kind: wire.Winner, RP: addr("10.255.0.3")})
	await(t, "three messages to be filtered", func() bool { return r1.count("dropped", "neighbor-filter") == 3 })

	// A Hello that is routed to r2, in the name of one of its link's addresses.
	r1.sysctl("conf/all/rp_filter", "0")
	r1.sysctl("conf/h1/rp_filter", "0")
	h1.ip("route add 10.0.12.0/24 via 10.1.0.1")
	f.write(addr("10.0.12.77"), addr("10.0.12.2"), wire.ProtocolPIM, 9, (&wire.Hello{HoldTime: time.Hour}).Marshal())
	n.r[2].awaitDrop("wrong-destination")

	n.r[2].awaitNeighbors(2)
	r1.awaitNeighbors(1)
	if used := *r1.limit("groups").Used; used != 1 {
		t.Errorf("r1 has %d groups", used)
	}
	all.expectWhole()
}

func TestAnRPRefusesRegistersByRouterAndBySource(t *testing.T) {
	each(t, []string{"from", "sources"}, func(t *testing.T, key string) {
		n := newNetwork(t, 3, "13", "23")
		h1, h2, h3 := n.host(1), n.host(2), n.host(3)
		n.routeStatically()
		n.r[3].sections["registers"] = "{" + key + ": 10.1.0.0/24}"
		n.start()
		join(h1, sparseGroup, h3).establish().expectWhole()
		join(h2, sparseGroup, h3).expectSilence()
		n.r[3].awaitDrop("register-filter")
	})
}

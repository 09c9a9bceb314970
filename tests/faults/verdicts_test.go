package faults_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
)

func (r *router) explain(group string, source netip.Addr) status.Explanation {
	r.t.Helper()
	x, err := control.ExplainIn(r.t.Context(), r.path("s"), r.vrf, addr(group), source)
	must(r.t, err)
	return x
}

func TestExplainSaysWhereToLookUntilPacketsArrive(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, start func(*network)) {
		n := newNetwork(t, 2, "12")
		near, far := n.host(1), n.host(2)
		n.routeStatically()
		start(n)
		for _, group := range everyMode {
			f := join(far, group, near)
			await(t, "r1 to point to r2 for "+group, func() bool {
				x := n.r[1].explain(group, far.address)
				return len(x.Problems) == 0 && x.Waiting != nil && x.Waiting.Neighbor == addr("10.0.12.2") && x.Waiting.Interface == "r2"
			})
			s := f.establish()
			for _, r := range n.r[1:] {
				if x := r.explain(group, far.address); x.Waiting != nil || len(x.Problems) > 0 {
					t.Errorf("%s flows, and %s says %+v and %+v", group, r.name, x.Waiting, x.Problems)
				}
			}
			s.expectWhole()
		}
	})
}

func TestExplainFindsAStreamThatARouteHasLeft(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, start func(*network)) {
		n := newNetwork(t, 3, "12", "23")
		h1, h2 := n.host(1), n.host(2)
		n.routeStatically()
		start(n)
		join(h1, ssmGroup, h2).establish()
		n.r[1].ip("route add 10.1.0.9/32 via 10.0.12.2")
		n.r[1].awaitProblem(ssmGroup, "rpf-failure", "The route to the source, 10.1.0.9/32, leaves by r2.")
		n.r[1].ip("route delete 10.1.0.9/32")
		await(t, "the problem to end", func() bool { return len(n.r[1].problems(ssmGroup)) == 0 })
	})
}

func TestExplainFindsASenderWithAnAddressOfAnotherNetwork(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, 2, "12")
	r1, member := n.r[1], n.host(2)
	stranger := newHost(t, "h1", r1.name, "172.16.0.9/24", func(h *node) { connect(h, r1.node) })
	n.attach(r1, "h1", "10.1.0")
	n.routeStatically()
	r1.route("172.16.0.0/16", "10.0.12.2")
	for _, r := range n.r[1:] {
		r.add("groups", "{range: 225.0.0.0/8, mode: dense}")
		r.add("groups", "{range: 236.0.0.0/8, mode: cbt, rp: 10.255.0.2}")
		r.add("groups", "{range: 235.0.0.0/8, mode: nimpim, rp: 10.255.0.2}")
	}
	n.start()
	for _, group := range []string{umpGroup, sparseGroup, ssmGroup, "225.1.1.1", "236.1.1.1", "235.1.1.1"} {
		join(stranger, group, member).send()
		r1.awaitProblem(group, "rpf-failure", "The route to the source, 172.16.0.0/16, leaves by r2.")
	}
}

func TestExplainFindsALinkThatCannotSend(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, start func(*network)) {
		n := newNetwork(t, 2, "12")
		h1, h2 := n.host(1), n.host(2)
		n.routeStatically()
		n.setEverywhere("hello-interval: 1s")
		start(n)
		for _, group := range everyMode {
			join(h2, group, h1).establish()
		}
		n.r[1].run("", "tc", "qdisc", "add", "dev", "h1", "root", "pfifo", "limit", "0")
		for _, group := range everyMode {
			n.r[1].awaitProblem(group, "cannot-send", "h1 has refused")
		}
		n.r[2].drop("output", "meta l4proto 103")
		n.r[2].awaitProblem(bidirGroup, "cannot-send", "on r1: sendmsg: operation not permitted")
	})
}

// No Join or Register passes between them.
func TestExplainFindsNeighborsThatAreEachTheirOwnRP(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, 2, "12")
	n.routeStatically()
	r1, r2 := n.r[1], n.r[2]
	agreed := r1.sections["groups"]
	r1.sections["groups"] = strings.ReplaceAll(agreed, "10.255.0.2", "10.255.0.1")
	n.start()
	r1.awaitProblem(sparseGroup, "disagreement", "10.0.12.2 on r2 gives the group the mode sparse and the RP 10.255.0.2")
	r2.awaitProblem(umpGroup, "disagreement", "10.0.12.1 on r1 gives the group the mode bidir-ump and the RP 10.255.0.1")
	r1.sections["groups"] = agreed
	r1.reload()
	await(t, "the problem to end", func() bool { return len(r1.problems(sparseGroup))+len(r2.problems(sparseGroup)) == 0 })
}

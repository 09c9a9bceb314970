package faults_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
)

// Each test here gives a router much work at once, beside a stream that the work does not
// concern. They keep the processors busy, so they run one at a time.

func (r *router) measureStall(what string) {
	r.t.Helper()
	measured(r.t, "the longest stall with "+what, time.Duration(float64(r.show(status.Counters).LongestStall)*float64(time.Second)))
}

func (r *router) awaitInterfacesUp(want int) {
	r.t.Helper()
	await(r.t, fmt.Sprint(want, " interfaces to be up"), func() bool {
		return len(slices.DeleteFunc(r.show(status.Interfaces).Interfaces, func(i status.Interface) bool { return i.State != "up" })) == want
	})
}

func (r *router) joinChannels(name, source string, count int) {
	var joins []string
	for _, group := range groupsFrom("232.9.0.0", count) {
		joins = append(joins, fmt.Sprintf("{group: %s, source: %s}", group, source))
	}
	r.set(name, "join: ["+strings.Join(joins, ", ")+"]")
}

func pair(t *testing.T) (n *network, h1, h2 *host) {
	t.Helper()
	n = newNetwork(t, 2, "12")
	h1, h2 = n.host(1), n.host(2)
	n.routeStatically()
	return n, h1, h2
}

func TestManyIdleLinksComeFlapAndGoBesideAStream(t *testing.T) {
	const idle, others = 200, 3
	n, h1, h2 := pair(t)
	r, far := n.r[1], newNode(t, "far")
	r.sysctl("../ipv6/conf/default/disable_ipv6", "1")
	r.set("v*")
	r.joinChannels("h1", "10.2.0.9", 2000)
	n.start()
	all := bothWays(h1, h2, bidirGroup, ssmGroup)
	var made, up, down []string
	for i := range idle {
		name := fmt.Sprint("v", i)
		made = append(made, veth(name, far, name), fmt.Sprintf("address add %s/30 dev %s", nth("10.100.0.1", 4*i), name), "link set "+name+" group 7")
		up, down = append(up, "link set up dev "+name), append(down, "link set down dev "+name)
	}
	r.ip(made...)
	for range 2 {
		far.ip(up...)
		r.awaitInterfacesUp(idle + others)
		far.ip(down...)
		r.awaitInterfacesUp(others)
	}
	far.ip(up...)
	r.awaitInterfacesUp(idle + others)
	r.ip("link delete group 7")
	r.awaitInterfacesUp(others)
	all.expectWhole()
	r.measureStall("200 links that flap")
}

func TestRoutesMoveWhileTheKernelsTableIsRead(t *testing.T) {
	n, h1, h2 := pair(t)
	r := n.r[1]
	r.ip("address add 10.0.12.1/24 dev r2", "link add unused type veth")
	var routes []string
	for i := range 50_000 {
		routes = append(routes, fmt.Sprintf("route add %s/24 via 10.0.12.2", nth("20.0.0.0", i<<8)))
	}
	r.ip(routes...)
	r.joinChannels("h1", "10.77.0.1", 1)
	n.start()
	all := bothWays(h1, h2, bidirGroup)
	for i := range 6 {
		via := nth("10.0.12.10", i)
		r.ip("link set unused "+[]string{"up", "down"}[i%2], fmt.Sprint("route replace 10.77.0.0/16 via ", via))
		measured(t, "a route change after a link event", await(t, "the new route", func() bool {
			return slices.ContainsFunc(r.show(status.RPF).RPF, func(p status.Path) bool { return p.NextHop == via })
		}))
	}
	all.expectWhole()
	r.measureStall("50,000 routes")
}

func TestReloadsBesideManyChannels(t *testing.T) {
	const channels = 20_000
	n, h1, h2 := pair(t)
	r := n.r[2]
	r.joinChannels("r1", "10.2.0.9", channels)
	n.start()
	all := bothWays(h1, h2, bidirGroup)
	r.add("routes", "{prefix: 10.88.0.0/16, via: 10.0.12.1}")
	r.reload()
	all.expectWhole()

	all = bothWays(h1, h2, bidirGroup)
	for _, plane := range []string{"userspace", "ebpf"} {
		r.sections["dataplane"] = plane
		r.reload()
		all.awaitFlowing()
		join(h2, nth("232.9.0.0", channels-1).String(), h1).establish().expectWhole()
	}
	all.expectRecovered()
	r.measureStall("reloads beside 20,000 channels")
}

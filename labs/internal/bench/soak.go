package main

import (
	"os"
	"strings"
	"time"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/labs/internal/topology"
	"github.com/phloem-router/phloem/mcast/wire"
)

// soak runs a triangle of routers for half an hour. Two streams cross one of its sides, fast enough for their originals
// to be handed on. Meanwhile groups come and go at both other corners, the other two sides flap, and all routers reload.
func soak(s *session) {
	n := s.network(topology.Phloem)
	n.bgp = true
	rp := n.router()
	quiet := n.router(rp)
	flapping := n.router(rp, quiet)
	a, b, c := n.host(rp), n.host(quiet), n.host(flapping)
	n.start()
	newLoad(a, b)
	newLoad(b, a)
	probes, links := []*probe{newProbe(a, b), newProbe(a, c)}, flapping.netlink()
	n.settle()
	streams := []func() float64{startStream(a, b, checkPort+1, 2000), startStream(b, a, checkPort+2, 2000)}

	const pools = 64
	var sizes [3][]float64
	cycle, groups := 0, sized(s, 2000, 50)
	for began := time.Now(); cycle < 2 || time.Since(began) < sized(s, 30*time.Minute, 0); cycle++ {
		flows := probes[0].from.flows(pools * groups)[cycle%pools*groups:][:groups]
		side := flapping.ports[cycle%2].link()
		for _, change := range []func() error{
			func() error { return nil },
			func() error { return links.LinkSetDown(side) },
			func() error { return n.routers()[cycle%3].reload(cycle / 3) },
			func() error { return links.LinkSetUp(side) },
		} {
			s.must(change())
			for _, p := range probes {
				p.join(flows)
			}
		}
		s.await("the neighbours of "+flapping.Name, flapping.isAdjacent)
		for _, p := range probes {
			p.to.send(p.to.records(wire.ToInclude, flows)...)
		}
		s.await("the groups to end", func() bool { return rp.entries()+quiet.entries()+flapping.entries() <= 2 })
		var now [len(sizes)]float64
		for _, r := range n.routers() {
			now[0], now[1] = now[0]+r.heap(), now[1]+r.resident("VmRSS")
			for _, size := range r.descriptorFields("memlock") {
				now[2] += float64(size)
			}
		}
		for i := range sizes {
			sizes[i] = append(sizes[i], now[i]/1e6)
		}
	}
	one := func(value float64) table { return table{{phloem, [][]float64{{value}}}} }
	s.report(one(streams[0]()+streams[1]()), 0, "Lost or repeated of two streams, in "+plural(cycle, "cycle"), "packets", atMost(ofMax, 0))
	for i, what := range []string{"Heap", "Resident set", "Memory of the eBPF maps"} {
		fifth := max(1, cycle/5)
		t := table{{"last fifth", [][]float64{sizes[i][cycle-fifth:]}}, {"second fifth", [][]float64{sizes[i][fifth:][:fifth]}}}
		s.report(t, 0, what+" of the three routers after a cycle", "MB", atMost(ofRatio, 1.05))
	}
}

// reload gives a router its first configuration, or in every other turn that with a further range and another limit.
func (r *node) reload(turn int) error {
	text := string(r.Config)
	if turn%2 == 0 {
		text = strings.Replace(text, "groups: [", "limits: {groups: 100000}\ngroups: [{range: 238.0.0.0/8, mode: dense}, ", 1)
	}
	daemon := r.daemons()[0]
	file, err := control.Reload(r.s.ctx, daemon.Socket())
	if err == nil {
		err = os.WriteFile(daemon.File(file), []byte(text), 0o600)
	}
	if err == nil {
		_, err = control.Reload(r.s.ctx, daemon.Socket())
	}
	return err
}

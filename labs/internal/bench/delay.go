package main

import (
	"fmt"
	"time"

	"github.com/phloem-router/phloem/labs/internal/topology"
)

// softwares is Phloem, and FRR where that can forward.
func (s *session) softwares() []topology.Software {
	if s.kernel == guest {
		return []topology.Software{topology.Phloem, topology.FRR}
	}
	return []topology.Software{topology.Phloem}
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

// joinDelay is RFC 3918's group join delay from state 0: each sample takes a new group,
// which is being sent already.
func joinDelay(s *session) {
	var subjects []subject
	for _, software := range s.softwares() {
		n := s.network(software)
		from, to := n.line(3)
		n.start()
		p, groups := newProbe(from, to), 0
		p.establish()
		subjects = append(subjects, subject{string(software), func() []float64 {
			flows := []flow{{p.from.address, nthGroup(groups)}}
			groups++
			w, reports := p.sweep(flows), p.to.reports(flows)
			if w.complete(20 * p.gap) {
				s.failf("%s is forwarded before it is joined", flows[0].group)
			}
			began := time.Now()
			if p.to.send(reports...); !w.complete(waitLimit) {
				s.failf("%s is not forwarded", flows[0].group)
			}
			return []float64{milliseconds(time.Since(began))}
		}})
	}
	if s.kernel == guest {
		s.report(s.interleave(100, subjects...), 0, "Group join delay, three routers", "ms", under(ofRatio, 1))
	} else {
		s.report(s.interleave(1000, subjects...), 0, "Group join delay, three routers", "ms", under(ofP99, 10))
	}
}

// longestOutage is what a peer is charged if it has not healed by then.
const longestOutage = time.Minute

// uplinkCut takes down the last hop's link to the RP, which leaves a path through a third
// router. The outage lasts until every watched group has arrived again. Watching all adds
// the time that their packets take, and is not done beside FRR, which keeps more state for each that has traffic.
func uplinkCut(s *session) {
	cutting := func(software topology.Software, groups, watched int) subject {
		return subject{string(software), func() []float64 {
			n := s.network(software)
			n.bgp = true
			rp := n.router()
			last := n.router(rp, n.router(rp))
			from, to := n.host(rp), n.host(last)
			n.start()
			p := newProbe(from, to)
			p.establish()
			flows := p.from.flows(groups)
			p.joinInTurn(n, flows)
			flows = spread(flows, watched)
			p.join(flows)
			n.settle()
			uplink := last.ports[0]
			if before, _ := uplink.received(); p.sweep(flows).once(batchSize, 0) > 0 {
				s.failf("%s loses packets before the cut", software)
			} else if now, _ := uplink.received(); now-before < uint64(len(flows)) {
				s.failf("%s does not use the link that is to be cut", software)
			}

			w, links, link := p.sweep(flows), last.netlink(), uplink.link()
			began := time.Now()
			s.must(links.LinkSetDown(link))
			if !w.complete(longestOutage) && software == topology.Phloem {
				s.failf("%s does not heal", software)
			}
			return []float64{milliseconds(time.Since(began))}
		}}
	}
	cases := sized(s, [][2]int{{1, 1}, {10_000, 20}, {10_000, 10_000}}, [][2]int{{30, 20}})
	if s.kernel == guest {
		cases = cases[:min(2, len(cases))]
	}
	for i, c := range cases {
		groups, watched := c[0], c[1]
		var subjects []subject
		for _, software := range s.softwares() {
			subjects = append(subjects, cutting(software, groups, watched))
		}
		rounds, goal := 7, atMost(ofMedian, 50)
		if s.kernel == guest {
			rounds, goal = []int{5, slowRounds}[i], atMost(ofRatio, 0.5)
		}
		title := fmt.Sprintf("Outage after an uplink is cut, %s, %s watched", plural(groups, "group"), grouped(watched))
		s.report(s.interleave(rounds, subjects...), 0, title, "ms", goal)
	}
}

// spread picks some flows at even distances, ending with the last.
func spread(flows []flow, count int) (picked []flow) {
	count = min(count, len(flows))
	for i := range count {
		picked = append(picked, flows[(i+1)*len(flows)/count-1])
	}
	return picked
}

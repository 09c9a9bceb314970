package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/phloem-router/phloem/labs/internal/topology"
)

// slowRounds is for a peer that takes minutes, and differs many times over.
const slowRounds = 1

// twoRouters starts a network in which the receiver's Joins have to cross a link.
func (s *session) twoRouters(software topology.Software, limits string) (*network, *probe) {
	n := s.network(software)
	n.limits = limits
	from, to := n.line(2)
	n.start()
	p := newProbe(from, to)
	p.establish()
	n.settle()
	return n, p
}

// capacity sends all reports at once, and only once.
func capacity(s *session) {
	joining := func(groups int) subject {
		return subject{plural(groups, "group"), func() []float64 {
			n, p := s.twoRouters(topology.Phloem, "")
			flows, routers := p.from.flows(groups), n.routers()
			w, reports := p.sweep(flows), p.to.reports(flows)
			heaps := []float64{routers[0].heap(), routers[1].heap()}
			used, began := n.meter(), time.Now()
			if p.to.send(reports...); !w.complete(30 * time.Second) {
				s.failf("%d groups are not forwarded", w.missed)
			}
			took := time.Since(began)
			n.settle()
			cpu := used()
			return []float64{took.Seconds(), cpu.Seconds(), max(routers[0].heap()-heaps[0], routers[1].heap()-heaps[1]) / float64(groups)}
		}}
	}
	t := s.interleave(5, joining(sized(s, 100_000, 1000)), joining(sized(s, 10_000, 100)))
	s.report(t, 0, "Multicast group capacity, time until all are forwarded", "s", atMost(ofMax, 5))
	s.report(t, 1, "Multicast group capacity, both daemons' CPU", "s", atMost(ofRatio, 12))
	s.report(t, 2, "Multicast group capacity, the larger heap", "bytes per group", atMost(ofMax, 350))
}

// million spreads its reports over 5 s, and sends each only once. Another 5 s later it sends one packet to each group, the latest first.
func million(s *session) {
	groups, reporting := sized(s, 1_000_000, 2000), sized(s, 5*time.Second, 100*time.Millisecond)
	t := s.interleave(3, subject{phloem, func() []float64 {
		n, p := s.twoRouters(topology.Phloem, "groups: 1100000, memberships: 1100000")
		flows := p.from.flows(groups)
		reports := p.to.reports(flows)
		slices.Reverse(flows)
		latest, all := p.sweep(flows[:1]), p.sweep(flows)
		began := time.Now()
		for i, report := range reports {
			time.Sleep(reporting*time.Duration(i)/time.Duration(len(reports)) - time.Since(began))
			p.to.send(report)
		}
		if !latest.complete(waitLimit) {
			s.failf("%s is not forwarded", flows[0].group)
		}
		took := time.Since(began)
		time.Sleep(2*reporting - took)
		lost := all.once(batchSize, 0)
		return []float64{took.Seconds(), float64(lost), max(n.routers()[0].resident("VmHWM"), n.routers()[1].resident("VmHWM")) / 1e6}
	}})
	title := plural(groups, "group") + " across two routers"
	s.report(t, 0, title+", from the first report until the last group is forwarded", "s", atMost(ofMax, 10))
	s.report(t, 1, title+", not forwarded then, or after 10 s", "groups", atMost(ofMax, 0))
	s.report(t, 2, title+", the larger peak of the resident set", "MB", atMost(ofMax, 600))
}

// joinInTurn gives a router time for each report, as if many hosts sent them.
func (p *probe) joinInTurn(n *network, flows []flow) {
	for _, report := range p.to.reports(flows) {
		p.to.send(report)
		time.Sleep(20 * time.Millisecond)
	}
	n.settle()
}

// capacityBesideFRR sends no data until the CPU has been read, since that makes work for FRR.
func capacityBesideFRR(s *session) {
	groups := sized(s, 10_000, 50)
	joining := func(software topology.Software) subject {
		return subject{string(software), func() []float64 {
			n, p := s.twoRouters(software, "")
			flows, before, used := p.from.flows(groups), n.rp.entries(), n.meter()
			p.joinInTurn(n, flows)
			cpu, installed := used(), n.rp.entries()-before
			if software == topology.Phloem {
				installed = min(installed, groups-p.sweep(flows).once(batchSize, 0))
			}
			return []float64{float64(installed), cpu.Seconds()}
		}}
	}
	t := s.interleave(slowRounds, joining(topology.Phloem), joining(topology.FRR))
	s.report(t, 0, "Multicast group capacity, installed at the RP of "+grouped(groups), "groups", atLeast(ofMin, float64(groups)))
	s.report(t, 1, "Multicast group capacity, both routers' CPU", "s", atMost(ofRatio, 0.1))
}

// manySenders has each sender give each group its first packet. The senders are at the
// router that is not the RP, and the one member of all groups is at the RP.
func manySenders(s *session) {
	groups := sized(s, 100, 5)
	sending := func(software topology.Software, senders, burst int) subject {
		return subject{string(software), func() []float64 {
			n := s.network(software)
			to, from := n.line(2)
			n.start()
			p, firstHop := newProbe(from, to), from.ports[0].far.node
			p.establish()
			before := []int{n.rp.entries(), firstHop.entries()}
			own := p.from.flows(groups)
			p.joinInTurn(n, own)
			var flows []flow
			for i := range senders {
				for _, f := range own {
					flows = append(flows, flow{after(f.source, i), f.group})
				}
			}
			lost := p.sweep(flows).once(burst, 10*time.Millisecond)
			n.settle()
			return []float64{float64(max(n.rp.entries()-before[0], firstHop.entries()-before[1])), float64(lost)}
		}}
	}
	tell := func(t table, senders int) {
		title := fmt.Sprintf("%s to %s", plural(senders, "sender"), plural(groups, "group"))
		s.report(t, 0, title+", in the fuller router", "entries", atMost(ofMax, float64(groups)))
		s.report(t, 1, title+", first packets lost", "packets", atMost(ofMax, 0))
	}
	// The kernel holds no more than ten new flows for FRR.
	few, many := sized(s, 20, 2), sized(s, 1000, 10)
	tell(s.interleave(slowRounds, sending(topology.Phloem, few, 5), sending(topology.FRR, few, 5)), few)
	tell(s.interleave(slowRounds, sending(topology.Phloem, many, batchSize)), many)
}

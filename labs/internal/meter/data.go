package meter

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// counts is the data of one or more sends.
type counts struct {
	sent, lost, tunnelled int
	// left counts by the end that packets left, on the links that have no host.
	left map[topology.Endpoint]int
	// arrivals counts what reached the receivers, and hops the routers that those packets had passed.
	arrivals, hops, longest int
}

// countData takes what the taps have heard since they were reset.
func (m *Meter) countData(deliveries []report.Delivery) (counts, error) {
	t, streams := counts{left: map[topology.Endpoint]int{}}, map[string]bool{}
	for _, d := range deliveries {
		if stream := d.From + " " + d.Group.String(); !streams[stream] {
			streams[stream], t.sent = true, t.sent+d.Sent
		}
		t.lost += d.Lost
	}
	for _, c := range m.taps {
		var h linkCounts
		if err := c.listener.Inspect(func() { h = c.heard }); err != nil {
			return t, fmt.Errorf("listening on %s: %w", c.ends[0], err)
		}
		switch {
		case !c.host:
			t.left[c.ends[0]], t.left[c.ends[1]], t.tunnelled = h.from[0], h.from[1], t.tunnelled+h.tunnelled
		case slices.ContainsFunc(deliveries, func(d report.Delivery) bool { return d.To == c.ends[0].Node && d.Expected > 0 }):
			for hops, n := range h.hops {
				if n > 0 {
					t.add(counts{arrivals: n, hops: n * hops, longest: hops})
				}
			}
		}
	}
	return t, nil
}

func (t *counts) add(more counts) {
	t.sent, t.lost, t.tunnelled = t.sent+more.sent, t.lost+more.lost, t.tunnelled+more.tunnelled
	t.arrivals, t.hops, t.longest = t.arrivals+more.arrivals, t.hops+more.hops, max(t.longest, more.longest)
	if t.left == nil {
		t.left = maps.Clone(more.left)
		return
	}
	for end, n := range more.left {
		t.left[end] += n
	}
}

func (t counts) report(taps []*tap) report.Traffic {
	out := report.Traffic{Sent: t.sent, Lost: t.lost, Tunnelled: t.tunnelled, LongestHops: t.longest, Links: []report.Load{}}
	if t.arrivals > 0 {
		out.MeanHops = math.Round(100*float64(t.hops)/float64(t.arrivals)) / 100
	}
	for _, c := range taps {
		if a, b := c.ends[0], c.ends[1]; !c.host {
			out.Links = append(out.Links, report.Load{From: a.String(), To: b.String(), Forward: t.left[a], Back: t.left[b]})
			out.Copies += t.left[a] + t.left[b]
		}
	}
	return out
}

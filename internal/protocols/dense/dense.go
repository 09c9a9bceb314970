// Package dense holds the settings and sentences of dense mode.
package dense

import (
	"cmp"
	_ "embed" // for the schema
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

//go:embed schema.json
var schema string

// Protocol keeps its settings where it is told to.
func Protocol(settings *mcast.Dense) protocol.Protocol {
	return protocol.Protocol{
		Schema:    schema,
		Read:      func(top yamlfile.Mapping, _ setting.Ranges) { *settings = read(top.Get("dense")) },
		Configure: func(c *mcast.Config) { c.Dense = *settings },
		Modes: []protocol.Mode{{Name: "dense", Mode: explain.Mode{
			WithoutRP: "each source is flooded, and pruned back where nobody wants it", Floods: true, Describe: describe, Fault: fault,
		}}},
	}
}

// What RFC 3973's packets can carry: 8 and 16 bits of seconds, where 65535 means for ever.
var (
	refreshSpan   = setting.Span{Min: time.Second, Max: 255 * time.Second, Step: time.Second}
	pruneHoldSpan = setting.Span{Min: 2 * time.Second, Max: 65534 * time.Second, Step: time.Second}
)

func read(n yamlfile.Node) (d mcast.Dense) {
	m := n.Mapping("state-refresh", "refresh-interval", "prune-hold-time", "source-lifetime")
	const usualRefresh, usualHold = time.Minute, 210 * time.Second
	interval, holdTime := m.Get("refresh-interval"), m.Get("prune-hold-time")
	refreshes, given := m.Get("state-refresh").Bool()
	d.NoStateRefresh = given && !refreshes
	d.SourceLifetime, _ = m.Get("source-lifetime").Duration(2*time.Second, 65535*time.Second)
	intervalOK, holdOK := refreshSpan.Read(interval, &d.StateRefresh), pruneHoldSpan.Read(holdTime, &d.PruneHoldTime)

	switch refresh, hold := cmp.Or(d.StateRefresh, usualRefresh), cmp.Or(d.PruneHoldTime, usualHold); {
	case d.NoStateRefresh && interval.Exists():
		interval.Errorf(`has no effect with "state-refresh: false"; remove one of them`)
	case d.NoStateRefresh || !intervalOK || !holdOK || refresh < hold:
	case interval.Exists():
		interval.Errorf("%s must be shorter than prune-hold-time (%s), or Prunes run out before they are refreshed", yamlfile.Seconds(refresh), yamlfile.Seconds(hold))
	default:
		holdTime.Errorf(`%s must be longer than refresh-interval (%s); shorten that, or set "state-refresh: false"`, yamlfile.Seconds(hold), yamlfile.Seconds(refresh))
	}
	return d
}

func describe(x explain.Explainer) {
	x.DescribePaths()
	for _, l := range x.Links {
		x.DescribeAsserts(l)
	}
	flows := slices.DeleteFunc(slices.Clone(x.Routes), func(r status.Route) bool { return !r.Source.IsValid() })
	for _, e := range flows {
		describeFlow(x, e)
	}
	if len(flows) == 0 {
		x.Say("No packet has come lately. The first to come by the route to its source will be flooded to every link with a router or a member.")
	}
	x.DescribeMoreSources()
}

func describeFlow(x explain.Explainer, e status.Route) {
	x.DescribeCopies("The entry for "+e.Source.String(), e, x.WhyCopied)
	for _, p := range e.Pruned {
		if !slices.Contains(e.Out, p.Interface) {
			x.Say("%s has pruned %s. That holds for %s more, unless it is refreshed.", p.From, p.Interface, words.Span(float64(p.Expires)))
		}
	}
	switch e.UpstreamState {
	case "pruned":
		x.Say("No link gets a copy, so this router has pruned itself from %s on %s.", e.Neighbor, e.Upstream)
	case "ack-pending":
		x.Say("This router has sent a Graft to %s on %s, and has no answer yet.", e.Neighbor, e.Upstream)
	case "forwarding":
		x.Say("The packets come from %s on %s.", e.Neighbor, e.Upstream)
	}
	if e.Refreshing {
		x.Say("As the first hop, this router sends the source's State Refresh messages.")
	}
}

func fault(_ explain.Explainer, d status.Drop) (p status.Problem) {
	if d.Reason == "shared-tree-in-dense-range" {
		p = explain.Disagree("%s on %s joins toward the RP %s, but here the group is dense.", d.From, d.Interface, d.RP)
	}
	return p
}

package explain

import (
	"cmp"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

// tellDense follows the sentences on the range.
func (t teller) tellDense() {
	for _, p := range t.Paths {
		t.tellPath(p)
		t.add(t.pathFault(p))
	}
	for _, l := range t.Links {
		t.tellAsserts(l)
	}
	flows := slices.DeleteFunc(slices.Clone(t.Routes), func(r status.Route) bool { return !r.Source.IsValid() })
	for _, e := range flows {
		t.tellFlow(e)
	}
	if len(flows) == 0 {
		t.say("No packet has come lately. The first to come by the way to its source will be flooded to every link with a router or a member.")
	}
	t.tellOfMoreSources()
}

func (t teller) tellFlow(e status.Route) {
	t.say("The entry for %s accepts packets on %s. It has counted %s (%s).",
		e.Source, cmp.Or(e.Upstream, "no interface"), words.Count(e.Packets, "packet"), words.Count(e.Bytes, "byte"))
	for _, out := range e.Out {
		t.say("Copies go to %s, because %s.", out, cmp.Or(words.List(askers(t.Link(out), e.Source)), "the routers there have not pruned the source"))
	}
	for _, p := range e.Pruned {
		if !slices.Contains(e.Out, p.Interface) {
			t.say("%s has pruned %s. That holds for %s more, unless it is refreshed.", p.From, p.Interface, words.Span(float64(p.Expires)))
		}
	}
	switch e.UpstreamState {
	case "pruned":
		t.say("No link gets a copy, so this router has pruned itself from %s on %s.", e.Neighbor, e.Upstream)
	case "ack-pending":
		t.say("This router has sent a Graft to %s on %s, and has no answer yet.", e.Neighbor, e.Upstream)
	case "forwarding":
		t.say("The packets come from %s on %s.", e.Neighbor, e.Upstream)
	}
	if e.Refreshing {
		t.say("As the first hop, this router sends the source's State Refresh messages.")
	}
}

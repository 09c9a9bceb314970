package mtrace

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/phloem-router/phloem/internal/mtrace/codec"
	"github.com/phloem-router/phloem/internal/words"
)

const (
	noAnswer = "no-answer"

	// Two counts of one stream may differ by what is sent in skew seconds, and by slack packets.
	skew  = 0.1
	slack = 2
)

// judge names the hop at which the stream stops. What a router knows to be wrong comes first, then the
// forwarding codes, and then the counts. A Join that is missing is missing at every hop beyond, so of the codes
// the one nearest the receiver decides.
func (r *Report) judge(g *gap) {
	// No hop is to blame whose packets are seen further on.
	suspects := r.Hops
	if at := slices.IndexFunc(r.Hops, func(h Hop) bool { return h.flows() && (h.Counted == codec.OfSource || !r.Source.IsValid()) }); at >= 0 {
		suspects = r.Hops[:at+1]
	}
	if g != nil && g.silent.IsValid() {
		r.note(`The trace gets no further than %s, which does not answer. It may not speak Mtrace2, not list %s under "mtrace", or have no route to it.`, g.silent, r.Client)
	}
	switch {
	case r.findProblem(suspects, false), r.findCircle(), r.findProblem(suspects, true), r.findCode(suspects), r.findIdle(suspects, g), r.findLoss():
	case r.Hops[0].flows():
		r.arrives()
	default:
		r.Outcome, r.Cause = Unknown, "no-counts"
		r.Text = "No router reports a fault, but the first has no counts that can be compared. Trace again."
	}
}

func (r *Report) stops(at int, cause, format string, args ...any) bool {
	r.Outcome, r.Hop, r.Router, r.Cause, r.Text = Stops, at+1, r.Hops[at].Router, cause, fmt.Sprintf(format, args...)
	return true
}

func (r *Report) findProblem(suspects []Hop, secondary bool) bool {
	for i, h := range slices.Backward(suspects) {
		if h.Cause != "" && h.secondary == secondary {
			return r.stops(i, h.Cause, "%s", h.Text)
		}
	}
	return false
}

func (r *Report) findCircle() bool {
	for i, h := range r.Hops {
		if first := slices.IndexFunc(r.Hops[:i], h.is); first >= 0 {
			r.Hops = r.Hops[:i+1]
			return r.stops(first, "routing-loop", "The routes lead in a circle, back to this router after %s.", words.Count(i-first, "hop"))
		}
	}
	return false
}

func (r *Report) findCode(suspects []Hop) bool {
	at := slices.IndexFunc(suspects, func(h Hop) bool { return h.fault != codec.NoError })
	if at < 0 {
		return false
	}
	h := r.Hops[at]
	out, isUnasked := cmp.Or(h.Out, "any link"), h.fault == codec.NotForwarding || h.fault == codec.PruneSent || h.fault == codec.PruneRcvd
	switch {
	case isUnasked && h.SourceSide:
		return r.stops(at, "not-forwarded", "It does not pass the packets on toward the RP by %s.", out)
	case isUnasked && at == 0:
		return r.stops(at, "no-member", "It sends no copies to %s, because nobody there has joined for this source. Start a receiver, and trace again.", out)
	case isUnasked:
		return r.stops(at, "no-join", "It sends no copies to %s, because no Join from hop %d is in force.", out, at)
	case h.fault == codec.NoRoute:
		return r.stops(at, "no-route", "It has no route toward the RP or the source.")
	case h.fault == codec.Scoped:
		return r.stops(at, "boundary", "One of its links on the path is a boundary for the group.")
	case h.fault == codec.NoMulticast:
		return r.stops(at, "no-pim-on-link", "It does not route multicast on the link by which the trace came.")
	case h.fault == codec.RPFIf:
		return r.stops(at, "rpf-failure", "It expects the packets to come in by %s, which is where they are wanted.", out)
	case h.fault == codec.WrongIf:
		return r.stops(at, "wrong-forwarder", "It is not the forwarder on the link by which the trace came.")
	case h.fault == codec.FatalError && h.Mode != "":
		return r.stops(at, "no-neighbor", "Its next router, %s, is not a PIM neighbour.", h.Next)
	}
	r.stops(at, "refused", "Hop %d, %s, ends the trace with the code %s.", at+1, h.Router, h.Code)
	r.Outcome = Unknown
	return true
}

// findIdle finds the hop nearest the source that has counted nothing.
func (r *Report) findIdle(suspects []Hop, g *gap) bool {
	for i, h := range slices.Backward(suspects) {
		// An RP does not count all that it takes out of a tunnel, and a count may be missing for want of an entry alone.
		if !h.isIdle() || (h.RP || h.Packets == nil && i < len(r.Hops)-1) && slices.ContainsFunc(r.Hops[:i], Hop.flows) {
			continue
		}
		switch {
		case g != nil && g.before == i:
			r.Outcome, r.Router, r.Cause = Unknown, g.silent, "incomplete"
			r.Text = fmt.Sprintf("No packets come to hop %d, %s, and the trace ends there. The fault is nearer the source, or that is not sending.", i+1, h.Router)
			if g.silent.IsValid() {
				r.Cause = noAnswer
			}
			return true
		case i == len(r.Hops)-1 && !r.Source.IsValid():
			return r.stops(i, "not-sent", "No packet of the group comes to it. Name a source to trace the way from there.")
		case i == len(r.Hops)-1:
			return r.stops(i, "not-sent", "No packet comes in by %s, the source's link. Check that %s is sending, and by which interface.", h.In, r.Source)
		case r.Hops[i+1].Counted == codec.OfRange:
			r.note("Hop %d counts all groups of the range together, so the source may also be idle.", i+2)
		}
		return r.stops(i, "link-loss", "It has counted no packet, though hop %d, %s, sends them%s. Check the way between the two, and the filters at both ends.",
			i+2, r.Hops[i+1].Router, inTunnel(r.Hops[i+1]))
	}
	return false
}

func inTunnel(h Hop) string {
	if h.Tunnel == "" {
		return ""
	}
	return " in a tunnel"
}

// findLoss compares the rates of neighbours (section 7.3). That takes a count upstream which holds no packets that go elsewhere.
func (r *Report) findLoss() bool {
	for i := len(r.Hops) - 2; i >= 0; i-- {
		h, before := r.Hops[i], r.Hops[i+1]
		if h.New == nil || before.New == nil || before.Tunnel != "" {
			continue
		}
		rate := float64(*before.New) / before.span
		if rate*(h.span-skew)-slack <= float64(*h.New) {
			continue
		}
		if before.Counted == codec.OfSource || before.Counted == codec.OfGroup && h.Counted == codec.OfGroup {
			return r.stops(i, "link-loss", "It has counted %s, and hop %d, %s, has counted %d. The rest are lost between the two.",
				words.Count(*h.New, "packet"), i+2, before.Router, *before.New)
		}
		r.note("Hop %d has counted %s, and hop %d has counted %d of the whole %s. Unless other streams share that count, the rest are lost between the two.",
			i+1, words.Count(*h.New, "packet"), i+2, *before.New, before.Counted)
	}
	return false
}

func (r *Report) arrives() {
	h := r.Hops[0]
	r.Outcome, r.Text = Arrives, fmt.Sprintf("The stream arrives: %s copies %g packets a second to %s.", h.Router, *h.Rate, h.Out)
	if r.Source.IsValid() && h.Counted != codec.OfSource {
		r.note("A count of the group holds the packets of all its sources.")
	}
}

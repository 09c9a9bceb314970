package autorp

import (
	"fmt"
	"slices"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

// The causes.
const (
	noAgent     = "auto-rp-no-agent"
	noCandidate = "auto-rp-no-candidate"
	noAddress   = "auto-rp-no-address"
	expired     = "auto-rp-expired"
	unusable    = "auto-rp-unusable"
)

const (
	origin  = "auto-rp"
	mapping = "mapping"
	// maxShown bounds the mappings that get a sentence, since the network decides how many there are.
	maxShown = 4
)

func describe(x explain.Explainer) {
	f := x.AutoRP
	if f == nil {
		return
	}
	for _, g := range slices.Backward(f.Mappings[max(0, len(f.Mappings)-maxShown):]) {
		describeMapping(x, g)
	}
	if name := x.Group.String(); name == "224.0.1.39" || name == "224.0.1.40" {
		x.Say("Auto-RP sends its own messages to this group, so every link gets them and no Prune is heeded.")
	}
	for _, sentence := range roles(&f.AutoRPState) {
		x.Say("%s", sentence)
	}
	if !x.Mapping.Range.IsValid() {
		diagnose(x)
		return
	}
	// Other routers may use a range that this one has lost, but the group is routed.
	for _, l := range f.Losses {
		x.Say("%s", lossFault(l).Text)
	}
}

func describeMapping(x explain.Explainer, g status.AutoRPRange) {
	what, holds, outcome := "no RP, by a negative prefix", "for ever", ""
	if g.Mode != "dense" {
		what = fmt.Sprintf("the %s RP %s", g.Mode, g.RP)
	}
	if g.Expires != nil {
		holds = "for " + words.Span(float64(*g.Expires)) + " more"
	}
	if m := x.Mapping; m.Origin != origin || m.Range != g.Range || m.RP.IsValid() && m.RP != g.RP {
		outcome = " Another mapping is preferred."
	}
	x.Say("The mapping agent %s gives %s %s. That holds %s.%s", g.From, g.Range, what, holds, outcome)
}

// diagnose is for a group that no range holds.
func diagnose(x explain.Explainer) {
	f, before := x.AutoRP, len(x.Problems)
	for _, l := range f.Losses {
		x.Add(lossFault(l))
	}
	isIdle := func(c status.AutoRPCandidate) bool { return c.State == status.AutoRPNoAddress }
	if f.Agent != nil && f.Agent.State == status.AutoRPNoAddress && len(f.Agents) == 0 || slices.ContainsFunc(f.Candidates, isIdle) {
		x.Add(status.Problem{
			Cause: noAddress, Text: "A role of this router in Auto-RP is idle, since no interface that is up has its address.",
			Mend: `Put the address on an interface under "interfaces", such as "lo"; "phloem show auto-rp" names it.`,
		})
	}
	switch isAgent := f.Agent != nil && f.Agent.State == status.AutoRPActive; {
	case len(x.Problems) > before:
	case len(f.Agents) == 0 && !isAgent:
		x.Add(status.Problem{
			Cause: noAgent, Text: "This router listens for Auto-RP, and has no mappings from any agent.",
			Mend: `Check that an agent runs and has candidates, that every router on the way to it listens, and that its scope, the boundaries, ` +
				`rp_filter and the firewall let UDP port 496 of 224.0.1.40 arrive. "phloem explain 224.0.1.40" follows the messages.`,
		})
	case len(f.Announcements) > 0 && !isAgent:
		x.Add(status.Problem{
			Cause: noCandidate,
			Text:  fmt.Sprintf("%s announces %s, but the mapping agent %s does not pass that on.", f.Announcements[0].RP, f.Announcements[0].Range, f.Agents[0]),
			Mend:  fmt.Sprintf(`Type "phloem explain %s" on the agent. Its "accept" may refuse the RP, or the candidate's scope may be too small.`, x.Group),
		})
	default:
		x.Add(status.Problem{
			Cause: noCandidate, Text: fmt.Sprintf("No candidate of Auto-RP is heard to announce a range that holds %s.", x.Group),
			Mend: `Add the range under "auto-rp" and "rp" on the RP. If it is there, "phloem explain 224.0.1.39" follows its messages.`,
		})
	}
}

func lossFault(l status.AutoRPLoss) status.Problem {
	what, group := fmt.Sprintf("The %s from %s for the RP %s", l.Type, l.From, l.RP), "224.0.1.39"
	if l.Type == mapping {
		group = "224.0.1.40"
	}
	p := status.Problem{Cause: "filter", Peer: l.From, Text: fmt.Sprintf("%s was refused as %s, %s ago.", what, l.Reason, words.Span(float64(l.Age)))}
	switch l.Reason {
	case status.AutoRPExpired:
		p.Cause, p.Text = expired, fmt.Sprintf("%s ran out %s ago.", what, words.Span(float64(l.Age)))
		p.Mend = fmt.Sprintf(`Check that %s still sends, and follow its messages with "phloem explain %s %s".`, l.From, group, l.From)
	case "agent-filter":
		p.Mend = fmt.Sprintf(`If %s is to be believed, add it to "agents" under "auto-rp".`, l.From)
	case "candidate-filter":
		p.Mend = fmt.Sprintf(`If %s is to serve the group, allow it and its range in the agent's "accept".`, l.RP)
	case "boundary":
		p.Cause, p.Mend = "boundary", fmt.Sprintf(`If the router is to learn from there, allow %s in that interface's boundary; see "phloem show boundaries".`, group)
	case "rp-limit":
		p.Cause, p.Mend = "limit", `Raise "rps" under "limits", or find what fills it; see "phloem show auto-rp".`
	default:
		p.Cause, p.Mend = unusable, "Give the candidate a unicast address, and have it speak PIM version 2."
	}
	return p
}

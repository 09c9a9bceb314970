package explain

import (
	"cmp"
	"fmt"
	"io"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
	"github.com/phloem-router/phloem/mcast/fib"
)

// maxRules bounds those that are told of one link.
const maxRules = 10

// AtBoundary is the problem of a group that has to cross a link that is a boundary for it.
func AtBoundary(l status.Link) status.Problem {
	p := status.Problem{
		Cause: "boundary", Interface: l.Interface, Text: fmt.Sprintf("%s is a boundary for %s, so the group cannot cross it.", l.Interface, l.Boundary),
		Mend: fmt.Sprintf(`Take the range out of "boundary" on %s, or use a group outside it.`, l.Interface),
	}
	if at := slices.IndexFunc(l.Rules, func(r status.Rule) bool {
		return r.Group == l.Boundary && r.Action == status.Deny && !r.Source.IsValid()
	}); at >= 0 {
		p.Text += fmt.Sprintf(" See rule %d.", l.Rules[at].Number)
	}
	return p
}

// denial is the problem of a source whose packets may not go in or out by a link. It has no
// cause if they may. The zero Addr stands for every source.
func (x Explainer) denial(l status.Link, d fib.Direction, source netip.Addr) status.Problem {
	var rules fib.Rules
	for _, r := range l.Rules {
		rule := ruleOf(r)
		if rule.Allow && !source.IsValid() { // then not every source is denied
			rule.Source = netip.Prefix{}
		}
		rules = append(rules, rule)
	}
	if at := rules.Match(d, source, x.Group); at >= 0 && !rules[at].Allow {
		return deniedBy(l.Rules[at], d, source)
	}
	return status.Problem{}
}

func ruleOf(r status.Rule) fib.Rule {
	direction := map[string]fib.Direction{fib.In.String(): fib.In, fib.Out.String(): fib.Out}[r.Direction]
	return fib.Rule{Allow: r.Action == status.Allow, Direction: direction, Source: r.Source, Group: r.Group}
}

func deniedBy(r status.Rule, direction fib.Direction, source netip.Addr) status.Problem {
	whose := "the group's packets"
	if source.IsValid() && r.Source.IsValid() {
		whose = "the packets of " + source.String()
	} else if r.Source.IsValid() {
		whose = "packets from " + r.Source.String()
	}
	return status.Problem{
		Cause: "boundary", Interface: r.Interface,
		Text: fmt.Sprintf("Rule %d of the boundary on %s, %s, stops %s going %s.", r.Number, r.Interface, r, whose, direction),
		Mend: fmt.Sprintf(`Change that rule under "boundary" on %s, or put one before it that allows them.`, r.Interface),
	}
}

// boundaryFault names the rule behind a drop, if it is still there.
func (x Explainer) boundaryFault(d status.Drop) status.Problem {
	l := x.Link(d.Interface)
	switch {
	case l.Boundary.IsValid():
		return AtBoundary(l)
	case d.Protocol == data:
		return x.denial(l, fib.In, d.From)
	case x.Source.IsValid():
		return x.denial(l, fib.In, x.Source)
	}
	// It is of a tunnel, and tells only who sent that.
	if at := slices.IndexFunc(l.Rules, func(r status.Rule) bool { return ruleOf(r).Faces(fib.In) && r.Action == status.Deny && r.Packets > 0 }); at >= 0 {
		return deniedBy(l.Rules[at], fib.In, netip.Addr{})
	}
	return status.Problem{}
}

// describeBoundaries lists the rules that concern the group, and finds those that stop what the entries would forward.
func (x Explainer) describeBoundaries() {
	arrivals := x.arrivals()
	for _, l := range x.Links {
		for _, r := range l.Rules[:min(len(l.Rules), maxRules)] {
			x.Say("Rule %d of the boundary on %s, %s, has matched %s.", r.Number, l.Interface, r, words.Count(r.Packets, "packet"))
		}
		if len(l.Rules) == 0 || l.Boundary.IsValid() {
			continue
		}
		for _, d := range x.Drops {
			if d.Reason == "denied" && d.Interface == l.Interface && d.Age <= lately {
				x.Add(x.denial(l, fib.Out, d.From))
			}
		}
		for _, a := range arrivals {
			e := x.Entry(a.source)
			isOnward := func(out string) bool { return out != a.in }
			if a.in == l.Interface && slices.ContainsFunc(e.Out, isOnward) {
				x.Add(x.denial(l, fib.In, a.source))
			}
			tunnels := e.Register == "join" || a.source.IsValid() && (e.Border || x.mode.TunnelOf(e) == IPinIP)
			if isOnward(l.Interface) && (slices.Contains(e.Out, l.Interface) || tunnels && x.Path(x.Mapping.RP).Interface == l.Interface) {
				x.Add(x.denial(l, fib.Out, a.source))
			}
		}
	}
}

// An arrival is a source, or with the zero Addr any, and the interface by which its packets come.
type arrival struct {
	source netip.Addr
	in     string
}

func (x Explainer) arrivals() (all []arrival) {
	for _, p := range x.Paths {
		switch e := x.Entry(p.Address); {
		case p.Address == x.Mapping.RP && p.Address != x.Source:
		case slices.Contains(e.Accept, p.Interface):
			all = append(all, arrival{p.Address, p.Interface})
		default:
			all = append(all, arrival{p.Address, cmp.Or(e.Upstream, p.Interface)})
		}
	}
	if !x.Source.IsValid() {
		all = append(all, arrival{in: x.Entry(netip.Addr{}).Upstream})
	}
	return all
}

// warnings are about what loses no packet, and may still not be what the operator believes.
func (x Explainer) warnings() []status.Problem {
	if len(x.SkippedChains) == 0 {
		return []status.Problem{}
	}
	return []status.Problem{{
		Cause: "firewall-skipped",
		Text: fmt.Sprintf("Forwarded multicast skips this host's firewall, so a group that is denied in %s is forwarded all the same.",
			words.List(x.SkippedChains)),
		Mend: `To deny a group or a source, set "boundary" on an interface, as in "boundary: [{action: deny, group: ` + x.Group.String() + `, direction: out}]".`,
	}}
}

// WriteWarnings prints them as Write does problems.
func WriteWarnings(w io.Writer, warnings []status.Problem) {
	for _, p := range warnings {
		fmt.Fprintln(w)
		Write(w, "", []string{"Warning (" + p.Cause + "): " + p.Text, p.Mend}, nil)
	}
}

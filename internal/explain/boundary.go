package explain

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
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

// denial is the problem of a source whose packets may not go "in" or "out" by a link. It has no
// cause if they may. The zero Addr stands for every source.
func denial(l status.Link, direction string, source netip.Addr) status.Problem {
	for _, r := range l.Rules {
		switch {
		case !faces(r, direction), source.IsValid() && r.Source.IsValid() && !r.Source.Contains(source):
		case r.Action == status.Allow:
			return status.Problem{}
		case source.IsValid() || !r.Source.IsValid():
			return deniedBy(r, direction, source)
		}
	}
	return status.Problem{}
}

func faces(r status.Rule, direction string) bool {
	return r.Direction == direction || r.Direction == "both"
}

func deniedBy(r status.Rule, direction string, source netip.Addr) status.Problem {
	whose := "the group's packets"
	if source.IsValid() && r.Source.IsValid() {
		whose = "the packets of " + source.String()
	} else if r.Source.IsValid() {
		whose = "packets from " + r.Source.String()
	}
	return status.Problem{
		Cause: "boundary", Interface: r.Interface,
		Text: fmt.Sprintf("Rule %d of the boundary on %s, %s, stops %s on their way %s.", r.Number, r.Interface, r, whose, direction),
		Mend: fmt.Sprintf(`Change that rule under "boundary" on %s, or put one before it that allows them.`, r.Interface),
	}
}

// boundaryFault names the rule behind a drop, if it is still there.
func (t teller) boundaryFault(d status.Drop) status.Problem {
	l := t.Link(d.Interface)
	switch {
	case l.Boundary.IsValid():
		return AtBoundary(l)
	case d.Protocol == data:
		return denial(l, "in", d.From)
	case t.Source.IsValid():
		return denial(l, "in", t.Source)
	}
	// It is of a tunnel, and tells only who sent that.
	if at := slices.IndexFunc(l.Rules, func(r status.Rule) bool { return faces(r, "in") && r.Action == status.Deny && r.Packets > 0 }); at >= 0 {
		return deniedBy(l.Rules[at], "in", netip.Addr{})
	}
	return status.Problem{}
}

// tellBoundaries tells of the rules that concern the group, and finds those that stop what the entries would forward.
func (t teller) tellBoundaries() {
	arrivals := t.arrivals()
	for _, l := range t.Links {
		for _, r := range l.Rules[:min(len(l.Rules), maxRules)] {
			t.say("Rule %d of the boundary on %s, %s, has matched %s.", r.Number, l.Interface, r, words.Count(r.Packets, "packet"))
		}
		if len(l.Rules) == 0 || l.Boundary.IsValid() {
			continue
		}
		for _, d := range t.Drops {
			if d.Reason == "denied" && d.Interface == l.Interface && d.Age <= lately {
				t.add(denial(l, "out", d.From))
			}
		}
		for _, a := range arrivals {
			e := t.Entry(a.source)
			isOnward := func(out string) bool { return out != a.in }
			if a.in == l.Interface && slices.ContainsFunc(e.Out, isOnward) {
				t.add(denial(l, "in", a.source))
			}
			tunnels := e.Register == "join" || a.source.IsValid() && (e.Border || t.Mapping.Mode == cbt)
			if isOnward(l.Interface) && (slices.Contains(e.Out, l.Interface) || tunnels && t.Path(t.Mapping.RP).Interface == l.Interface) {
				t.add(denial(l, "out", a.source))
			}
		}
	}
}

// An arrival is a source, or with the zero Addr any, and the interface by which its packets come.
type arrival struct {
	source netip.Addr
	in     string
}

func (t teller) arrivals() (all []arrival) {
	for _, p := range t.Paths {
		switch mode := t.Mapping.Mode; {
		case p.Address == t.Mapping.RP && p.Address != t.Source:
		case IsBidirectional(mode) || mode == cbt:
			all = append(all, arrival{p.Address, p.Interface})
		default:
			all = append(all, arrival{p.Address, cmp.Or(t.Entry(p.Address).Upstream, p.Interface)})
		}
	}
	if !t.Source.IsValid() {
		all = append(all, arrival{in: t.Entry(netip.Addr{}).Upstream})
	}
	return all
}

package explain

import (
	"fmt"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

// This file has what the Configured modes share.

// IsQuiet reports whether the router has lately taken none of the packets in question.
func (x Explainer) IsQuiet() bool { return x.isQuiet(x.Source) }

// Strays lists the packets that are being dropped because no entry accepts them where they come.
func (x Explainer) Strays() []status.Drop {
	return slices.DeleteFunc(slices.Concat(x.Drops, x.Unused), func(d status.Drop) bool {
		return d.Protocol != data || d.Age > quiet || d.Reason != "wrong-interface" && d.Reason != "no-entry"
	})
}

// LinkDown is the problem of an interface that a range names, and that is not running.
func (x Explainer) LinkDown(name, role, effect string) status.Problem {
	p := status.Problem{
		Cause: "link-down", Interface: name, Text: fmt.Sprintf("%s, %s, is absent or down, so %s.", name, role, effect),
		Mend: `See why in "phloem show interfaces". The router follows as soon as it is up.`,
	}
	if slices.Contains(x.Unaddressed, name) {
		p.Text = fmt.Sprintf("%s, %s, has no address, so %s.", name, role, effect)
		p.Mend = `Give it one; "phloem show interfaces" says what it lacks.`
	}
	return p
}

// DescribeHost is for a link on which the router reports groups. It judges that only if this one is joined and does not come.
func (x Explainer) DescribeHost(l status.HostLink, joined, sourceSpecific bool) {
	name, newest, key := words.Membership(x.Group), 3, "igmp: {version: 2}"
	if x.Group.Is6() {
		newest, key = 2, "mld: {version: 1}"
	}
	if x.Say("Reports leave %s from %s in %sv%d.", l.Interface, l.Address, name, l.Version); l.LastQuery != nil {
		x.Say("The last general query there came from %s, %s ago.", l.Querier, words.Span(float64(*l.LastQuery)))
	} else {
		x.Say("No general query has come there yet. A querier of an older version ignores the reports until its next one, unless the interface has %q.", key)
	}
	add := func(applies bool, cause, fix, format string, args ...any) {
		if applies && joined && x.IsQuiet() {
			x.Add(status.Problem{Cause: cause, Interface: l.Interface, Text: fmt.Sprintf(format, args...), Mend: fix})
		}
	}
	add(sourceSpecific && l.Version < newest, "old-querier",
		fmt.Sprintf(`Have every querier on %s speak %sv%d, and take any lower "version" off the interface.`, l.Interface, name, newest),
		"The group is source-specific, but %s has fallen back to %sv%d, whose reports cannot name a source.", l.Interface, name, l.Version)
	add(l.Borrowed, "no-address", fmt.Sprintf("Give %s an address in the upstream router's network, or find why DHCP has not.", l.Interface),
		"%s has no address of its own, and the router upstream may ignore reports from %s.", l.Interface, l.Address)
	add(l.Unqueried, "no-querier", fmt.Sprintf("Check that %s is the link, and the VLAN, on which the groups are offered.", l.Interface),
		"No router sends queries on %s, so there may be none to hear the reports.", l.Interface)
}

// ConfiguredFault is the Fault of a Configured mode.
func ConfiguredFault(x Explainer, d status.Drop) status.Problem {
	if d.Protocol == "pim" && d.Reason == "unsupported" && !d.AnyGroup {
		return status.Problem{
			Cause: Disagreement,
			Text:  fmt.Sprintf("%s on %s joins the group by PIM, which the mode %s does not hear.", d.From, d.Interface, x.Mapping.Mode),
			Mend:  "Make that router a proxy too, or give the range a mode of PIM here.",
		}
	}
	if x.Static != nil { // which forwards whatever the hosts say
		return status.Problem{}
	}
	return x.SourcelessFault(d)
}

// SourcelessFault is the problem of a host that names no source for a source-specific group.
func (x Explainer) SourcelessFault(d status.Drop) status.Problem {
	if d.Reason != "ssm-without-source" {
		return status.Problem{}
	}
	protocol, newest := words.Membership(x.Group), "IGMPv3"
	if x.Group.Is6() {
		newest = "MLDv2"
	}
	return status.Problem{
		Cause: d.Reason,
		Text:  fmt.Sprintf("The host %s on %s asks for %s with %sv%d and names no source, which a source-specific group needs.", d.From, d.Interface, x.Group, protocol, d.Version),
		Mend:  `Have the host join with ` + newest + ` and name a source, give the group sources under "ssm-map", or use a group outside the SSM range.`,
	}
}

package explain

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

// slowLeaves says why a leave is not immediate.
var slowLeaves = map[string]string{
	status.LeaveOlderHost:     "a host there speaks an older version, in which hosts suppress each other's reports",
	status.LeaveLearning:      "the router is still asking who is there",
	status.LeaveAnonymousHost: "a host or a switch reports from 0.0.0.0, and may stand for several",
	status.LeaveTooManyHosts:  `it has more hosts or sources than can be tracked, or half of the limit on "memberships" is used`,
	status.LeaveRefusedHost:   "a host whose report was refused may be receiving the group too",
}

// describeAccess is about a link's raise-ttl and immediate-leave.
func (x Explainer) describeAccess(l status.Link) {
	if l.Raise != nil {
		x.Say("On %s the %s of packets from that link's own networks is raised to %d.", l.Interface, x.terms().ttl, l.Raise.To)
	}
	if why := slowLeaves[l.Member.Leave]; why != "" {
		x.Say("On %s a leave waits for a query, since %s.", l.Interface, why)
	} else if hosts := len(l.Member.Hosts) + l.Member.MoreHosts; hosts > 0 {
		x.Say("On %s the router tracks %s, and stops the group as soon as the last leaves.", l.Interface, words.Count(hosts, "host"))
	}
}

// ttlFault takes the words for the packets. It returns no cause if they would now be raised.
func (x Explainer) ttlFault(d status.Drop, packets string) status.Problem {
	t, raise := x.terms(), x.Link(d.Interface).Raise
	p := status.Problem{
		Cause: "ttl", Interface: d.Interface, Text: fmt.Sprintf("%s came with a %s too small to be forwarded.", packets, t.ttl),
		Mend: fmt.Sprintf(`Raise the sender's %s above the number of routers on the path: %s, which is 1 unless set, or "phloem send --ttl". `+
			`Or put "raise-ttl: {groups: %s, to: N}" on the interface of the sender's own link, with such an N.`, t.ttl, t.ttlOption, x.Group),
	}
	if raise != nil && d.Protocol == "data" {
		if slices.ContainsFunc(raise.From, func(network netip.Prefix) bool { return network.Contains(d.From) }) {
			return status.Problem{}
		}
		p.Text += fmt.Sprintf(" They are not raised on %s, since %s is in none of its networks.", d.Interface, d.From)
	}
	return p
}

func maxGroupsFault(d status.Drop) status.Problem {
	return status.Problem{
		Cause: status.MaxGroups, Interface: d.Interface,
		Text: fmt.Sprintf("%s has as many groups as it may, so the report of %s is refused.", d.Interface, d.From),
		Mend: fmt.Sprintf(`Raise %q under %q on %s, or have its hosts leave a group; "phloem show members --interface %[3]s" lists them.`, status.MaxGroups, d.Protocol, d.Interface),
	}
}

package reroute

import (
	"fmt"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

// describe gives warnings and no problems, since an unprotected channel is still delivered.
func describe(x explain.Explainer) {
	switch facts := x.FastReroute; {
	case facts == nil || !x.Mapping.Range.IsValid():
	case !hasSourceTrees(x.Mapping.Mode):
		x.Warnings = append(x.Warnings, status.Problem{
			Cause: "fast-reroute-mode", Text: fmt.Sprintf("%s is listed for fast reroute, which cannot protect the mode %s.", x.Group, x.Mapping.Mode),
			Mend: `Give the group the mode ssm or sparse, or take it out of "fast-reroute".`,
		})
	case len(facts.Channels) == 0:
		x.Say("The group is listed for fast reroute, which begins when this router joins the tree of a listed source.")
	default:
		for _, c := range facts.Channels {
			describeChannel(x, c)
		}
	}
}

func describeChannel(x explain.Explainer, c status.Protection) {
	if c.Standby.Interface != "" {
		x.Say("Fast reroute takes the packets of %s from %s on %s, and has joined %s on %s as the standby.",
			c.Source, c.Active.NextHop, c.Active.Interface, c.Standby.NextHop, c.Standby.Interface)
	}
	if c.LastSwitch != nil {
		x.Say("Fast reroute has switched paths %s, the last %s ago.", words.Count(c.Switches, "time"), words.Span(float64(*c.LastSwitch)))
	}
	text := fmt.Sprintf("Fast reroute does not protect %s: %s.", c.Source, status.WhyUnprotected(c.Reason))
	switch fix := fixOf(c); {
	case c.State == status.Protected:
		x.Say("The standby carries packets, which are dropped. It takes over when the active path has missed them for %.0f ms.", c.Timeout*1000)
	case c.State == status.AwaitingPackets:
		x.Say("The standby is new or the source is silent, so it is not known whether the standby carries packets.")
	case fix == "":
		x.Say("%s", text)
	default:
		x.Warnings = append(x.Warnings, status.Problem{Cause: c.Reason, Interface: c.Standby.Interface, Peer: c.Source, Text: text, Mend: fix})
	}
}

// fixOf returns "" for what is in order.
func fixOf(c status.Protection) string {
	const anotherLink = `Give the router a path to the source by another link, or name a neighbour on one with "via".`
	return map[string]string{
		status.StandbySilent: fmt.Sprintf(`Type "phloem explain %s %s" on %s, which should bring them to %s. If its route leads back to this router, choose another with "via".`,
			c.Group, c.Source, c.Standby.NextHop, c.Standby.Interface),
		status.NoSecondPath:     `Add a second route to the source's prefix, of equal cost or higher, or name a neighbour with "via". "phloem show rpf" lists the equal ones.`,
		status.NoSecondNeighbor: `See in "phloem show neighbors" which next hop of the routes, or which "via", is missing, and start PIM there.`,
		status.SameLink:         anotherLink,
		status.DownstreamLAN:    anotherLink,
		status.SecondPathBarred: `Allow the channel in that interface's "boundary", or name a neighbour on another link with "via".`,
		status.NoSourceTree:     `This ends a moment after the first packet, unless "spt-switch" is "never" or the route to the source has no PIM neighbour.`,
		status.RerouteLimit:     `Raise "fast-reroute" under "limits", or list fewer channels.`,
	}[c.Reason]
}

package explain

import (
	"fmt"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
)

// describeAddresses is about links and senders whose addresses are not the usual ones.
func (x Explainer) describeAddresses() {
	for _, name := range x.Unaddressed {
		x.Say("%s has no address, so the router hears no member there and forwards nothing until it gets one.", name)
	}
	for _, l := range x.Links {
		for _, source := range l.Senders {
			x.Say("%s is in no network of %s, but sends there with no PIM router in between, so it counts as local.", source, l.Interface)
		}
		for _, p := range l.Suspended {
			x.Say("On %s no new sender in %s is taken for local for now, since packets from that prefix have come through a PIM router or against their route.",
				l.Interface, p)
		}
	}
}

func (x Explainer) diagnoseAddresses() {
	source := x.Source
	for _, d := range x.Drops {
		if d.Protocol == "data" && d.From.IsLinkLocalUnicast() && d.Age <= lately && !source.IsValid() {
			source = d.From
		}
	}
	if source.IsLinkLocalUnicast() {
		x.Add(status.Problem{
			Cause: "link-local-source", Peer: source,
			Text: fmt.Sprintf("The source %s is link-local (169.254.0.0/16), so no router may forward its packets. They are counted as bad-source.", source),
			Mend: "Give the sender a routable address, and have it send from that. If it should have one from DHCP, find why it has not.",
		})
	}
	sendsToRP := x.mode.Tunnel != "" && !x.IsRP
	if x.OnlyLinkLocal && sendsToRP && slices.ContainsFunc(x.Links, func(l status.Link) bool { return len(l.Senders) > 0 }) {
		x.Add(status.Problem{
			Cause: "no-routable-address",
			Text:  fmt.Sprintf("This router has only link-local addresses, so it has none from which to send a source's packets to the %s.", x.mode.RootName()),
			Mend:  "Give it a routable address, on the loopback if nowhere else.",
		})
	}
}

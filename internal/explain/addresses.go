package explain

import (
	"fmt"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
)

// tellAddresses is about links and senders whose addresses are not the usual ones.
func (t teller) tellAddresses() {
	for _, name := range t.Unaddressed {
		t.say("%s has no address, so the router hears no member there and forwards nothing until it gets one.", name)
	}
	for _, l := range t.Links {
		for _, source := range l.Senders {
			t.say("%s is in no network of %s, but sends there with no PIM router in between, so it counts as local.", source, l.Interface)
		}
		for _, p := range l.Suspended {
			t.say("On %s no new sender in %s is taken for local for now, since packets from that prefix have come through a PIM router or against their route.",
				l.Interface, p)
		}
	}
}

func (t teller) diagnoseAddresses() {
	source := t.Source
	for _, d := range t.Drops {
		if d.Protocol == "data" && d.From.IsLinkLocalUnicast() && d.Age <= lately && !source.IsValid() {
			source = d.From
		}
	}
	if source.IsLinkLocalUnicast() {
		t.add(status.Problem{
			Cause: "link-local-source", Peer: source,
			Text: fmt.Sprintf("The source %s is link-local (169.254.0.0/16), so no router may forward its packets. They are counted as bad-source.", source),
			Mend: "Give the sender a routable address, and have it send from that. If it should have one from DHCP, find why it has not.",
		})
	}
	sendsToRP := slices.Contains([]string{sparse, cbt, nimpim}, t.Mapping.Mode) && !t.IsRP
	if t.OnlyLinkLocal && sendsToRP && slices.ContainsFunc(t.Links, func(l status.Link) bool { return len(l.Senders) > 0 }) {
		t.add(status.Problem{
			Cause: "no-routable-address",
			Text:  fmt.Sprintf("This router has only link-local addresses, so it has none from which to send a source's packets to the %s.", RootName(t.Mapping.Mode)),
			Mend:  "Give it a routable address, on the loopback if nowhere else.",
		})
	}
}

package explain

import (
	"fmt"
	"net/netip"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

// diagnoseGuards names what has made the router stop forwarding.
func (x Explainer) diagnoseGuards() {
	for _, l := range x.Links {
		x.Add(x.closed(l))
		for _, n := range l.Neighbors {
			if n.Deaf {
				x.Add(unheardBy(n.Address, l, "which yields wherever both would forward"))
			}
		}
		if l.Election.Circular {
			x.Add(status.Problem{
				Cause: "routing-loop", Interface: l.Interface,
				Text: fmt.Sprintf("The route to the RP %s by %s leads round a circle of routers, so no packet is sent or taken there.", x.Mapping.RP, l.Interface),
				Mend: fmt.Sprintf(`Follow "phloem show rpf %s" from router to router, starting at %s, and correct the route that turns back.`, x.Mapping.RP, locate(l, l.Election.DF)),
			})
		}
	}
	for _, loop := range x.Loops {
		first := ""
		if loop.First != "" {
			first = " that came in by " + loop.First
		}
		x.Add(status.Problem{
			Cause: "loop", Interface: loop.Interface, Peer: loop.Peer,
			Text: fmt.Sprintf("Packets from %s%s return by %s, from %s. This router drops them there, the last %s ago.",
				loop.Source, first, loop.Interface, sender(loop.Peer, loop.MAC), words.Span(float64(loop.Age))),
			Mend: fmt.Sprintf("Find why that router, or a bridge behind it, forwards onto %s: it may not hear this one, or have another route or RP.", loop.Interface),
		})
	}
}

func sender(peer netip.Addr, mac string) string {
	switch {
	case peer.IsValid():
		return "the neighbour " + peer.String()
	case mac != "":
		return mac + ", which is not a PIM neighbour"
	}
	return "a router that is not a PIM neighbour"
}

func (x Explainer) closed(l status.Link) status.Problem {
	c := l.Closed
	p := status.Problem{Cause: c.Cause, Interface: l.Interface}
	packets := "the group's packets"
	if c.Source.IsValid() {
		packets = "the packets of " + c.Source.String()
	}
	switch c.Cause {
	case status.Firewall:
		p.Text = fmt.Sprintf("Hellos from %s arrive on %s and do not reach this router's PIM socket, so a firewall drops them. "+
			"The router forwards nothing onto that link, since another may.", c.Peer, l.Interface)
		p.Mend = fmt.Sprintf(x.terms().acceptPIM, l.Interface, c.Peer) + ` If the link should have no other router, set "neighbors: none" on it.`
	case status.DuplicateAddress:
		p.Text = fmt.Sprintf("Another router on %s also has %s, and neither has another address. This one forwards nothing onto that link.", l.Interface, c.Peer)
		p.Mend = "Give each of them an address of its own as well."
	case status.CutOff:
		p.Text = fmt.Sprintf("BFD has lost the last neighbour on %s, and no host is heard there, so this router may be cut off. "+
			"It forwards nothing onto that link until it hears a router, a report or data.", l.Interface)
		p.Mend = "Check the cable and the switch's port. If the neighbour is dead and the link has no host, nothing is lost."
	case status.SecondForwarder:
		p.Text = fmt.Sprintf("This router leaves %s to another node, which does not yield. They are also put onto %s by %s.",
			packets, l.Interface, sender(c.Peer, c.MAC))
		p.Mend = fmt.Sprintf(`Check that PIM passes in both directions on %s: the cable, the switch, firewalls and "neighbors" filters.`, l.Interface)
	case status.Duplicates:
		p.Text = fmt.Sprintf("No election or Assert has kept %s from coming twice, once through %s. "+
			"This router keeps them off %s for now, and will try again.", packets, sender(c.Peer, ""), l.Interface)
		p.Mend = `Check that it has the same mode and RP for the group ("phloem show rp"), and that it hears this router.`
	default:
		if l.Election.Deaf {
			return unheardBy(l.Election.DF, l, "which leaves the role of forwarder to it")
		}
	}
	return p
}

func unheardBy(peer netip.Addr, l status.Link, outcome string) status.Problem {
	return status.Problem{
		Cause: OneWayLink, Interface: l.Interface, Peer: peer,
		Text: fmt.Sprintf("%s is heard on %s, and does not hear this router, %s.", peer, l.Interface, outcome),
		Mend: fmt.Sprintf(`Check what keeps this router's PIM from %s: the cable, the switch, a firewall on either, or its "neighbors" filter.`, peer),
	}
}

package explain

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

// describeChoice says how the neighbour was found, and why it is that one of several.
func (x Explainer) describeChoice(p status.Path) {
	if p.Via.IsValid() {
		x.Say("%s", describeMatch(p))
	}
	switch {
	case p.Hashed:
		x.Say("A hash chose it for this tree among the neighbours of equal cost: %s.", listHops(p.ECMP))
	case len(p.ECMP) > 0:
		x.Say(`It is the first of %d paths of equal cost. "ecmp" spreads only sparse and SSM trees.`, len(p.Paths))
	case len(p.Paths) > 1:
		x.Say("Of %d paths of equal cost, it has the highest next hop that is a PIM neighbour, if any is.", len(p.Paths))
	}
}

func describeMatch(p status.Path) string {
	why := map[string]string{
		status.MatchAddressList:  "lists it in its Hellos",
		status.MatchMAC:          "has the MAC address from which it was made",
		status.MatchOnlyNeighbor: "is the only one there",
	}[p.Match]
	return fmt.Sprintf("The next hop %s on %s stands for the neighbour %s, which %s.", p.Via, p.Interface, p.NextHop, why)
}

func listHops(hops []status.Hop) string {
	var names []string
	for _, h := range hops {
		names = append(names, fmt.Sprintf("%s on %s", h.NextHop, h.Interface))
	}
	return words.List(names)
}

// Choices gives the notes below "show rpf". Many addresses share a few, and each is made once.
func Choices(paths []status.Path) (notes []string) {
	add := func(note string) {
		if !slices.Contains(notes, note) {
			notes = append(notes, note)
		}
	}
	for _, p := range paths {
		if p.Via.IsValid() {
			add(describeMatch(p))
		}
		if len(p.ECMP) > 0 {
			add(fmt.Sprintf(`Sparse and SSM trees are spread over %s; "phloem show routes" has the choice of each.`, listHops(p.ECMP)))
		}
	}
	return notes
}

// unmatchedNextHop is the problem of an IPv4 route whose IPv6 next hop is none of the link's neighbours'.
func unmatchedNextHop(l status.Link, next netip.Addr, root string) status.Problem {
	var neighbors []string
	for _, n := range l.Neighbors {
		neighbors = append(neighbors, n.Address.String())
	}
	return status.Problem{
		Cause: NoNeighbor, Interface: l.Interface,
		Text: fmt.Sprintf("The route to %s has the next hop %s on %s, so there is nobody to join through: neither the address lists nor the MAC addresses of the Hellos there, from %s, show whose it is.",
			root, next, l.Interface, words.List(neighbors)),
		Mend: `Start PIM on the router that has the address, or have it list its IPv6 addresses, as FRR does with "ip pim send-v6-secondary". ` +
			`A static route with "multicast: true" can also name the neighbour by its IPv4 address.`,
	}
}

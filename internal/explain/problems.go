package explain

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

// The causes that others have to know by name. docs/guides/troubleshooting.md lists all.
const (
	Disagreement = "disagreement"
	NoNeighbor   = "no-neighbor"
	NoRoute      = "no-route"
	NoForwarder  = "no-forwarder"
	OneWayLink   = "one-way-link"
)

// neighborFilter is the reason for which a router's messages are dropped if "neighbors" does not name it.
const neighborFilter = "neighbor-filter"

// lately is for how many seconds a dropped data packet counts as a problem.
const lately = 60

// CompareRanges is the fix of a Disagreement.
const CompareRanges = `Give every router the same range, mode and RP for the group; "phloem show rp" lists them.`

// Add adds a problem, unless it has no cause or is there already.
func (x Explainer) Add(p status.Problem) {
	same := func(other status.Problem) bool {
		return other.Cause == p.Cause && other.Interface == p.Interface && other.Peer == p.Peer
	}
	if p.Cause != "" && !slices.ContainsFunc(x.Problems, same) {
		x.Problems = append(x.Problems, p)
	}
}

func (x Explainer) diagnose() {
	x.Add(x.groupFault())
	for _, d := range slices.Concat(x.Drops, x.Unused) {
		p := x.fault(d)
		if d.Reason != sendFailed {
			p.Peer = d.From
		}
		x.Add(p)
	}
	// After many refusals, the record of this group's may be gone.
	for _, l := range x.Links {
		if l.Member.Wants(x.Source) && !x.Entry(x.Source).Group.IsSingleIP() && x.Mapping.Range.IsValid() && x.Static == nil && slices.Contains(x.FullLimits, "groups") {
			x.Add(AtLimit("groups", status.Drop{Interface: l.Interface}))
		}
	}
}

// PathFault judges the route to the root of a tree.
func (x Explainer) PathFault(p status.Path) status.Problem {
	l, root := x.Link(p.Interface), x.Root(p.Address)
	next := p.NextHop
	if !x.mode.RPLink && p.Address == x.Mapping.RP {
		next = cmp.Or(next, p.Address) // an RP on the link has to be a router
	}
	switch {
	case p.LeavesVRF():
		return leakedRoute(p, root)
	case p.LacksPIM():
		return status.Problem{
			Cause: "no-pim-on-route", Text: fmt.Sprintf("The route to %s leaves by an interface without PIM: %s.", root, p.Reason),
			Mend: x.terms().listInterface + `, or give the router a route through one that is listed. ` +
				`A static route with "multicast: true" does so without moving unicast.`,
		}
	case !p.Reachable:
		return status.Problem{
			Cause: NoRoute, Text: fmt.Sprintf("This router cannot reach %s: %s.", root, p.Reason),
			Mend: fmt.Sprintf(`Add a route to %s under "routes", or have BGP announce it; see "phloem show bgp".`, p.Address),
		}
	case l.Boundary.IsValid():
		return AtBoundary(l)
	case l.Passive && next.IsValid():
		return status.Problem{
			Cause: "passive", Interface: l.Interface,
			Text: fmt.Sprintf("The route to %s leads through %s on %s, which is passive, so there is nobody to join through.", root, next, l.Interface),
			Mend: fmt.Sprintf(`Take "passive" off %s, or give the router a route through another interface.`, l.Interface),
		}
	case l.Loopback || l.Elects() && l.Election.DF.IsValid():
	case next.IsValid() && !l.HasNeighbor(next):
		return x.noNeighbor(l, next, root)
	case l.Elects() && len(l.Neighbors) == 0:
		return x.noNeighbor(l, netip.Addr{}, root)
	case l.Elects():
		return x.noForwarder(l)
	}
	return status.Problem{}
}

// noNeighbor takes the zero Addr for a next hop that is not known.
func (x Explainer) noNeighbor(l status.Link, next netip.Addr, root string) status.Problem {
	name := "The next router"
	if next.IsValid() {
		name = next.String()
	}
	p := status.Problem{
		Cause: NoNeighbor, Interface: l.Interface,
		Text: fmt.Sprintf("%s, on the route to %s, is not a PIM neighbour on %s, so there is nobody to join through.", name, root, l.Interface),
		Mend: `Start PIM on that router's end of the link, and check that no "neighbors" filter or firewall stops its Hellos.`,
	}
	if x.Group.Is6() {
		p.Mend = `Start IPv6 PIM on that router's end of the link, and check that no "neighbors" filter or firewall stops its Hellos to ff02::d.`
	}
	if x.Group.Is4() && next.Is6() && len(l.Neighbors) > 0 {
		return unmatchedNextHop(l, next, root)
	}
	// IPv6 Hellos come from link-local addresses, so only a list in one can tell whose any other is.
	isSecondary := next.Is6() && (x.Group.Is4() || !next.IsLinkLocalUnicast())
	for _, d := range x.Drops {
		switch {
		case !d.AnyGroup || d.Interface != l.Interface:
		case d.From == next && next.IsValid():
			p.Text += fmt.Sprintf(" Its messages arrive, and are dropped as %s.", d.Reason)
			return p
		case isSecondary && d.Reason == neighborFilter:
			p.Text += fmt.Sprintf(" The messages of %s, which may be that router, are dropped as %s.", d.From, d.Reason)
			return p
		}
	}
	if isSecondary && len(l.Neighbors) > 0 {
		p.Text += fmt.Sprintf(" It is in the address list of no Hello there, though %s is a neighbour.", l.Neighbors[0].Address)
		p.Mend = fmt.Sprintf("If that is the same router, give the route the next hop %s%%%s. Otherwise: %s", l.Neighbors[0].Address, l.Interface, p.Mend)
	}
	return p
}

func (x Explainer) noForwarder(l status.Link) status.Problem {
	p := status.Problem{
		Cause: NoForwarder, Interface: l.Interface,
		Text: fmt.Sprintf("No router on %s offers a route to the RP %s. The neighbours there have no route to it, or give the group another RP or mode.",
			l.Interface, x.Mapping.RP),
		Mend: fmt.Sprintf(`Type "phloem explain %s" on %s, and compare.`, x.Group, locate(l, l.Neighbors[0].Address)),
	}
	for _, d := range x.Drops {
		if d.Reason == "unknown-rp" && d.Interface == l.Interface && d.RP != x.Mapping.RP {
			p.Text += fmt.Sprintf(" %s holds an election for the RP %s, which this router does not know.", d.From, d.RP)
			break
		}
	}
	return p
}

// Disagree is the problem of two routers that map a group differently.
func Disagree(format string, args ...any) status.Problem {
	return status.Problem{Cause: Disagreement, Text: fmt.Sprintf(format, args...), Mend: CompareRanges}
}

// limitKeys gives the key under "limits" for each reason.
var limitKeys = map[string]string{
	"group-limit": "groups", "source-limit": "sources", "membership-limit": "memberships",
	"neighbor-limit": "neighbors", "rate-limit": "control-rate",
}

// AtLimit is the problem of a request that has found no room.
func AtLimit(key string, d status.Drop) status.Problem {
	return status.Problem{
		Cause: "limit", Interface: d.Interface, Text: fmt.Sprintf("The limit on %s is reached, so a request%s is refused.", key, origin(d)),
		Mend: fmt.Sprintf(`Raise %q under "limits", or find what fills it; see "phloem show limits".`, key),
	}
}

// wouldPassOn is false for a packet that this router only overhears at the end of its path.
func (x Explainer) wouldPassOn(d status.Drop) bool {
	e, l := x.Entry(d.From), x.Link(d.Interface)
	onward := e.Border || x.mode.UMP && e.Upstream == d.Interface && l.DR == l.Address ||
		slices.ContainsFunc(e.Out, func(out string) bool { return out != d.Interface })
	registers := x.mode.Tunnel == Register && l.DR == l.Address && len(l.Asserts) == 0
	return len(l.Neighbors) == 0 || registers || onward && slices.Contains(e.Accept, d.Interface)
}

// fault returns no cause for a drop that is part of ordinary work.
func (x Explainer) fault(d status.Drop) status.Problem {
	if x.mode.Fault != nil {
		if p := x.mode.Fault(x, d); p.Cause != "" {
			p.Interface = d.Interface
			return p
		}
	}
	problem := func(cause, fix, format string, args ...any) status.Problem {
		return status.Problem{Cause: cause, Interface: d.Interface, Text: fmt.Sprintf(format, args...), Mend: fix}
	}
	packets := fmt.Sprintf("%s%s, the last %s ago,", words.Count(d.Packets, "packet"), origin(d), words.Span(float64(d.Age)))
	switch key, t := limitKeys[d.Reason], x.terms(); {
	case key != "" && (!d.AnyGroup || !slices.Contains(x.Entry(x.Source).Out, d.Interface)):
		return AtLimit(key, d)
	case d.Protocol == "data" && d.Age > lately:
	case d.Reason == "ttl-expired" && (d.Protocol != "data" || x.wouldPassOn(d)):
		return x.ttlFault(d, packets)
	case d.Reason == status.MaxGroups:
		return maxGroupsFault(d)
	case d.Reason == "too-big":
		return problem("too-big", t.tooBigFix, "%s did not fit an outgoing link, %s.", packets, t.tooBig)
	case d.Reason == "boundary":
		return x.boundaryFault(d)
	case d.Reason == "register-filter":
		fix := `Allow the router and the source under "registers".`
		if x.Group.Is6() {
			fix += " A list that names only IPv4 addresses refuses all of IPv6."
		}
		return problem("filter", fix, "Registers from %s are refused by a filter.", d.From)
	case d.Reason == "passive" && d.AnyGroup:
		return problem("passive", fmt.Sprintf(`Take "passive" off %s, or stop PIM on that router's end of the link.`, d.Interface),
			"%s is a multicast router on %s, which is passive. Its Joins are not heard, and both routers may forward to the hosts there.", d.From, d.Interface)
	case d.Reason == "wrong-rp":
		return problem(Disagreement, CompareRanges, "%s on %s joins toward the RP %s, but this router's RP is %s.", d.From, d.Interface, d.RP, x.Mapping.RP)
	case d.Reason == "not-the-rp":
		return problem(Disagreement, CompareRanges, "%s sends Registers to %s, which this router does not take for the group's RP.", d.From, d.RP)
	default:
		return x.lossFault(d)
	}
	return status.Problem{}
}

// describeAddresses is about links and senders whose addresses are not the usual ones.
func (x Explainer) describeAddresses() {
	for _, name := range x.Unaddressed {
		if x.Group.Is6() {
			x.Say(`%s has no usable link-local address, so IPv6 does not run there; "phloem show interfaces" says why.`, name)
		} else {
			x.Say("%s has no address, so the router hears no member there and forwards nothing until it gets one.", name)
		}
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
	source, t := x.Source, x.terms()
	for _, d := range x.Drops {
		if d.Protocol == "data" && d.From.IsLinkLocalUnicast() && d.Age <= lately && !source.IsValid() {
			source = d.From
		}
	}
	if source.IsLinkLocalUnicast() {
		x.Add(status.Problem{
			Cause: "link-local-source", Peer: source,
			Text: fmt.Sprintf("The source %s is link-local (%s), so no router may forward its packets. They are counted as bad-source.", source, t.linkLocal),
			Mend: fmt.Sprintf("Give the sender a %s address, and have it send from that. If it should have one from %s, find why it has not.", t.routable, t.getAddress),
		})
	}
	sendsToRP := x.mode.Tunnel != "" && !x.IsRP
	isFirstHop := slices.ContainsFunc(x.Links, func(l status.Link) bool { return len(l.Senders) > 0 }) ||
		slices.ContainsFunc(x.Routes, func(e status.Route) bool { return e.Register != "" })
	if x.OnlyLinkLocal && sendsToRP && isFirstHop {
		x.Add(status.Problem{
			Cause: "no-routable-address",
			Text:  fmt.Sprintf("This router has only link-local addresses, so it has none from which to send a source's packets to the %s.", x.mode.RootName()),
			Mend:  "Give it a " + t.routable + " address, on the loopback if nowhere else.",
		})
	}
}

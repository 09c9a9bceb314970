package explain

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

// tellCBT follows the sentences on the range, and adds the mode's own problems.
func (t teller) tellCBT() {
	way := t.Path(t.Mapping.RP)
	t.tellPath(way)
	if !t.IsRP && (!way.Reachable || t.Link(way.Interface).Boundary.IsValid()) {
		t.add(t.pathFault(way))
	}
	if t.CBT == nil {
		return
	}
	t.tellCBTLinks()
	for _, e := range t.CBT.Entries {
		t.tellCBTEntry(e, way)
	}
	if route := t.Entry(t.Source); t.CBT.OnTree {
		t.tellCBTRoute(route)
	} else if t.say("This router is not on the tree."); len(t.CBT.Tunnels) > 0 {
		t.say("Packets from senders on %s go to the core in IP-in-IP.", words.List(t.CBT.Tunnels))
	}
	for _, d := range t.Drops {
		t.add(t.cbtFault(d))
	}
}

func (t teller) tellCBTLinks() {
	var own []string
	for _, l := range t.CBT.Links {
		switch {
		case l.IsDR:
			own = append(own, l.Interface)
		case l.DR.IsValid():
			t.say("On %s %s is CBT's designated router, which joins for the hosts and passes on the joins of other routers.", l.Interface, l.DR)
		default:
			t.say("On %s CBT's designated router is yet to be elected, so nobody joins for the hosts.", l.Interface)
		}
	}
	if len(own) > 0 {
		t.say("On %s this router is CBT's designated router.", words.List(own))
	}
}

func cbtName(e status.CBTEntry) string {
	short := func(p netip.Prefix) string {
		if p.IsSingleIP() {
			return p.Addr().String()
		}
		return p.String()
	}
	switch {
	case !e.Group.IsValid():
		return fmt.Sprintf("(*, core %s)", e.Core)
	case !e.Source.IsValid():
		return fmt.Sprintf("(*, %s)", short(e.Group))
	}
	return fmt.Sprintf("(%s, %s)", short(e.Source), short(e.Group))
}

func (t teller) tellCBTEntry(e status.CBTEntry, way status.Path) {
	name := cbtName(e)
	switch e.State {
	case status.CBTJoined:
		t.say("%s is joined through the parent %s on %s.", name, e.Parent, e.Upstream)
	case status.CBTOneWay:
		t.say("%s is joined one way through the parent %s on %s, which takes packets and sends none.", name, e.Parent, e.Upstream)
	case status.CBTCovered:
		t.say("%s needs no join, because less specific state is on the tree.", name)
	case status.CBTPruned:
		t.say("%s is pruned at the parent, because no child wants it.", name)
	case status.CBTJoining:
		t.say("A join for %s has been sent on %s, and is yet to be acknowledged.", name, e.Upstream)
	case status.CBTFailed:
		next := cmp.Or(way.NextHop, way.Address)
		t.add(status.Problem{
			Cause: "join-timeout", Interface: e.Upstream,
			Text: fmt.Sprintf("The joins for %s on %s are not acknowledged. A router on the way does not run CBT, has another core or no route to it, "+
				"or is a DR whose route leads back.", name, e.Upstream),
			Mend: fmt.Sprintf(`Type "phloem explain %s" on %s and on the link's DR, and compare.`, t.Group, next),
		})
	}
	for _, child := range e.Children {
		if child.Pruned {
			t.say("%s is pruned on %s.", name, child.Interface)
		}
		if child.ServedBy.IsValid() {
			t.say("On %s %s is the parent for %s, and takes the senders' packets up the tree.", child.Interface, child.ServedBy, name)
		}
	}
}

func (t teller) tellCBTRoute(route status.Route) {
	t.say("The forwarding entry accepts packets on %s. It has counted %s (%s).",
		cmp.Or(words.List(route.Accept), "no interface"), words.Count(route.Packets, "packet"), words.Count(route.Bytes, "byte"))
	for _, out := range route.Out {
		why := t.whyCopied(route, out)
		if out != route.Upstream && t.isBorder(out) {
			why = "the configuration joins for the domain beyond"
		}
		t.say("Copies go to %s, because %s.", out, why)
	}
	if len(route.Out) == 0 {
		t.say("No link gets a copy.")
	}
}

func (t teller) isBorder(link string) bool {
	return slices.ContainsFunc(t.CBT.Entries, func(e status.CBTEntry) bool {
		return slices.ContainsFunc(e.Children, func(c status.CBTChild) bool { return c.Interface == link && c.Border && !c.Pruned })
	})
}

func (t teller) cbtFault(d status.Drop) (p status.Problem) {
	switch d.Reason {
	case "wrong-core":
		p = Disagree(fmt.Sprintf("%s on %s joins toward another core than this router's, which is %s.", d.From, d.Interface, t.Mapping.RP))
	case "not-the-core":
		p = Disagree(fmt.Sprintf("%s tunnels packets to this router, which takes %s for the core.", d.From, t.Mapping.RP))
	case "join-from-parent":
		p = status.Problem{
			Cause: "routing-loop",
			Text:  fmt.Sprintf("%s on %s joins through this router, whose own way to the core leads back onto that link.", d.From, d.Interface),
			Mend:  fmt.Sprintf(`Compare "phloem show rpf %s" on both routers, and correct the routes.`, t.Mapping.RP),
		}
	}
	p.Interface, p.Peer = d.Interface, d.From
	return p
}

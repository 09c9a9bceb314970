package mtrace

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/mtrace/codec"
	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/status"
)

// This file finds the router's place on the path (RFC 8487, section 4.2.2, steps 4 to 11).

// A view is what the router knows for one message.
type view struct {
	*status.Explanation
	mode  protocol.Mode
	entry status.Route
	// lower is the link by which the message came. It is "" if the client is this router, or is further away.
	lower   string
	isQuery bool
}

// A hop is a router between the RFC's Outgoing Interface, which is lower, and its Incoming one.
type hop struct {
	lower, upper string
	// next is the router on the upper link, and route what leads there.
	next  netip.Addr
	route status.Path
	code  codec.Code
	// ends is true if the trace goes no further.
	ends bool
	// These are those of a codec.Detail.
	atRP, relayed bool
	tunnel        string
}

// note keeps the first code.
func (h *hop) note(code codec.Code) { h.code = cmp.Or(h.code, code) }

func (h *hop) fail(code codec.Code) { h.code, h.ends = cmp.Or(h.code, code), true }

func (v view) hopFor(m codec.Message) hop {
	sourceSide := m.Asks(codec.SourceSide) && m.Group.IsValid() && m.Source.IsValid()
	switch {
	case slices.ContainsFunc(m.Queries, func(q codec.ExtendedQuery) bool {
		return !q.Transitive && q.Type != codec.WantDetail && (q.Type != codec.SourceSide || !sourceSide)
	}):
		return hop{lower: v.lower, code: codec.UnknownQuery, ends: true}
	case sourceSide:
		return v.sourceSide()
	case !m.Group.IsValid():
		return v.towardSource()
	}
	return v.receiverSide()
}

// receiverSide follows the packets backwards.
func (v view) receiverSide() hop {
	h, lower := v.upstream(), v.Link(v.lower)
	if h.lower = v.lower; v.lower == "" {
		h.lower = v.anyDownstream()
	}
	switch forwarder := v.forwarder(lower); {
	case v.lower == "":
	case lower.Interface == "":
		h.fail(codec.NoMulticast)
	case v.isQuery && forwarder != lower.Address:
		return hop{code: codec.WrongLastHop, ends: true}
	case h.lower == h.upper && h.atRP: // the RP's link has every packet
		return h
	case h.lower == h.upper:
		h.fail(codec.RPFIf)
	case forwarder != lower.Address && (lower.Elects() && lower.Election.DF.IsValid() || v.assertWinner(lower).IsValid()):
		h.fail(codec.WrongIf)
	}
	v.checkLinks(&h)
	switch e := v.entry; {
	case slices.Contains(e.Out, h.lower):
	case v.mode.Floods && !e.Source.IsValid() && (len(lower.Neighbors) > 0 || lower.Member.Wants(v.Source)): // the first packet is yet to come
	case e.UpstreamState == "pruned":
		h.note(codec.PruneSent)
	case slices.ContainsFunc(e.Pruned, func(p status.Prune) bool { return p.Interface == h.lower }):
		h.note(codec.PruneRcvd)
	default:
		h.note(codec.NotForwarding)
	}
	return h
}

// upstream finds where the packets come from, or would.
func (v view) upstream() hop {
	e, toSource, attached := v.entry, v.Path(v.Source), v.sourceLink()
	onShared := v.Mapping.RP.IsValid() && e.Tree != "source"
	route := toSource
	if onShared {
		route = v.Path(v.Mapping.RP)
	}
	switch l := v.Link(attached); {
	case !v.Mapping.Range.IsValid(), v.mode.HasRP() && !v.Mapping.RP.IsValid():
		return hop{code: codec.NoRoute, ends: true}
	case attached != "" && (slices.Contains(e.Accept, attached) || !onShared && !v.mode.Configured || v.mode.Tunnel != "" && v.forwarder(l) == l.Address):
		return hop{upper: attached, route: toSource, ends: true}
	case v.mode.Configured:
		return v.configuredUpstream()
	case e.Upstream != "" && e.Neighbor.IsValid() && !v.Link(e.Upstream).Loopback:
		return hop{upper: e.Upstream, next: e.Neighbor, route: route}
	case onShared:
		return v.towardRP()
	}
	return along(route)
}

// configuredUpstream is for a proxy or a static route, whose next router need not be known.
func (v view) configuredUpstream() hop {
	route := v.Path(v.Source)
	h := hop{upper: cmp.Or(v.entry.Upstream, v.Mapping.Upstream, route.Interface), route: route, next: codec.AllRouters(v.Group)}
	switch {
	case v.Link(h.upper).Interface == "":
		return hop{code: codec.NoRoute, ends: true}
	case v.sourceLink() == h.upper:
		h.next, h.ends = netip.Addr{}, true
	case v.Proxy != nil && v.Proxy.Upstream.Querier.IsValid():
		h.next = v.Proxy.Upstream.Querier
	case route.Interface == h.upper && route.NextHop.IsValid():
		h.next = route.NextHop
	}
	return h
}

func along(route status.Path) hop {
	if !route.Reachable {
		return hop{code: codec.NoRoute, ends: true}
	}
	return hop{upper: route.Interface, next: route.NextHop, route: route, ends: !route.NextHop.IsValid()}
}

func (v view) towardRP() hop {
	h := along(v.Path(v.Mapping.RP))
	switch l := v.Link(h.upper); {
	case v.IsRP && !v.mode.RPLink, l.Loopback:
		return hop{route: h.route, atRP: true, ends: true}
	case h.code != codec.NoError:
	case h.ends && v.mode.RPLink:
		h.atRP = true
	case l.Elects() && l.Election.DF.IsValid():
		h.next = l.Election.DF
	case h.ends:
		h.next, h.ends = v.Mapping.RP, false
	}
	return h
}

// towardSource follows the route to the source, for a trace without a group.
func (v view) towardSource() hop {
	h, lower := along(v.Path(v.Source)), v.Link(v.lower)
	switch h.lower = v.lower; {
	case v.lower == "":
	case lower.Interface == "":
		h.fail(codec.NoMulticast)
	case v.isQuery && len(lower.Neighbors) > 0 && lower.DR != lower.Address:
		return hop{code: codec.WrongLastHop, ends: true}
	case h.lower == h.upper && !v.isQuery:
		h.fail(codec.RPFIf)
	}
	// One that is no neighbour is asked all the same, since this router may be a proxy and its peer.
	h.next = cmp.Or(v.Link(h.upper).Neighbor(h.next).Address, h.next)
	return h
}

// sourceSide follows the packets forwards, from the source's link to the RP.
func (v view) sourceSide() hop {
	name := v.lower
	if v.isQuery {
		name = v.sourceLink()
	}
	h, lower, e := v.towardRP(), v.Link(name), v.entry
	taker := v.elected(lower)
	switch h.lower = name; {
	case name == "":
		return hop{code: codec.WrongLastHop, ends: true}
	case lower.Interface == "":
		h.fail(codec.NoMulticast)
	case !v.Mapping.RP.IsValid():
		h.fail(codec.NoRoute)
	case v.isQuery && taker.IsValid() && taker != lower.Address && (!h.atRP || h.upper != name):
		return hop{lower: name, upper: name, next: taker, relayed: true}
	case !h.atRP && v.mode.TunnelOf(e) != "":
		// A tunnel is unicast, so it needs a route and no neighbour.
		h.tunnel, h.next, h.ends = v.mode.TunnelOf(e), netip.Addr{}, true
		if v.Path(v.Mapping.RP).LacksPIM() {
			h.code = codec.NoError
		}
	case h.code != codec.NoError:
	case v.mode.Tunnel == "" && !slices.Contains(e.Accept, name):
		h.fail(codec.WrongIf)
	case !h.atRP:
		if e.Neighbor.IsValid() && e.Upstream == h.upper {
			h.next = e.Neighbor
		}
		if v.checkLinks(&h); !slices.Contains(e.Out, h.upper) {
			h.note(codec.NotForwarding)
		}
	}
	v.checkLinks(&h)
	return h
}

func (v view) checkLinks(h *hop) {
	if v.Link(h.lower).Boundary.IsValid() || v.Link(h.upper).Boundary.IsValid() {
		h.note(codec.Scoped)
	}
	if !v.mode.Configured {
		v.checkNext(h)
	}
}

// checkNext ends the trace before a router that is no neighbour, and so would not take the Request.
func (v view) checkNext(h *hop) {
	if n := v.Link(h.upper).Neighbor(h.next); n.Address.IsValid() {
		h.next = n.Address
	} else if !h.ends {
		h.fail(codec.FatalError)
	}
}

// sourceLink returns the one that the source is on, or "".
func (v view) sourceLink() string {
	for _, l := range v.Links {
		if slices.Contains(l.Senders, v.Source) {
			return l.Interface
		}
	}
	if route := v.Path(v.Source); route.Reachable && !route.NextHop.IsValid() {
		return route.Interface
	}
	return ""
}

// anyDownstream returns a link that gets copies, and one with members if there is such.
func (v view) anyDownstream() (name string) {
	for _, l := range v.Links {
		if explain.CopiesDown(v.entry, l.Interface) && (name == "" || l.Member.Wants(v.Source)) {
			name = l.Interface
		}
	}
	return name
}

// forwarder returns the router to which it falls to copy the packets onto a link, or the zero Addr for another that is not known.
func (v view) forwarder(l status.Link) netip.Addr {
	if explain.CopiesDown(v.entry, l.Interface) {
		return l.Address
	}
	return cmp.Or(v.assertWinner(l), v.elected(l))
}

func (v view) assertWinner(l status.Link) (winner netip.Addr) {
	for _, a := range l.Asserts {
		if a.Source == v.Source || !a.Source.IsValid() && !winner.IsValid() {
			winner = a.Winner
		}
	}
	return winner
}

// elected returns the router that serves a link's hosts, or the zero Addr for another that is not known.
func (v view) elected(l status.Link) netip.Addr {
	switch {
	case l.Elects() && l.Election.DF.IsValid():
		return l.Election.DF
	case len(l.Neighbors) == 0, v.mode.IsDR != nil && v.mode.IsDR(v.Explanation, l.Interface):
		return l.Address
	case v.mode.IsDR != nil:
		return netip.Addr{}
	}
	return l.DR
}

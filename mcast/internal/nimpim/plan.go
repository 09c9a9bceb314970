package nimpim

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/nimpim/packet"
)

// A plan is the route that a router has found for its own need of a flow.
//
// A router has one parent for a flow, so policies meet where joins splice. The join that
// loses there is refused if the data crosses a router that it excludes. Its initiator then
// looks for a route that suits both policies, or else for one around the splice. With neither
// it yields: its join stands behind all others, to be accepted when the path allows.
type plan struct {
	isCurrent, atRoot bool
	// found is also set at the root, whose route is empty.
	found bool
	route []packet.Hop
	// exclude holds the policy's routers and the detour, which refusals have added.
	policy, detour, exclude []netip.Addr
	yields                  bool
	// forbidden is set while the policy stands between this router and the data.
	forbidden bool
}

func union(sets ...[]netip.Addr) []netip.Addr {
	return slices.Compact(slices.SortedFunc(slices.Values(slices.Concat(sets...)), netip.Addr.Compare))
}

func (f *flow) replan(n need) {
	m, p := f.group.mode, &f.plan
	switch {
	case !n.exists():
		*p = plan{}
	case !p.isCurrent || p.atRoot != f.isRoot:
		if policy := f.policy(); !slices.Equal(policy, p.policy) {
			p.policy, p.detour = policy, nil
		}
		if p.isCurrent, p.atRoot = true, f.isRoot; !f.try(p.detour) && !f.try(nil) {
			p.found, p.route, p.detour, p.exclude = false, nil, nil, p.policy
		}
		p.forbidden = !p.found && len(m.linkMap.Route(f.id, nil)) > 0
	}
}

// policy lists the IDs of the excluded routers. Neither end of a shared tree's branch is one.
func (f *flow) policy() (ids []netip.Addr) {
	m := f.group.mode
	for _, addr := range m.excluded(f.id.Group) {
		ids = append(ids, m.linkMap.Owners(addr)...)
	}
	ids = slices.DeleteFunc(union(ids), func(id netip.Addr) bool {
		return id == m.linkMap.ID() || f.id.Shared && slices.Contains(m.linkMap.Owners(f.id.Root), id)
	})
	return ids[:min(len(ids), packet.MaxExcluded)]
}

// try adopts a detour if there is a route with it.
func (f *flow) try(detour []netip.Addr) bool {
	p := &f.plan
	exclude := union(p.policy, detour)
	if len(exclude) > packet.MaxExcluded {
		return false
	}
	var route []packet.Hop
	if !f.isRoot {
		if route = f.group.mode.linkMap.Route(f.id, exclude); len(route) == 0 {
			return false
		}
	}
	p.found, p.route, p.detour, p.exclude = true, route, detour, exclude
	return true
}

// request is the join of sections 5.3 and 5.4. That for the hosts on a port asks the router that is
// nearest to them, which the routers there would ask too.
func (p *plan) request(f *flow, hosts *port, anyRoute bool) *packet.Request {
	m := f.group.mode
	q := &packet.Request{
		Head:  packet.Head{Code: packet.Join, Direction: packet.Reverse, Flow: f.id, Initiator: m.linkMap.ID(), Target: f.id.Root},
		Route: p.route, Exclude: p.exclude,
	}
	if !p.yields && !anyRoute {
		q.Precedence = uint8(1 + len(p.exclude))
	}
	if hosts != nil && hosts.peers() > 0 {
		if route := m.linkMap.RouteOnto(hosts.Link, f.id, p.exclude); len(route) > 0 && hosts.hasPeer(route[0].Addr) {
			q.Route = route
			return q
		}
	}
	if hosts != nil {
		cost, _ := describe(hosts.Link)
		last := packet.Hop{Addr: hosts.Addr, Cost: uint32(cost)}
		if len(p.route) > 0 {
			last.Cost += p.route[0].Cost
		}
		q.Route = slices.Concat([]packet.Hop{last}, p.route)
	}
	return q
}

// objection returns a verdict that refuses this router's own need for its policy, or nil.
func (f *flow) objection(n need) *verdict {
	var verdicts []*verdict
	if n.feeds || f.up != nil && slices.Contains(n.hosts, f.up.port) {
		verdicts = append(verdicts, f.verdictOn(f.plan.exclude))
	}
	for _, p := range n.hosts {
		if b := f.at(p); b != nil && b.mine != nil {
			verdicts = append(verdicts, b.mine.verdict)
		}
	}
	for _, v := range verdicts {
		if v != nil && v.reason == packet.Policy && crosses(v.path, f.plan.exclude) {
			return v
		}
	}
	return nil
}

// adapt reports whether an objection has changed the plan. Each change excludes more or
// yields, so there is an end to them.
func (f *flow) adapt(n need) bool {
	p := &f.plan
	if !p.found || len(p.exclude) == 0 {
		return false
	}
	v := f.objection(n)
	if p.forbidden = v != nil && p.yields; v == nil || p.yields || n.anyRoute && len(n.hosts) == 0 {
		return false
	}
	isSelf := func(id netip.Addr) bool { return id == f.group.mode.linkMap.ID() }
	before, theirs := len(p.exclude), v.exclude
	if len(union(p.exclude, theirs)) == before {
		return false // our join outranks the route that was followed, and is on its way
	}
	splice := slices.DeleteFunc([]netip.Addr{v.path[len(v.path)-1]}, isSelf)
	if slices.ContainsFunc(theirs, isSelf) {
		theirs = splice
	}
	grows := func(more []netip.Addr) bool { return f.try(union(p.detour, more)) && len(p.exclude) > before }
	if !grows(theirs) && !grows(splice) {
		f.try(nil)
		p.yields = true
	}
	return true
}

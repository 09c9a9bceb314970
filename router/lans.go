package router

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/rib"
	"github.com/phloem-router/phloem/router/internal/links"
)

// Two interfaces on one LAN would each forward what the LAN sends to the other. So one port stands
// for all interfaces of a LAN, with their addresses and their routes. A macvlan is known to be on its
// parent's, which is as well since neither hears the other. Others are found to be twins.

// mergeLANs chooses those ports, and returns them by the interfaces that they stand for.
func (r *router) mergeLANs(next ports, system []links.Link) map[int]int {
	merged := map[int]int{}
	merge := func(l links.Link, into *port) {
		if p := next[l.Index]; p != nil {
			l, p.mergedInto = p.link, into
		}
		if merged[l.Index] = into.link.Index; l.Up {
			more := without(l.Addresses, into.link.Addresses)
			if into.ipv6.disabled != nil {
				more = ofFamily(more, false)
			}
			into.link.Addresses = append(into.link.Addresses, more...)
			into.borrowed = append(into.borrowed, slices.DeleteFunc(more, isLinkLocal6)...) // those are the LAN's, and make no route
		}
	}
	for _, lan := range families(system) {
		first := func(ipv6 bool) int {
			return slices.IndexFunc(lan, func(l links.Link) bool {
				p := next[l.Index]
				return p != nil && p.err == nil && l.Up && (l.Parent == 0 || p.canRun(ipv6))
			})
		}
		at := first(false) // so that no change in IPv6 moves IPv4
		if at < 0 {
			at = first(true)
		}
		for i, l := range lan {
			if at >= 0 && i != at {
				merge(l, next[lan[at].Index])
			}
		}
	}
	var twins map[int][]int
	r.do(func() { twins = r.findTwins(next) })
	for _, index := range slices.Sorted(maps.Keys(twins)) {
		at := slices.IndexFunc(twins[index], func(twin int) bool { return next[twin].ready() }) // and so stands for itself
		if p := next[index]; p.mergedInto == nil && at >= 0 {
			merge(p.link, next[twins[index][at]])
		}
	}
	for index, into := range merged { // the macvlans of a twin
		merged[index] = cmp.Or(merged[into], into)
	}
	return merged
}

// families lists the macvlans of each parent, after that parent.
func families(system []links.Link) map[int][]links.Link {
	lans := map[int][]links.Link{}
	for _, l := range system {
		if l.Parent != 0 {
			lans[l.Parent] = append(lans[l.Parent], l)
		}
	}
	for _, l := range system {
		if lans[l.Index] != nil {
			lans[l.Index] = slices.Insert(lans[l.Index], 0, l)
		}
	}
	return lans
}

// listedNames gives, by index, the name under which a link counts as listed, where that is not its own.
//
// VRRP's macvlan comes and goes with the role of master, and has the same MAC on every router, for
// which Linux keeps their frames from each other. So to list it is to list its parent.
func (r *router) listedNames(system []links.Link) map[int]string {
	isVirtual := func(l links.Link) bool { // by how its MAC begins, in IPv4 and in IPv6
		return strings.HasPrefix(string(l.MAC), "\x00\x00\x5e\x00\x01") || r.config.IPv6 && strings.HasPrefix(string(l.MAC), "\x00\x00\x5e\x00\x02")
	}
	isListed := func(l links.Link) bool { _, listed := r.config.Match(l.Name); return listed }
	names := map[int]string{}
	for parent, lan := range families(system) {
		at := slices.IndexFunc(lan, func(l links.Link) bool { return isVirtual(l) && isListed(l) })
		if at > 0 && !isListed(lan[0]) && lan[0].Index == parent {
			names[parent] = lan[at].Name
		}
	}
	return names
}

// portOf returns the index by which the engine knows an interface.
func (r *router) portOf(index int) int { return cmp.Or(r.merged[index], index) }

func (r *router) engineRoute(from rib.Route) mcast.Route {
	route := mcast.Route{Preference: from.Preference, Metric: from.Metric, Bits: max(0, from.Prefix.Bits())}
	for _, p := range from.Paths {
		route.Paths = append(route.Paths, r.enginePath(p))
	}
	for _, p := range from.Alternates {
		route.Alternates = append(route.Alternates, r.enginePath(p))
	}
	return route
}

func (r *router) enginePath(p rib.Path) mcast.Path {
	return mcast.Path{Interface: r.portOf(p.Interface), NextHop: p.NextHop}
}

func (p reversePaths) Prefixes(wanted func(mcast.Path) bool) map[mcast.Path][]netip.Prefix {
	found := map[mcast.Path][]netip.Prefix{}
	for path, prefixes := range p.rib.Prefixes(func(path rib.Path) bool { return wanted(p.enginePath(path)) }) {
		found[p.enginePath(path)] = append(found[p.enginePath(path)], prefixes...)
	}
	return found
}

// receive hands the engine a control packet. A multicast one comes by the port itself as well.
func (r *router) receive(p mcast.Packet) {
	if !p.Destination.IsMulticast() {
		p.Interface = r.portOf(p.Interface)
	}
	r.engine.Receive(p)
	r.noteContest(p)
	r.noteEcho(p)
}

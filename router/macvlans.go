package router

import (
	"cmp"
	"maps"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/rib"
	"github.com/phloem-router/phloem/router/internal/links"
)

// A macvlan, as VRRP makes one, gets every multicast frame that its parent does, and neither
// hears the other. As two links they would each forward what the LAN sends. So one port stands
// for all interfaces of such a LAN, with their addresses and their routes.

// mergeMacvlans chooses those ports: the parent if it is listed, or else a macvlan with an address.
func (r *router) mergeMacvlans(system []links.Link) {
	lans := map[int][]links.Link{} // by parent, which comes first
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
	for _, p := range r.ports {
		p.mergedInto, p.borrowed = nil, nil
	}
	merged := map[int]int{}
	for _, lan := range lans {
		at := slices.IndexFunc(lan, func(l links.Link) bool {
			p := r.ports[l.Index]
			return p != nil && p.err == nil && l.Up && (l.Parent == 0 || len(p.link.Addresses) > 0)
		})
		if at < 0 {
			continue
		}
		chosen := r.ports[lan[at].Index]
		for _, l := range slices.Delete(lan, at, at+1) {
			if p := r.ports[l.Index]; p != nil {
				l, p.mergedInto = p.link, chosen
			}
			if merged[l.Index] = chosen.link.Index; l.Up {
				more := without(l.Addresses, chosen.link.Addresses)
				chosen.link.Addresses, chosen.borrowed = slices.Concat(chosen.link.Addresses, more), append(chosen.borrowed, more...)
			}
		}
	}
	if !maps.Equal(merged, r.merged) {
		r.merged, r.remerged = merged, true
	}
}

// followMerges gives the engine its routes again if they now lead by other ports.
func (r *router) followMerges() {
	if r.remerged {
		r.remerged = false
		for _, path := range r.engine.Report(status.RPF).RPF {
			r.engine.SetRoute(path.Address, r.engineRoute(r.rib.Lookup(path.Address)))
		}
	}
}

// portOf returns the index by which the engine knows an interface.
func (r *router) portOf(index int) int { return cmp.Or(r.merged[index], index) }

func (r *router) engineRoute(from rib.Route) mcast.Route {
	route := mcast.Route{Preference: from.Preference, Metric: from.Metric, Bits: max(0, from.Prefix.Bits())}
	for _, p := range from.Paths {
		route.Paths = append(route.Paths, mcast.Path{Interface: r.portOf(p.Interface), NextHop: p.NextHop})
	}
	return route
}

// receive hands the engine a control packet. A multicast one comes by the port itself as well.
func (r *router) receive(p mcast.Packet) {
	if !p.Destination.IsMulticast() {
		p.Interface = r.portOf(p.Interface)
	}
	r.engine.Receive(p)
	r.noteContest(p)
}

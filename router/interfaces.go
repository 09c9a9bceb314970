package router

import (
	"cmp"
	"time"

	"github.com/phloem-router/phloem/rib"
	"github.com/phloem-router/phloem/router/internal/links"
)

// retryInterval is the wait before a port that failed is tried again.
const retryInterval = 2 * time.Second

// followLinks brings ports, RIB and engine in line with the system's links.
// Links may have appeared, been renamed, flapped or vanished since last time.
//
// The engine gains a link before routes turn to it, and loses one after routes
// have left it. In any other order it would for an instant have no path to the
// RP, and give up being forwarder on every link.
func (r *router) followLinks() {
	system := r.links.Links()
	r.retryAt = 0
	r.retirePorts(system)
	r.adoptLinks(system)
	r.mergeLANs(system)
	r.lendAddresses()
	for again := true; again; {
		r.startPorts(system)
		r.moveRoutes(system)
		again = false
		for _, p := range r.ports {
			if !p.ready() {
				r.stop(p)
			}
			again = again || p.interrupted && p.link.Up
			p.interrupted = false
		}
	}
	r.syncServices()
}

func (r *router) moveRoutes(system []links.Link) {
	r.rib.SetInterfaces(r.ribInterfaces(system))
	r.followRoutes()
	r.followMerges()
}

func (r *router) startPorts(system []links.Link) {
	for _, l := range system {
		if p := r.ports[l.Index]; p != nil && p.ready() {
			if p.err = r.start(p); p.err != nil {
				r.retryLater(p)
			}
		}
	}
}

// retirePorts lets go of links that are gone, or whose new name has another
// configuration or none. It takes the addresses that it removes out of system.
func (r *router) retirePorts(system []links.Link) {
	position := make(map[int]int, len(system))
	for at, l := range system {
		position[l.Index] = at
	}
	var retired []*port
	names := r.listedNames(system)
	for index, p := range r.ports {
		if at, exists := position[index]; !exists {
			p.link.Up = false
		} else if c, _ := r.config.Match(cmp.Or(names[index], system[at].Name)); c != p.config {
			p.link.Up = system[at].Up
			system[at].Addresses = without(system[at].Addresses, p.added)
		} else {
			continue
		}
		p.interrupted = true
		retired = append(retired, p)
	}
	if len(retired) == 0 {
		return
	}
	r.moveRoutes(system)
	for _, p := range retired {
		r.stop(p)
	}
	r.flush() // the goodbyes
	for _, p := range retired {
		if err := r.release(p); err != nil {
			r.log.Warn("could not clean up an interface", "interface", p.link.Name, "error", err)
		}
	}
}

// adoptLinks makes a port of each configured link, and gives it its addresses.
func (r *router) adoptLinks(system []links.Link) {
	names := r.listedNames(system)
	for _, l := range system {
		c, configured := r.config.Match(cmp.Or(names[l.Index], l.Name))
		if !configured && !l.Loopback {
			continue
		}
		p, known := r.ports[l.Index]
		if !known {
			p = &port{config: c, heardBy: map[int]*echo{}}
			r.ports[l.Index] = p
		}
		p.interrupted = known && l.Flaps != p.link.Flaps
		p.link, p.listedAs = l, names[l.Index]
		p.err = p.prepare()
		if p.err == nil {
			p.err = p.enable()
		}
		if p.err != nil {
			r.retryLater(p)
		}
	}
}

// followLinksBy has followLinks run again, at the latest then.
func (r *router) followLinksBy(deadline time.Duration) {
	r.retryAt = min(cmp.Or(r.retryAt, deadline), deadline)
}

func (r *router) retryLater(p *port) {
	r.followLinksBy(r.now() + retryInterval)
	r.limited.Warn("cannot use an interface", "interface", p.link.Name, "error", p.err)
}

func (r *router) ribInterfaces(system []links.Link) []rib.Interface {
	interfaces := make([]rib.Interface, len(system))
	for i, l := range system {
		p := r.ports[l.Index]
		if p != nil {
			l = p.link
			l.Up, l.Addresses = l.Up && !p.interrupted, without(l.Addresses, p.borrowed)
		}
		interfaces[i] = rib.Interface{
			Index: l.Index, Name: l.Name, Addresses: l.Addresses, Peers: l.Peers,
			Up: l.Up, Loopback: l.Loopback, Configured: p != nil && p.config != nil, Unaddressed: p != nil && p.isUnaddressed(),
		}
	}
	return interfaces
}

package router

import (
	"cmp"
	"context"
	"reflect"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/notify"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/rib"
	"github.com/phloem-router/phloem/router/internal/links"
)

// All in this file is for the holder of r.changing. It looks at every link and waits for the kernel
// outside the loop, on copies of the ports, and hands the loop those that have changed.

const (
	// retryInterval is the wait before a port that failed is tried again.
	retryInterval = 2 * time.Second
	// attachTime is how long new ports may keep the next change of another link waiting.
	attachTime = 100 * time.Millisecond
	// portsPerTurn allows for the flush, in which each port costs packets and system calls.
	portsPerTurn = 16
)

func (r *router) watchLinks(ctx context.Context) error {
	for retry := (<-chan time.Time)(nil); ; {
		event := false
		select {
		case <-ctx.Done():
			return nil
		case <-r.links.system.Load().Changed():
			event = true
		case <-r.relink:
		case <-retry:
		}
		_ = r.change(func() error { // it fails only when the router stops
			r.linkEvent, retry = r.linkEvent || event, nil
			if r.followLinks(attachTime) {
				notify.Send(r.relink)
			}
			if r.syncServices() || len(r.ports.where(func(p *port) bool { return p.err != nil || p.ipv6.err != nil })) > 0 {
				retry = time.After(retryInterval)
			}
			return nil
		})
	}
}

// followAllLinks leaves nothing for later but the ports that fail, and those that have just flapped.
func (r *router) followAllLinks() {
	r.followLinks(mcast.Never)
	r.syncServices()
	notify.Send(r.relink)
}

// followLinks brings ports, RIB and engine in line with the system's links, and reports whether it
// has left some for another call. Links may have appeared, been renamed, flapped or vanished.
//
// The engine gains a link before routes turn to it, and loses one after routes
// have left it. In any other order it would for an instant have no path to the
// RP, and give up being forwarder on every link.
func (r *router) followLinks(patience time.Duration) (again bool) {
	system := r.links.Links()
	r.retirePorts(system)
	next := r.adoptLinks(system)
	merged := r.mergeLANs(next, system)
	r.lendAddresses(next)
	changed := r.attachPorts(next, patience)
	r.do(func() { r.ports = next })
	r.eachPort(changed, r.start)
	r.do(func() { r.merged = merged })
	r.moveRoutes(system)
	r.eachPort(next.where(func(p *port) bool { return p.err != nil || p.running && !p.ready() }), r.stop)
	r.followPhantoms()
	r.followVTEPs(system)
	r.logMisplaced()
	r.eachPort(next.where(func(p *port) bool { return p.ipv6.logged != r.ipv6News(p) }), r.logIPv6)
	return len(next.where(func(p *port) bool { return p.postponed || p.interrupted && p.link.Up })) > 0
}

func (r *router) eachPort(list []*port, f func(*port)) {
	for len(list) > 0 {
		r.do(func() { list = drainSlice(portsPerTurn, list, func(p **port) { f(*p) }) })
	}
}

// attachPorts returns the ready ports that are new to the engine, or have changed.
func (r *router) attachPorts(next ports, patience time.Duration) (changed []*port) {
	began, all := time.Now(), r.reattach.Swap(false)
	for _, p := range next.where((*port).ready) {
		given, installed := p.given, p.installed
		p.given, p.installed = p.engineInterface(), p.forwarding()
		same := reflect.DeepEqual(installed, p.installed)
		if same && r.now() < p.retryAt { // or those that fail could keep the others postponed
			p.err = p.refusal
			continue
		}
		if p.postponed = !p.running && time.Since(began) > patience; p.postponed {
			continue
		}
		if all || !p.running || !same {
			if p.err = r.attach(p); p.err != nil {
				p.refusal, p.retryAt = p.err, r.now()+retryInterval
			}
		}
		if p.err == nil && (!p.running || !reflect.DeepEqual(given, p.given)) {
			r.sockets.SetAddresses(p.link.Index, p.link.Addresses)
			changed = append(changed, p)
		}
	}
	return changed
}

// moveRoutes returns when the engine has the routes that follow from the ports.
func (r *router) moveRoutes(system []links.Link) {
	if now := r.ribInterfaces(system); r.linkEvent || !reflect.DeepEqual(now, r.ribLinks) {
		r.ribLinks, r.linkEvent = now, false
		r.rib.SetInterfaces(now)
	}
	for more := true; more; {
		r.do(func() {
			r.followRoutes()
			more, r.routesHeld = len(r.rib.Changed()) > 0, false
		})
	}
}

// retirePorts lets go of links that are gone or have left the VRF, or whose new name has another
// configuration or none. It takes the addresses that it removes out of system.
func (r *router) retirePorts(system []links.Link) {
	var retired []*port
	next, names := r.ports.clone(), r.listedNames(system)
	for index, p := range next {
		at, exists := slices.BinarySearchFunc(system, index, func(l links.Link, index int) int { return l.Index - index })
		if !exists {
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
	r.do(func() { r.ports = next })
	r.moveRoutes(system)
	r.eachPort(retired, r.stop)
	left := next.clone()
	for _, p := range retired {
		delete(left, p.link.Index)
	}
	r.do(func() { r.ports = left }) // a turn later than the goodbyes
	for _, p := range retired {
		if err := r.release(p); err != nil {
			r.log.Warn("could not clean up an interface", "interface", p.link.Name, "error", err)
		}
	}
}

// adoptLinks returns a port for each configured link, and gives it its addresses.
func (r *router) adoptLinks(system []links.Link) ports {
	next, names := r.ports.clone(), r.listedNames(system)
	for _, l := range system {
		p, known := next[l.Index]
		if !known {
			c, configured := r.config.Match(cmp.Or(names[l.Index], l.Name))
			if !configured && !l.Loopback || !r.owners.take(r, l.Index) {
				continue
			}
			p = &port{config: c, ipv6: portIPv6{linkLocal: r.restart.linkLocals[l.Index]}}
			next[l.Index] = p
		}
		p.interrupted, p.postponed = known && l.Flaps != p.link.Flaps, false
		p.link, p.listedAs, p.mergedInto, p.borrowed = l, names[l.Index], nil, nil
		if p.err = p.prepare(r.config.IPv6); p.err == nil {
			p.err = p.enable()
		}
		r.listenIPv6(p)
		p.joins = r.joinsOn(l.Index)
	}
	return next
}

func (r *router) ribInterfaces(system []links.Link) (interfaces []rib.Interface) {
	for _, l := range system {
		if p := r.ports[r.portOf(l.Index)]; p != nil && p.postponed { // Routes must not turn to it yet.
			if at, told := slices.BinarySearchFunc(r.ribLinks, l.Index, func(i rib.Interface, index int) int { return i.Index - index }); told {
				interfaces = append(interfaces, r.ribLinks[at])
			}
			continue
		}
		p := r.ports[l.Index]
		if p != nil {
			l = p.link
			l.Up, l.Addresses = l.Up && !p.interrupted, without(l.Addresses, p.borrowed)
		}
		interfaces = append(interfaces, rib.Interface{
			Index: l.Index, Name: l.Name, Addresses: r.withLinkLocals(l), Peers: l.Peers, MergedInto: r.merged[l.Index],
			Up: l.Up, Loopback: l.Loopback, Configured: p != nil && p.config != nil, Unaddressed: p != nil && p.isUnaddressed(false),
		})
	}
	return r.withOtherVRFs(interfaces)
}

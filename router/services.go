package router

import (
	"context"
	"net/netip"
	"slices"
	"sync"

	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/ratelog"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/router/internal/config"
)

// services do the I/O that protocols have of their own. That can wait for the kernel, so they are not the loop's.
type services struct {
	mu       sync.Mutex
	settings protocols.Settings // which they read
	running  []protocol.Service
	shared   *sync.Map
}

func (r *router) openServices() {
	offer := protocol.Router{
		InLoop: func(ctx context.Context, f func(*mcast.Engine)) error {
			return r.inLoop(ctx, func() error { f(r.engine); return nil })
		},
		Interfaces: func(wanted func(mcast.Settings) bool) (rows []status.Interface) {
			var settings *config.Config
			_ = r.inLoop(context.Background(), func() error { // a router that has stopped has none
				rows, settings = r.interfaces(r.engine.Report(status.Interfaces).Interfaces), r.config
				return nil
			})
			return slices.DeleteFunc(rows, func(i status.Interface) bool {
				c, configured := settings.Match(i.Name)
				return !configured || !wanted(c.Settings)
			})
		},
		Path: func(ctx context.Context, to netip.Addr) (path status.Path, err error) {
			err = r.inLoop(ctx, func() error { path = r.reversePath(to); return nil })
			return path, err
		},
		Links: func() (all []mcast.Interface) {
			for _, l := range r.links.Links() {
				all = append(all, (&port{link: l}).engineInterface())
			}
			return all
		},
		Explain: r.explain, Mode: protocols.Mode,
		VRF: r.vrf, Shared: r.services.shared,
		Observe: r.observe, Log: ratelog.Bounded(r.log, r.now), Limited: ratelog.New(r.log, r.now),
	}
	for _, p := range r.services.settings.Protocols() {
		if p.Open != nil {
			s := p.Open(offer)
			r.services.running, r.undo = append(r.services.running, s), append(r.undo, func() error {
				r.services.mu.Lock()
				defer r.services.mu.Unlock()
				return s.Close()
			})
		}
	}
}

// syncServices brings them in line with the ports and the configuration, and reports whether one wants to try again.
func (r *router) syncServices() (again bool) {
	var links []mcast.Interface
	for _, p := range r.ports.where(func(p *port) bool { return p.running && p.config != nil && (p.canRun(false) || p.link.Loopback) }) {
		l := p.given // Every service is one of IPv4.
		l.Addresses, l.Peers = ofFamily(l.Addresses, false), ofFamily(l.Peers, false)
		links = append(links, l)
	}
	r.services.mu.Lock()
	defer r.services.mu.Unlock()
	r.services.settings = r.config.Settings
	for _, s := range r.services.running {
		again = s.Sync(links) || again
	}
	return again
}

func (all *services) report(topic status.Topic, report *status.Report) {
	all.mu.Lock()
	defer all.mu.Unlock()
	for _, s := range all.running {
		s.Report(topic, report)
	}
}

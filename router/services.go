package router

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
)

// services do the I/O that protocols have of their own.
type services struct {
	settings protocols.Settings // which they read
	running  []protocol.Service
	syncAt   time.Duration
}

func (r *router) openServices() {
	offer := protocol.Router{
		InLoop: func(ctx context.Context, f func(*mcast.Engine)) error {
			return r.inLoop(ctx, func() error { f(r.engine); return nil })
		},
		Interfaces: func(wanted func(mcast.Settings) bool) []status.Interface {
			return slices.DeleteFunc(r.interfaces(r.engine.Report(status.Interfaces).Interfaces), func(i status.Interface) bool {
				c, configured := r.config.Match(i.Name)
				return !configured || !wanted(c.Settings)
			})
		},
		Observe: r.observe, Log: r.events, Limited: r.limited,
	}
	for _, p := range r.services.settings.Protocols() {
		if p.Open != nil {
			s := p.Open(offer)
			r.services.running, r.undo = append(r.services.running, s), append(r.undo, s.Close)
		}
	}
}

// syncServices brings them in line with the ports and the configuration.
func (r *router) syncServices() {
	var links []mcast.Interface
	for _, index := range slices.Sorted(maps.Keys(r.ports)) {
		if p := r.ports[index]; p.running && p.config != nil {
			links = append(links, p.engineInterface())
		}
	}
	r.services.settings, r.services.syncAt = r.config.Settings, mcast.Never
	for _, s := range r.services.running {
		if s.Sync(links) {
			r.services.syncAt = r.now() + retryInterval
		}
	}
}

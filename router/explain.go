package router

import (
	"context"
	"errors"
	"net/netip"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/status"
)

// explain adds what the RIB and the data plane know to the engine's facts.
func (r *router) explain(ctx context.Context, group, source netip.Addr) (x status.Explanation, err error) {
	err = r.look(ctx, func() error {
		x = r.engine.Inspect(group, source)
		r.addIngress(&x)
		x.Unaddressed = r.unaddressed()
		drops, err := r.plane.Drops(group)
		for _, d := range drops {
			p := r.ports[d.Index]
			if p != nil {
				d.Interface = p.link.Name
			}
			if (p != nil || d.Index == 0) && (d.From == source || !source.IsValid() || d.AnyGroup) {
				x.Drops = append(x.Drops, d.Drop)
			}
		}
		explain.AddPaths(&x, r.reversePath)
		x.Drops = append(x.Drops, r.unsentMessages()...)
		return errors.Join(err, r.addUsage(x.Routes), r.addMatchesOf(x.Links))
	})
	if err == nil {
		x.SkippedChains, _ = r.skippedChains(ctx) // watchFirewall logs a failure
		protocols.Explain(&x)
	}
	return x, err
}

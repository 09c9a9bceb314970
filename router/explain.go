package router

import (
	"context"
	"errors"
	"net/netip"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/status"
)

// explain adds what the RIB and the data plane know to the engine's facts.
func (r *router) explain(ctx context.Context, group, source netip.Addr) (x status.Explanation, err error) {
	err = r.look(ctx, func() error {
		x = r.engine.Inspect(group, source)
		for i, path := range x.Paths {
			x.Paths[i] = r.reversePath(path.Address)
		}
		drops, err := r.plane.Drops(group)
		for _, d := range drops {
			if p := r.ports[d.Index]; p != nil && (d.From == source || !source.IsValid()) {
				d.Interface = p.link.Name
				x.Drops = append(x.Drops, d.Drop)
			}
		}
		return errors.Join(err, r.addUsage(x.Routes))
	})
	if err == nil {
		explain.Complete(&x)
	}
	return x, err
}

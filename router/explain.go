package router

import (
	"context"
	"errors"
	"net/netip"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/router/internal/wireguard"
)

// explain adds what the RIB and the data plane know to the engine's facts.
func (r *router) explain(ctx context.Context, group, source netip.Addr) (x status.Explanation, err error) {
	err = r.look(ctx, func() error {
		x = r.engine.Inspect(group, source)
		for _, sample := range r.plane.Samples(group) {
			if sample.Interface = r.ports.name(sample.Index); sample.Interface != "" && (sample.From == source || !source.IsValid()) {
				x.Samples = append(x.Samples, sample.Drop)
			}
		}
		x.Unaddressed = r.unaddressed(group.Is6())
		drops, err := r.plane.Drops(group)
		for _, d := range drops {
			if d.Interface = r.ports.name(d.Index); (d.Interface != "" || d.Index == 0) && (d.From == source || !source.IsValid() || d.AnyGroup) {
				x.Drops = append(x.Drops, d.Drop)
			}
		}
		explain.AddPaths(&x, func(addr netip.Addr) status.Path { return r.reversePathOf(addr, group) })
		x.Drops = append(x.Drops, r.unsentMessages(group.Is6())...)
		return err
	})
	if err == nil {
		rules, states := make([][]status.Rule, len(x.Links)), r.followIngress()
		for i, l := range x.Links {
			rules[i], x.Links[i].Ingress = l.Rules, states[l.Interface]
			x.Links[i].WireGuard = wireguard.Read(ctx, l.Interface)
		}
		err = errors.Join(complete(ctx, r, x.Routes, r.addUsage), r.addMatches(ctx, rules))
		x.SkippedChains, _ = r.skippedChains(ctx, group) // watchFirewall logs a failure
		x.BFD = r.inspectBFD(ctx, group)
		x.LocalJoins = r.inspectPrograms(group)
		protocols.Explain(&x)
	}
	return x, err
}

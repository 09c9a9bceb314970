package router

import (
	"cmp"
	"context"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
)

// pageSize is how many groups the loop reports on before it turns to its other work.
const pageSize = 200

// answerInPages leaves the sorting to the API's goroutine. A group is reported as it was at
// one moment, but not all groups as of the same one.
func (r *router) answerInPages(ctx context.Context, q control.Query) (status.Report, error) {
	var whole status.Report
	groups, indexes := []netip.Addr{{}, q.Groups.Addr()}, map[string]int{}
	err := r.look(ctx, func() error {
		for index, p := range r.ports {
			indexes[p.link.Name] = index
		}
		if whole = r.engine.ReportOn(q.Topic, nil); !q.Groups.IsSingleIP() {
			groups = r.engine.Groups(q.Topic)
		}
		return nil
	})
	if err != nil {
		return whole, err
	}
	groups = slices.DeleteFunc(groups, func(g netip.Addr) bool { return g.IsValid() && q.Groups.IsValid() && !q.Groups.Contains(g) })
	slices.SortFunc(groups, netip.Addr.Compare)
	for page := range slices.Chunk(slices.Compact(groups), pageSize) {
		var part status.Report
		if err := r.look(ctx, func() error { part = r.engine.ReportOn(q.Topic, page); return nil }); err != nil {
			return whole, err
		}
		narrow(&part, q)
		if err := complete(ctx, r, part.Routes, r.addUsage); err != nil {
			return whole, err
		}
		whole.Routes = append(whole.Routes, part.Routes...)
		whole.Members = append(whole.Members, part.Members...)
		whole.Asserts = append(whole.Asserts, part.Asserts...)
	}
	slices.SortFunc(whole.Routes, status.Route.Compare)
	slices.SortFunc(whole.Members, func(a, b status.Member) int {
		return cmp.Or(cmp.Compare(indexes[a.Interface], indexes[b.Interface]), a.Group.Compare(b.Group))
	})
	if q.Rates {
		err = r.addRates(ctx, whole.Routes)
	}
	return whole, err
}

// addPages completes the report on a protocol's own topic.
func (r *router) addPages(ctx context.Context, q control.Query, report *status.Report) error {
	pages := protocols.Topic(q.Topic).Pages
	if pages == nil {
		return nil
	}
	return pages(report, status.Filter{Interface: q.Interface, Groups: q.Groups}, func(f func(*mcast.Engine)) error {
		return r.inLoop(ctx, func() error { f(r.engine); return nil })
	})
}

func (r *router) addUsage(route *status.Route) (err error) {
	route.Usage, err = r.plane.Usage(fib.Key{Source: route.Source, Group: route.Group})
	return err
}

// narrow removes the rows that a query does not ask for.
func narrow(r *status.Report, q control.Query) {
	filter := status.Filter{Interface: q.Interface, Groups: q.Groups}
	elsewhere, outside := filter.Elsewhere, filter.Outside
	if own := protocols.Topic(q.Topic); own.Narrow != nil {
		own.Narrow(r, filter)
	}
	r.Interfaces = slices.DeleteFunc(r.Interfaces, func(i status.Interface) bool { return elsewhere(i.Name) })
	r.Neighbors = slices.DeleteFunc(r.Neighbors, func(n status.Neighbor) bool { return elsewhere(n.Interface) })
	r.RPF = slices.DeleteFunc(r.RPF, func(p status.Path) bool { return elsewhere(p.Interface) })
	r.RIB = slices.DeleteFunc(r.RIB, func(e status.RIBRoute) bool { return elsewhere(e.Interface) })
	r.Members = slices.DeleteFunc(r.Members, func(m status.Member) bool { return elsewhere(m.Interface) })
	r.Asserts = slices.DeleteFunc(r.Asserts, func(a status.Assert) bool { return elsewhere(a.Interface) })
	r.Boundaries = slices.DeleteFunc(r.Boundaries, func(b status.Rule) bool { return elsewhere(b.Interface) || outside(b.Group) })
	r.RP = slices.DeleteFunc(r.RP, func(m status.Mapping) bool { return outside(m.Range) })
	r.Routes = slices.DeleteFunc(r.Routes, func(e status.Route) bool {
		return outside(e.Group) || elsewhere(e.Upstream) && elsewhere(e.Accept...) && elsewhere(e.Out...)
	})
}

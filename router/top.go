package router

import (
	"context"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane"
	"github.com/phloem-router/phloem/router/internal/rates"
)

// Rates are measured on the API's goroutines, while somebody asks. The loop never visits the entries for them.

func (p *process) top(ctx context.Context, q control.TopQuery, each func(status.Top) error) error {
	v, err := p.find(q.VRF)
	if err != nil {
		return err
	} else if v.router == nil {
		return v.notServed()
	}
	return v.router.top(ctx, q, each)
}

// top gives no sample for an interval in which a reload has replaced the plane, and with it the counters.
func (r *router) top(ctx context.Context, q control.TopQuery, each func(status.Top) error) error {
	var meter rates.Meter
	var measured dataplane.Plane
	for {
		totals, plane, err := r.totals(ctx)
		if err != nil {
			return err
		}
		if plane != measured {
			meter = rates.Meter{Entries: rates.Entries{Now: r.now}, Limit: q.Limit}
		}
		ended := time.Now()
		top, err := meter.Read(totals, plane.EachUsage)
		if top.Time, top.Dataplane = ended, plane.Status().Name; err == nil && plane == measured {
			err = each(top)
		}
		if measured = plane; err != nil {
			return err
		}
		// However short the interval, reading takes at most half of a processor.
		took := time.Since(ended)
		if err := sleep(ctx, max(q.Interval-took, took)); err != nil {
			return err
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

func (r *router) totals(ctx context.Context) (totals rates.Totals, plane dataplane.Plane, err error) {
	var report status.Report
	err = r.inLoop(ctx, func() (err error) {
		if totals.Links, err = r.linkTraffic(); err != nil {
			return err
		}
		totals.At, plane = r.now(), r.plane
		return r.report(control.Query{Topic: status.Counters}, &report)
	})
	if err == nil {
		err = r.reportBFD(ctx, status.Counters, &report)
		r.services.report(status.Counters, &report)
	}
	totals.Counters = report.Counters
	return totals, plane, err
}

// linkTraffic goes by the interfaces' names.
func (r *router) linkTraffic() (map[string]status.LinkTraffic, error) {
	byIndex, err := r.plane.Traffic()
	byName := make(map[string]status.LinkTraffic, len(byIndex))
	for index, traffic := range byIndex {
		if p := r.ports[index]; p != nil {
			byName[p.link.Name] = traffic
		}
	}
	return byName, err
}

func (r *router) addTraffic(rows []status.Interface) error {
	byName, err := r.linkTraffic()
	for i, row := range rows {
		if traffic, ok := byName[row.Name]; ok {
			rows[i].Traffic = &traffic
		}
	}
	return err
}

// addRates measures those of routes, which are in order. It does not wait if all have long been idle.
func (r *router) addRates(ctx context.Context, routes []status.Route) error {
	const interval, longIdle = time.Second, status.Seconds(2)
	for i := range routes {
		routes[i].Rate = &status.Rate{}
	}
	// An entry that diverts all its packets has no idle time.
	if !slices.ContainsFunc(routes, func(e status.Route) bool { return e.Packets > 0 && (e.Idle == nil || *e.Idle < longIdle) }) {
		return nil
	}
	var plane dataplane.Plane
	if err := r.inLoop(ctx, func() error { plane = r.plane; return nil }); err != nil {
		return err
	}
	fill := func(key fib.Key, rate status.Rate) {
		if at, listed := slices.BinarySearchFunc(routes, status.Route{Group: key.Group, Source: key.Source}, status.Route.Compare); listed {
			*routes[at].Rate = rate
		}
	}
	entries := rates.Entries{Now: r.now}
	if err := entries.Read(plane.EachUsage, fill); err != nil {
		return err
	}
	if err := sleep(ctx, interval); err != nil {
		return err
	}
	return entries.Read(plane.EachUsage, fill)
}

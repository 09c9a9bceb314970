package election

import (
	"math"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// RFC 5015 has no loop only if each DF's metric is worse than that of the DF on its upstream
// link. Unicast routes do not promise that: they may be flat, static, or of several protocols.
// So a router announces its route's metric only while that is worse than the upstream DF's,
// and otherwise one step worse than that DF's.
//
// DFs that form a circle then raise each other's metrics without end. A router that has to
// raise its own again and again stops using its upstream link, and soon goes to the ceiling,
// which any router with a real route to the RP beats. If there is none, the unicast routes
// themselves loop, and the circle rests at the ceiling until one of them changes.

const (
	// maxRaises in one series are taken for a circle.
	maxRaises = 8
	// seriesGap ends a series.
	seriesGap = time.Second
	// echoTime is enough for a raise to come back round a circle.
	echoTime = 100 * time.Millisecond
)

// ceiling is the worst metric that still is a path.
func ceiling() wire.Metric { return wire.Metric{Preference: protocol.Infinite().Preference - 1} }

func worseOf(a, b wire.Metric) wire.Metric {
	if protocol.CompareMetrics(a, b) < 0 {
		return b
	}
	return a
}

// stepBehind returns the next metric that is worse, up to the ceiling.
func stepBehind(m wire.Metric) wire.Metric {
	switch {
	case m.Preference >= ceiling().Preference:
		return ceiling()
	case m.Metric == math.MaxUint32:
		return wire.Metric{Preference: m.Preference + 1}
	}
	return wire.Metric{Preference: m.Preference, Metric: m.Metric + 1}
}

// A Distance is the metric that a router announces in all elections for one RP.
type Distance struct {
	metric wire.Metric
	df     netip.Addr // upstream, as last seen
	// started is set once there has been a DF upstream. Routers that start together elect blindly.
	started  bool
	raises   int
	upstream *Election
	// series runs from the last raise. So does echo, if that raise may have closed a circle.
	series, echo timers.Timer
}

// Init has review called whenever time alone changes the outcome.
func (d *Distance) Init(queue *timers.Queue, review func()) {
	d.echo.InitPriority(queue, review)
	d.series.InitPriority(queue, func() {
		d.raises = 0
		review()
	})
}

// Metric is the one to announce.
func (d *Distance) Metric() wire.Metric { return d.metric }

// Stop must be called before it is discarded.
func (d *Distance) Stop() {
	d.series.Stop()
	d.echo.Stop()
}

// Follow takes the route's metric and the upstream link's election, which may be nil. It
// reports whether the DF there has forced the metric up.
func (d *Distance) Follow(route wire.Metric, upstream *Election) (raised bool) {
	old, oldDF, oldUpstream := d.metric, d.df, d.upstream
	d.metric, d.df, d.upstream = route, netip.Addr{}, upstream
	switch {
	case upstream == nil:
		d.raises = 0
		d.Stop()
		return false
	case !upstream.df.hasPath() || upstream.IsDF():
		// The next DF is likely to be as far away as the last.
		if old != ceiling() && (oldDF.IsValid() || upstream.state != lost) {
			d.metric = worseOf(route, old)
		}
		return false
	}
	d.metric, d.df = worseOf(route, stepBehind(upstream.df.metric)), upstream.df.addr
	starting := !d.started
	if d.started = true; d.raises > maxRaises && d.df == oldDF && upstream == oldUpstream {
		d.metric = ceiling()
		return false
	}
	if d.metric == route || protocol.CompareMetrics(d.metric, old) <= 0 {
		return false
	}
	if d.raises++; d.raises > 1 || starting {
		d.echo.Set(echoTime)
	}
	if d.series.Set(seriesGap); d.raises > maxRaises {
		d.metric = ceiling()
	}
	return true
}

// IsCircular reports whether the route up is known not to reach the RP.
func (d *Distance) IsCircular() bool { return d.metric == ceiling() }

// MayBeCircular reports whether packets must keep off the upstream link.
func (d *Distance) MayBeCircular() bool { return d.IsCircular() || d.echo.Running() }

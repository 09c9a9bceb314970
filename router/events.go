package router

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/phloem-router/phloem/internal/status"
)

// observe passes an event on to the watchers and the debug log, with the reasons that only
// the RIB knows.
func (r *router) observe(e status.Event) {
	if e.Kind == status.MappingLearned || e.Kind == status.MappingLost {
		r.lease.renewBy(r.now() + saveDelay) // which saves the restart state
	}
	if !r.feed.Watched() && !r.debug.Load() {
		return
	}
	switch e.Time = time.Now(); e.Kind {
	case status.RPFChanged:
		route := r.rib.Lookup(e.Root)
		e.Reason = fmt.Sprintf("by the %s route %s (preference %d, metric %d)", route.Origin, route.Prefix, route.Preference, route.Metric)
	case status.RPFLost:
		e.Reason = cmp.Or(r.rib.Lookup(e.Root).Reason, "its interface went down")
	}
	r.feed.Publish(e)
	if r.debug.Load() {
		r.log.Debug("event", "what", e.String())
	}
}

// switchable is a log whose debug lines come and go, whatever level its handler has.
type switchable struct {
	slog.Handler
	debug *atomic.Bool
}

func (h switchable) Enabled(ctx context.Context, level slog.Level) bool {
	return h.debug.Load() || level >= slog.LevelInfo && h.Handler.Enabled(ctx, level)
}

func (h switchable) WithAttrs(attrs []slog.Attr) slog.Handler {
	return switchable{h.Handler.WithAttrs(attrs), h.debug}
}

func (h switchable) WithGroup(name string) slog.Handler {
	return switchable{h.Handler.WithGroup(name), h.debug}
}

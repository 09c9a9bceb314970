package ratelog

import (
	"context"
	"log/slog"
	"time"
)

const (
	// burst lets every interface of a large router tell of the same event.
	burst = 1000
	// pace is the time between two lines once the burst is spent.
	pace = time.Second
)

// Bounded returns a logger for events that are each worth a line, but that the
// network can provoke without end. It passes on a burst of each distinct message,
// and then one a second. Debug lines all pass. It is not safe for concurrent use.
func Bounded(log *slog.Logger, now func() time.Duration) *slog.Logger {
	return slog.New(bounded{log.Handler(), now, map[string]budget{}})
}

type bounded struct {
	slog.Handler
	now     func() time.Duration
	budgets map[string]budget
}

type budget struct {
	paidUntil  time.Duration
	suppressed int
}

func (h bounded) Handle(ctx context.Context, r slog.Record) error {
	if r.Level < slog.LevelInfo {
		return h.Handler.Handle(ctx, r)
	}
	b, now := h.budgets[r.Message], h.now()
	paid := max(now, b.paidUntil) + pace
	if paid > now+burst*pace {
		b.suppressed++
		h.budgets[r.Message] = b
		return nil
	}
	if b.suppressed > 0 {
		r.AddAttrs(slog.Int("suppressed", b.suppressed))
	}
	h.budgets[r.Message] = budget{paidUntil: paid}
	return h.Handler.Handle(ctx, r)
}

func (h bounded) WithAttrs(attrs []slog.Attr) slog.Handler {
	return bounded{h.Handler.WithAttrs(attrs), h.now, h.budgets}
}

func (h bounded) WithGroup(name string) slog.Handler {
	return bounded{h.Handler.WithGroup(name), h.now, h.budgets}
}

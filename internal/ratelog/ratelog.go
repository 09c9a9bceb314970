// Package ratelog keeps warnings that the network can provoke from flooding
// the log, and a log that nobody reads from stopping the router.
package ratelog

import (
	"context"
	"log/slog"
	"slices"
	"time"
)

// A limiter admits a burst of each distinct message, and then one in each interval.
type limiter struct {
	now             func() time.Duration
	burst, interval time.Duration // a burst is given as the intervals that it uses up
	budgets         map[string]budget
}

type budget struct {
	usedUntil  time.Duration
	suppressed int
}

// admit also returns how often the message has been suppressed since it was last admitted.
func (l limiter) admit(message string) (suppressed int, ok bool) {
	b, now := l.budgets[message], l.now()
	used := max(now, b.usedUntil) + l.interval
	if used > now+l.burst {
		l.budgets[message] = budget{b.usedUntil, b.suppressed + 1}
		return 0, false
	}
	l.budgets[message] = budget{usedUntil: used}
	return b.suppressed, true
}

// A Logger writes each distinct message at most once a minute. It is not safe
// for concurrent use.
type Logger struct {
	log *slog.Logger
	limiter
}

// New returns a Logger that reads the given clock.
func New(log *slog.Logger, now func() time.Duration) *Logger {
	return &Logger{log, limiter{now, time.Minute, time.Minute, map[string]budget{}}}
}

// Warn logs as slog does. The message must be a constant, with everything that
// varies in args.
func (l *Logger) Warn(message string, args ...any) {
	if suppressed, ok := l.admit(message); suppressed > 0 {
		l.log.Warn(message, append(slices.Clip(args), "suppressed", suppressed)...)
	} else if ok {
		l.log.Warn(message, args...)
	}
}

// burst lets every interface of a large router tell of the same event.
const burst = 1000

// Bounded returns a logger for events that are each worth a line, but that the
// network can provoke without end. It passes on a burst of each distinct message,
// and then one a second. Debug lines all pass. It is not safe for concurrent use.
func Bounded(log *slog.Logger, now func() time.Duration) *slog.Logger {
	return slog.New(bounded{log.Handler(), limiter{now, burst * time.Second, time.Second, map[string]budget{}}})
}

type bounded struct {
	slog.Handler
	limiter
}

func (h bounded) Handle(ctx context.Context, r slog.Record) error {
	if r.Level >= slog.LevelInfo {
		if suppressed, ok := h.admit(r.Message); !ok {
			return nil
		} else if suppressed > 0 {
			r.AddAttrs(slog.Int("suppressed", suppressed))
		}
	}
	return h.Handler.Handle(ctx, r)
}

func (h bounded) WithAttrs(attrs []slog.Attr) slog.Handler {
	return bounded{h.Handler.WithAttrs(attrs), h.limiter}
}

func (h bounded) WithGroup(name string) slog.Handler {
	return bounded{h.Handler.WithGroup(name), h.limiter}
}

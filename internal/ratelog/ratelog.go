// Package ratelog keeps warnings that the network can provoke from flooding
// the log, and a log that nobody reads from stopping the router.
package ratelog

import (
	"log/slog"
	"time"
)

// quiet is how long one message stays suppressed.
const quiet = time.Minute

// A Logger writes each distinct message at most once a minute. It is not safe
// for concurrent use.
type Logger struct {
	log  *slog.Logger
	now  func() time.Duration
	seen map[string]record
}

type record struct {
	written    time.Duration
	suppressed int
}

// New returns a Logger that reads the given clock.
func New(log *slog.Logger, now func() time.Duration) *Logger {
	return &Logger{log: log, now: now, seen: map[string]record{}}
}

// Warn logs as slog does. The message must be a constant, with everything that
// varies in args.
func (l *Logger) Warn(message string, args ...any) {
	last, seen := l.seen[message]
	if seen && l.now()-last.written < quiet {
		last.suppressed++
		l.seen[message] = last
		return
	}
	if last.suppressed > 0 {
		args = append(args[:len(args):len(args)], "suppressed", last.suppressed)
	}
	l.seen[message] = record{written: l.now()}
	l.log.Warn(message, args...)
}

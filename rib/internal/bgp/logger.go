package bgp

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/osrg/gobgp/v3/pkg/log"
)

// A logger passes GoBGP's messages to slog. Unlike GoBGP's own, it never ends
// the process.
type logger struct {
	log *slog.Logger
	// fatal receives the first error that GoBGP gave up on.
	fatal chan error

	mu     sync.Mutex
	warned map[string]time.Time
}

// warnInterval is the least time between warnings with the same text. A peer
// that is configured wrongly causes one at every attempt.
const warnInterval = 10 * time.Second

func newLogger(to *slog.Logger) *logger {
	return &logger{log: to, fatal: make(chan error, 1), warned: map[string]time.Time{}}
}

func (l *logger) Panic(msg string, fields log.Fields) { l.write(slog.LevelError, msg, fields) }
func (l *logger) Error(msg string, fields log.Fields) { l.write(slog.LevelError, msg, fields) }
func (l *logger) Info(msg string, fields log.Fields)  { l.write(slog.LevelDebug, msg, fields) }

func (l *logger) Fatal(msg string, fields log.Fields) {
	l.write(slog.LevelError, msg, fields)
	select {
	case l.fatal <- fmt.Errorf("%s: %v", msg, fields["Err"]):
	default:
	}
}

// routine lists the beginnings of warnings that a healthy network causes.
var routine = []string{
	"Closed an accepted connection",
	"accepted conn is closed",
	"active conn is closed",
	"No matching path for withdraw",
	"cannot set TTL for peer", // It is set on the real connection.
}

func (l *logger) Warn(msg string, fields log.Fields) {
	level := slog.LevelWarn
	fromRelay := msg == "received notification" && fields["Code"] == ownNotification
	if fromRelay || slices.ContainsFunc(routine, func(prefix string) bool { return strings.HasPrefix(msg, prefix) }) || l.repeats(msg) {
		level = slog.LevelDebug
	}
	l.write(level, msg, fields)
}

func (l *logger) repeats(msg string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.DeleteFunc(l.warned, func(_ string, at time.Time) bool { return time.Since(at) >= warnInterval })
	if _, recent := l.warned[msg]; recent {
		return true
	}
	l.warned[msg] = time.Now()
	return false
}

// Debug messages come several to a route, and are left out at every level.
func (l *logger) Debug(string, log.Fields) {}
func (l *logger) GetLevel() log.LogLevel   { return log.InfoLevel }
func (l *logger) SetLevel(log.LogLevel)    {}

func (l *logger) write(level slog.Level, msg string, fields log.Fields) {
	ctx := context.Background()
	if !l.log.Enabled(ctx, level) {
		return
	}
	var attrs []slog.Attr
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		attrs = append(attrs, slog.String(strings.ToLower(key), fmt.Sprint(fields[key])))
	}
	l.log.LogAttrs(ctx, level, "gobgp: "+msg, attrs...)
}

package bgp

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/osrg/gobgp/v3/pkg/log"
)

// A logger passes GoBGP's messages to slog. Unlike GoBGP's own, it never ends
// the process.
type logger struct {
	log *slog.Logger
	// fatal receives the first error that GoBGP gave up on.
	fatal chan error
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
}

func (l *logger) Warn(msg string, fields log.Fields) {
	level := slog.LevelWarn
	if slices.ContainsFunc(routine, func(prefix string) bool { return strings.HasPrefix(msg, prefix) }) {
		level = slog.LevelDebug
	}
	l.write(level, msg, fields)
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

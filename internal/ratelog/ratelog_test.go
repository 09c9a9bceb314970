package ratelog

import (
	"log/slog"
	"strings"
	"testing"
	"time"
)

func TestEachMessageIsWrittenOnceAMinuteWithWhatWasLeftOut(t *testing.T) {
	var out strings.Builder
	var now time.Duration
	l := New(slog.New(slog.NewTextHandler(&out, nil)), func() time.Duration { return now })
	for ; now <= time.Minute; now += time.Second {
		l.Warn("flood")
	}
	l.Warn("other")
	lines := strings.Split(strings.TrimSpace(out.String()), "\n")
	if len(lines) != 3 || !strings.HasSuffix(lines[1], "msg=flood suppressed=59") || !strings.HasSuffix(lines[2], "msg=other") {
		t.Errorf("logged:\n%s", out.String())
	}
}

func TestABoundedLoggerPassesABurstAndThenALineASecond(t *testing.T) {
	var out strings.Builder
	var now time.Duration
	log := Bounded(slog.New(slog.NewTextHandler(&out, nil)), func() time.Duration { return now }).With("zone", 1)
	for range burst + 50 {
		log.Info("flap")
	}
	log.Info("other")
	now += time.Second
	log.Info("flap")
	log.Info("flap")
	text := out.String()
	if got := strings.Count(text, "msg=flap"); got != burst+1 || !strings.Contains(text, "msg=other") || !strings.HasSuffix(text, "suppressed=50\n") {
		t.Errorf("%d lines, ending with %q", got, text[len(text)-200:])
	}
}

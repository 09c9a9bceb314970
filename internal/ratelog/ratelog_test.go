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

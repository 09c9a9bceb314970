package ratelog

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"time"
)

func TestAStalledReaderCostsLinesAndNoTime(t *testing.T) {
	r, w := io.Pipe()
	q := NewQueue(w)
	const lines = 3 * maxQueued / 1000
	for i := range lines {
		fmt.Fprintf(q, "%999d\n", i)
	}
	go func() {
		q.Close(time.Hour)
		_ = w.Close()
	}()
	text, _ := io.ReadAll(r)
	next := 0
	for line := range strings.Lines(string(text)) {
		dropped := 0
		if _, count, found := strings.Cut(line, " lines="); found {
			_, _ = fmt.Sscan(count, &dropped)
			next += dropped
		} else if next++; line != fmt.Sprintf("%999d\n", next-1) {
			t.Fatalf("line %d is %q", next-1, strings.TrimSpace(line))
		}
	}
	if next != lines || len(text) > 2*maxQueued+1000 {
		t.Errorf("%d bytes account for %d of %d lines", len(text), next, lines)
	}
}

func TestClosingGivesUpOnAStalledReader(t *testing.T) {
	_, w := io.Pipe()
	defer func() { _ = w.Close() }()
	q := NewQueue(w)
	fmt.Fprintln(q, "never read")
	q.Close(time.Millisecond)
	if _, err := fmt.Fprintln(q, "too late"); err == nil {
		t.Error("a closed queue takes lines")
	}
}

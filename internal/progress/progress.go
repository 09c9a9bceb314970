// Package progress shows that a long piece of work is still going on.
package progress

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/terminal"
)

// How often a terminal's line is redrawn, and a pipe gets a new one.
const (
	redraw = 200 * time.Millisecond
	remind = 10 * time.Second
)

// Begin names some work on w, which may be nil, until end is called. A terminal gets one line
// with a running clock, which end erases. Anything else gets plain lines, and none for
// work that is soon over. Nothing else may be written to the terminal meanwhile.
func Begin(w io.Writer, work string) (end func()) {
	if w == nil {
		return func() {}
	}
	if file, ok := w.(*os.File); ok && os.Getenv("TERM") != "dumb" {
		if size, err := unix.IoctlGetWinsize(int(file.Fd()), unix.TIOCGWINSZ); err == nil {
			return onTerminal(w, terminal.Escape(work), cmp.Or(int(size.Col), 80))
		}
	}
	return every(remind, func(took time.Duration) {
		fmt.Fprintf(w, "after %.0fs, still at: %s\n", took.Seconds(), terminal.Escape(work))
	})
}

func onTerminal(w io.Writer, work string, columns int) (end func()) {
	const erase = "\r\x1b[K"
	stop := every(redraw, func(took time.Duration) {
		fmt.Fprint(w, erase+terminal.Clip(fmt.Sprintf("     ...  %5.1fs %s", took.Seconds(), work), columns-1))
	})
	return func() { stop(); fmt.Fprint(w, erase) }
}

func every(period time.Duration, show func(took time.Duration)) (stop func()) {
	began, ticker, done := time.Now(), time.NewTicker(period), make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() {
		for {
			select {
			case <-done:
				return
			case <-ticker.C:
				show(time.Since(began))
			}
		}
	})
	return func() { ticker.Stop(); close(done); running.Wait() }
}

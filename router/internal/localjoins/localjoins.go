// Package localjoins follows the groups that programs on this system have joined. It reads /proc, since
// the system's reports do not tell all: it keeps one back after an older host's. They only hasten the next reading.
package localjoins

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"maps"
	"math"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/notify"
	"github.com/phloem-router/phloem/mcast"
)

const (
	// pollInterval is for a change whose report a firewall has dropped, or that is not looped back.
	pollInterval = time.Second
	// Reading takes at most one part in so many of the time.
	dutyCycle = 10
	// Max bounds the memberships of all interfaces, with each source as one.
	Max = 65536
)

// A Watcher is safe for concurrent use, but for SetIPv6 and Close.
type Watcher struct {
	log     *slog.Logger
	changed func()
	files   map[string]*os.File
	// reports holds the sockets by address family, and reported gets a value when one has had a packet.
	reports  map[int]io.Closer
	reported chan struct{}
	stop     context.CancelFunc
	running  sync.WaitGroup

	reading sync.Mutex // guards the next
	known   map[membership]bool

	mu      sync.Mutex
	byIndex map[int][]mcast.Join
}

// Watch has read the memberships when it returns, and calls changed from a goroutine of its own. What
// it cannot open costs only a warning, as the router serves its links without.
func Watch(log *slog.Logger, changed func()) *Watcher {
	w := &Watcher{log: log, changed: changed, files: map[string]*os.File{}, reports: map[int]io.Closer{}, reported: make(chan struct{}, 1)}
	for _, name := range []string{igmp, mcfilter, igmp6, mcfilter6} {
		if f, err := os.Open("/proc/thread-self/net/" + name); err == nil {
			w.files[name] = f
		} else if name == igmp {
			log.Warn("programs on the router will get no group that they join; mount /proc", "error", err)
		}
	}
	w.setReports(unix.AF_INET, true)
	w.update()
	ctx, stop := context.WithCancel(context.Background())
	w.stop = stop
	w.running.Go(func() { w.run(ctx) })
	return w
}

// SetIPv6 says whether a join in that family is to be noticed at once.
func (w *Watcher) SetIPv6(on bool) { w.setReports(unix.AF_INET6, on) }

func (w *Watcher) setReports(family int, on bool) {
	if open := w.reports[family]; open != nil && !on {
		_ = open.Close() // nothing was written to it
		delete(w.reports, family)
	}
	if !on || w.reports[family] != nil {
		return
	}
	conn, err := openReports(family)
	if err != nil {
		w.log.Debug("a program's join may take a second to count", "reason", err)
		return
	}
	w.reports[family] = conn
	w.running.Go(func() {
		for _, err := conn.Read(make([]byte, 1)); err == nil; _, err = conn.Read(make([]byte, 1)) {
			notify.Send(w.reported)
		}
	})
}

func (w *Watcher) run(ctx context.Context) {
	wait := func(d time.Duration, early <-chan struct{}) bool {
		select {
		case <-ctx.Done():
		case <-early:
		case <-time.After(d):
		}
		return ctx.Err() == nil
	}
	for pause := time.Duration(0); wait(pause, nil) && wait(pollInterval, w.reported); {
		began := time.Now()
		w.Refresh()
		pause = min(dutyCycle*time.Since(began), pollInterval)
	}
}

// Refresh reads the memberships now, for one who has just changed them.
func (w *Watcher) Refresh() {
	if w.update() {
		w.changed()
	}
}

func (w *Watcher) read() (map[membership]bool, error) {
	texts := map[string]string{}
	for name, f := range w.files {
		text, err := io.ReadAll(io.NewSectionReader(f, 0, math.MaxInt64))
		if err != nil {
			return nil, err
		}
		texts[name] = string(text)
	}
	return parse(texts), nil
}

// update reports whether there is news.
func (w *Watcher) update() bool {
	w.reading.Lock()
	defer w.reading.Unlock()
	now, err := w.read()
	if err != nil || maps.Equal(now, w.known) {
		return false
	}
	// A list that changes while it is read may skip a line that stays.
	again, err := w.read()
	if err != nil {
		return false
	}
	maps.DeleteFunc(now, func(m membership, _ bool) bool { return !w.known[m] })
	if maps.Copy(now, again); maps.Equal(now, w.known) {
		return false
	}
	if len(now) > Max && len(w.known) <= Max {
		w.log.Warn("programs on the router have joined too many groups, and will not get all", "limit", Max)
	}
	sorted := slices.SortedFunc(maps.Keys(now), func(a, b membership) int {
		return cmp.Or(a.Group.Compare(b.Group), a.Source.Compare(b.Source), a.index-b.index)
	})
	byIndex := map[int][]mcast.Join{}
	for _, m := range sorted[:min(len(sorted), Max)] {
		byIndex[m.index] = append(byIndex[m.index], m.Join)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.known, w.byIndex = now, byIndex
	return true
}

// On lists those of an interface, by group and then source. The list must not be changed.
func (w *Watcher) On(index int) []mcast.Join {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.byIndex[index]
}

// Close waits for the last call of changed.
func (w *Watcher) Close() (err error) {
	w.stop()
	for family := range w.reports {
		w.setReports(family, false)
	}
	w.running.Wait()
	for _, f := range w.files {
		err = errors.Join(err, f.Close())
	}
	return err
}

package links

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/notify"
)

const (
	// busyPause follows an attempt that the pace of changes defeated.
	busyPause = 10 * time.Millisecond
	// failurePause follows any other failure.
	failurePause = time.Second
)

// A Watcher keeps a snapshot of the links up to date. It is safe for concurrent
// use, but for SetIPv6 and Close.
type Watcher struct {
	log        *slog.Logger
	bufferSize int
	changed    chan struct{}
	stop       context.CancelFunc
	running    sync.WaitGroup
	// These belong to the watching goroutine.
	table *table
	ipv6  bool

	mu    sync.Mutex
	links []Link
}

// Watch starts watching. The first snapshot is complete when it returns. Without ipv6 it sees only LinkLocals of that family.
func Watch(log *slog.Logger, ipv6 bool) (*Watcher, error) { return watch(log, eventBuffer, ipv6) }

func watch(log *slog.Logger, bufferSize int, ipv6 bool) (*Watcher, error) {
	w := &Watcher{log: log, bufferSize: bufferSize, table: newTable(), ipv6: ipv6, changed: make(chan struct{}, 1)}
	ctx, events, err := w.begin()
	if err != nil {
		w.stop()
		return nil, fmt.Errorf("watch links: %w", err)
	}
	w.links = w.table.snapshot()
	w.launch(ctx, events)
	return w, nil
}

// SetIPv6 changes what Watch was told. The snapshot follows before it returns, or after a failure as soon as it can.
func (w *Watcher) SetIPv6(on bool) {
	if w.ipv6 == on {
		return
	}
	_ = w.Close() // which cannot fail
	w.ipv6 = on
	ctx, events, err := w.begin()
	if err == nil {
		w.publish(true)
	}
	w.launch(ctx, events)
}

// begin fills the table, and returns the context that Close ends.
func (w *Watcher) begin() (ctx context.Context, events *subscription, err error) {
	ctx, w.stop = context.WithCancel(context.Background())
	for events, err = w.synchronize(ctx); overtaken(err); events, err = w.synchronize(ctx) {
		time.Sleep(busyPause)
	}
	return ctx, events, err
}

// launch takes a subscription that may be nil.
func (w *Watcher) launch(ctx context.Context, events *subscription) {
	w.running.Go(func() { w.run(ctx, events) })
	if peers, err := subscribeToPeers(ctx); err == nil {
		w.running.Go(func() { pollTwins(peers) })
	} else {
		w.log.Debug("a veth's lost carrier may take a second to show", "reason", err)
	}
}

// Links returns the links in the order of their indexes.
func (w *Watcher) Links() []Link {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.links)
}

// Link returns the one with an index, if there is one.
func (w *Watcher) Link(index int) (Link, bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if at, found := slices.BinarySearchFunc(w.links, index, func(l Link, index int) int { return l.Index - index }); found {
		return w.links[at], true
	}
	return Link{}, false
}

// Changed gets a value when a link or an address has changed. Changes that come
// while one is waiting to be received add none.
func (w *Watcher) Changed() <-chan struct{} { return w.changed }

// Close stops the watcher and waits for it. Links keeps its last answer.
func (w *Watcher) Close() error {
	w.stop()
	w.running.Wait()
	return nil
}

// overtaken reports whether an error means only that links changed faster than
// they were read.
func overtaken(err error) bool {
	return errors.Is(err, unix.ENOBUFS) || errors.Is(err, netlink.ErrDumpInterrupted)
}

func (w *Watcher) run(ctx context.Context, events *subscription) {
	err := errors.New("the links could not be read")
	if events != nil {
		err = w.follow(events)
	}
	for ctx.Err() == nil {
		pause := busyPause
		if overtaken(err) {
			w.log.Debug("reading all links again", "reason", err)
		} else {
			w.log.Warn("cannot watch links; trying again", "error", err)
			pause = failurePause
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		if events, err = w.synchronize(ctx); err == nil {
			w.publish(true)
			err = w.follow(events)
		}
	}
}

// synchronize subscribes and then reads everything, so that no change falls
// between the two.
func (w *Watcher) synchronize(ctx context.Context) (*subscription, error) {
	events, err := subscribe(ctx, w.bufferSize, w.ipv6)
	if err != nil {
		return nil, err
	}
	if err := w.readAll(events); err != nil {
		events.close()
		return nil, err
	}
	return events, nil
}

func (w *Watcher) readAll(events *subscription) error {
	dump, err := dumpLinks()
	if err != nil {
		return err
	}
	meanwhile, err := events.read(false)
	if err != nil {
		return err
	}
	current, err := dumpAddresses(w.ipv6)
	if err != nil {
		return err
	}
	w.table.replace(dump, meanwhile.links)
	w.table.addresses = current
	w.pollSettling(slices.Concat(dump, meanwhile.links))
	return nil
}

// follow applies events until the subscription fails, and closes it. Addresses
// are dumped again whenever one changes, since events do not give their order.
func (w *Watcher) follow(events *subscription) error {
	defer events.close()
	for stale := false; ; {
		b, err := events.read(!stale)
		// What came before an overflow may be the only sign of a flap.
		for _, r := range b.links {
			w.table.apply(r)
		}
		if err != nil {
			return err
		}
		readdressed := stale || b.addressesChanged
		if readdressed || b.refreshed {
			current, err := dumpAddresses(w.ipv6)
			if stale = overtaken(err); err == nil {
				w.table.addresses = current
			} else if !stale {
				return err
			}
		}
		w.publish(readdressed)
		w.pollSettling(b.links)
	}
}

// publish signals even an unchanged snapshot if addresses came and went between
// two dumps. The reader may have added one of them, and must learn that it is gone.
func (w *Watcher) publish(readdressed bool) {
	links := w.table.snapshot()
	w.mu.Lock()
	defer w.mu.Unlock()
	if !readdressed && slices.EqualFunc(links, w.links, Link.equal) {
		return
	}
	w.links = links
	notify.Send(w.changed)
}

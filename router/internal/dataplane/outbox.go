package dataplane

import (
	"sync"

	"github.com/phloem-router/phloem/mcast/fib"
)

const (
	// channelSize lets the reader take upcalls in batches.
	channelSize = 256

	// These are in bytes. Goroutines stop filling an outbox at softLimit,
	// which leaves room for what Apply takes out of the socket.
	softLimit  = 256 << 10
	hardLimit  = 4 << 20
	upcallSize = 80

	// maxEvents is the most notices of events that wait. They count toward neither limit,
	// so that no flood of them holds up a packet or another notice.
	maxEvents = 1024
)

// An outbox queues upcalls for their channel. Adding one never waits, so it can
// be done under a lock that the channel's reader needs, or by that reader.
type outbox struct {
	channel chan fib.Upcall
	stop    chan struct{}

	mu      sync.Mutex
	changed sync.Cond
	queue   []fib.Upcall
	bytes   int
	events  int
	closed  bool
}

func newOutbox() *outbox {
	o := &outbox{channel: make(chan fib.Upcall, channelSize), stop: make(chan struct{})}
	o.changed.L = &o.mu
	return o
}

func (o *outbox) put(u fib.Upcall) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if u.Event != 0 && o.events == maxEvents {
		return
	}
	o.queue = append(o.queue, u)
	o.account(u, 1)
	o.changed.Broadcast()
}

// account counts an upcall that comes (1) or goes (-1).
func (o *outbox) account(u fib.Upcall, sign int) {
	if u.Event != 0 {
		o.events += sign
	} else {
		o.bytes += sign * (upcallSize + len(u.Packet))
	}
}

// awaitRoom also returns once the outbox is closed.
func (o *outbox) awaitRoom() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for o.bytes >= softLimit && !o.closed {
		o.changed.Wait()
	}
}

func (o *outbox) full() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.bytes >= hardLimit
}

// take waits for the oldest upcall, or returns false once the outbox is closed.
func (o *outbox) take() (fib.Upcall, bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for len(o.queue) == 0 && !o.closed {
		o.changed.Wait()
	}
	if o.closed {
		return fib.Upcall{}, false
	}
	u := o.queue[0]
	o.queue[0], o.queue = fib.Upcall{}, o.queue[1:]
	o.account(u, -1)
	o.changed.Broadcast()
	return u, true
}

// deliver feeds the channel until the outbox is closed.
func (o *outbox) deliver() {
	for u, ok := o.take(); ok; u, ok = o.take() {
		select {
		case o.channel <- u:
		case <-o.stop:
		}
	}
}

func (o *outbox) close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.closed = true
	close(o.stop)
	o.changed.Broadcast()
}

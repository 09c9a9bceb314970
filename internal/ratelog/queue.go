package ratelog

import (
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/phloem-router/phloem/internal/notify"
)

// maxQueued bytes wait for a reader that has stalled.
const maxQueued = 1 << 20

// A Queue is a writer of log lines that never makes its caller wait. It drops whole lines.
type Queue struct {
	mu      sync.Mutex
	waiting []byte
	dropped int
	closed  bool

	ready, done chan struct{}
}

// NewQueue returns one that writes to w until it is closed.
func NewQueue(w io.Writer) *Queue {
	q := &Queue{ready: make(chan struct{}, 1), done: make(chan struct{})}
	go func() {
		defer close(q.done)
		for range q.ready {
			q.mu.Lock()
			text, dropped := q.waiting, q.dropped
			q.waiting, q.dropped = nil, 0
			q.mu.Unlock()
			if dropped > 0 {
				text = fmt.Appendf(text, "time=%s level=WARN msg=\"dropped log lines, as nobody was reading them\" lines=%d\n",
					time.Now().Format("2006-01-02T15:04:05.000Z07:00"), dropped)
			}
			if len(text) > 0 {
				_, _ = w.Write(text) // there is nowhere to say that it failed
			}
		}
	}()
	return q
}

func (q *Queue) Write(line []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed {
		return 0, io.ErrClosedPipe
	}
	if q.dropped > 0 || len(q.waiting)+len(line) > maxQueued {
		q.dropped++
	} else {
		q.waiting = append(q.waiting, line...)
	}
	notify.Send(q.ready)
	return len(line), nil
}

// Close waits for the lines to be written, but no longer than timeout.
func (q *Queue) Close(timeout time.Duration) {
	q.mu.Lock()
	q.closed = true
	close(q.ready)
	q.mu.Unlock()
	select {
	case <-q.done:
	case <-time.After(timeout):
	}
}

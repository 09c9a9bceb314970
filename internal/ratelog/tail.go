package ratelog

import (
	"slices"
	"sync"
)

// tailSize is how many bytes of the latest lines a Tail is sure to hold.
const tailSize = 128 << 10

// A Tail is a writer of log lines that keeps the latest. Its zero value is ready for concurrent use.
type Tail struct {
	mu           sync.Mutex
	older, newer []byte
}

func (t *Tail) Write(line []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.newer) >= tailSize {
		t.older, t.newer = t.newer, t.older[:0]
	}
	t.newer = append(t.newer, line...)
	return len(line), nil
}

// Lines returns a copy of them.
func (t *Tail) Lines() []byte {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Concat(t.older, t.newer)
}

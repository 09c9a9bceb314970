package protocol

import (
	"time"

	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// holdDownTime is ample for a link's routers to have learned of one change in the routes.
const holdDownTime = 2 * time.Second

// A HoldDown keeps packets off the LAN that a tree's route has just left. Another router may
// still take them from there to our new upstream link, and they would circle until it has turned too.
type HoldDown struct {
	upstream, left *Link
	timer          timers.Timer
}

// Init readies it. It calls ended when the link is free again.
func (h *HoldDown) Init(q *timers.Queue, ended func()) { h.timer.Init(q, ended) }

// Follow is told the upstream link, which may be nil. A link with one neighbour is
// not held, since that was the upstream router itself.
func (h *HoldDown) Follow(upstream *Link) {
	if old := h.upstream; old != upstream && old != nil && old.Neighbors.Len() > 1 {
		h.left = old
		h.timer.Set(holdDownTime)
	}
	h.upstream = upstream
}

// Holds reports whether a link is to get no copies.
func (h *HoldDown) Holds(l *Link) bool { return l == h.left && h.timer.Running() }

// Stop must be called before it is discarded.
func (h *HoldDown) Stop() { h.timer.Stop() }

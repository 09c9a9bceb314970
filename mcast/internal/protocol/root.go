package protocol

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// A Root is an RP or a source, and the route to it. All its groups share a one-way tree
// in the forwarding table, so a route change rewrites that alone.
type Root struct {
	Addr netip.Addr
	Tree fib.TreeID
	// Key chooses among paths of equal cost.
	Key  rpf.Key
	Path rpf.Path
	// Link is RPF_interface. It is nil if there is no route. If the root is this router, it is
	// nil unless that Sends, and then the link that has the address.
	Link *Link
	Own  bool
	// Sends says that the root is a source whose packets come through the data plane, even if it is this router.
	Sends bool
}

// NewRoot watches an address until Stop. The root leads nowhere until Follow.
func NewRoot(env *Env, addr netip.Addr) Root {
	r := Root{Addr: addr, Tree: env.FIB.NewTree()}
	env.RPF.Watch(addr)
	env.FIB.SetTree(r.Tree, &fib.Tree{OneWay: true})
	return r
}

// Stop must be called before it is discarded.
func (r *Root) Stop(env *Env) {
	env.RPF.Unwatch(r.Addr)
	env.FIB.SetTree(r.Tree, nil)
}

// Follow reads the current route.
func (r *Root) Follow(env *Env) {
	before, wasOwn, upstream := r.Link, r.IsOwnSource(), 0
	r.Path, r.Own, r.Link = env.RPF.PathFor(r.Addr, r.Key), env.Owns(r.Addr), nil
	if l := env.Links.Get(r.Path.Interface); l != nil && !l.Loopback && !r.Own {
		r.Link, upstream = l, l.Index
	} else if r.Own && r.Sends {
		if r.Link = env.linkWith(r.Addr); r.Link != nil {
			r.Path, upstream = rpf.Path{Hop: rpf.Hop{Interface: r.Link.Index}}, r.Link.Index
		}
	}
	if r.Link != before || r.IsOwnSource() != wasOwn {
		env.FIB.SetTree(r.Tree, &fib.Tree{OneWay: true, Upstream: upstream, OwnSource: r.IsOwnSource()})
	}
}

// linkWith prefers the loopback, from which unnumbered links borrow their address.
func (e *Env) linkWith(addr netip.Addr) (found *Link) {
	for _, l := range e.Links.All() {
		if l.Owns(addr) && (found == nil || l.Loopback) {
			found = l
		}
	}
	return found
}

// IsOwnSource reports whether the packets are those of a program on the router. That may send on any link, so Link
// may need copies too. The data plane and Emit leave out the one on which it has sent.
func (r *Root) IsOwnSource() bool { return r.Own && r.Link != nil }

// Arrival is the link by which a packet counts as having come.
func (r *Root) Arrival(l *Link, u fib.Upcall) *Link {
	if u.Originated && r.IsOwnSource() {
		return r.Link
	}
	return l
}

// Direct is the macro DirectlyConnected.
func (r *Root) Direct() bool { return r.Link != nil && !r.Path.NextHop.IsValid() }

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
		if old.Joins.Timers.Now() < old.ReroutingUntil { // BFD tells the link's routers within one interval of each other
			h.timer.Lower(old.Neighbors.BFD * 3 / 2)
		}
	}
	h.upstream = upstream
}

// Holds reports whether a link is to get no copies.
func (h *HoldDown) Holds(l *Link) bool { return l == h.left && h.timer.Running() }

// Stop must be called before it is discarded.
func (h *HoldDown) Stop() { h.timer.Stop() }

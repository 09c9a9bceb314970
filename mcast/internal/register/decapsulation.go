package register

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

const (
	// decapsulationTime is how long an entry outlasts the last news of its Registers.
	decapsulationTime = 5 * time.Second
	// The Registers of flows beyond maxDecapsulations all go through the engine.
	maxDecapsulations = 20_000
)

// A decapsulation is a fib.Pass, which lets the data plane open one flow's Registers. It follows a
// Register that has passed the system's firewall and our filters, and each notice has the flow
// judged again as that Register was.
type decapsulation struct {
	tree   fib.TreeID
	expiry timers.Timer
}

// Offload renews a flow's decapsulation, or ends it if given no tree.
func (r *Router) Offload(key fib.Pass, tree fib.TreeID) {
	d := r.offloaded[key]
	switch {
	case d == nil && (tree == 0 || len(r.offloaded) >= maxDecapsulations):
		return
	case d == nil:
		d = &decapsulation{}
		d.expiry.Init(r.env.Timers, func() { r.Offload(key, 0) })
		r.offloaded[key] = d
	}
	if tree == 0 {
		d.expiry.Stop()
		delete(r.offloaded, key)
	} else {
		d.expiry.Set(decapsulationTime)
	}
	if d.tree != tree {
		d.tree = tree
		r.env.FIB.SetPass(key, tree)
	}
}

// IsOffloaded reports whether the data plane may open a flow's Registers.
func (r *Router) IsOffloaded(key fib.Pass) bool { return r.offloaded[key] != nil }

// EndOffloads has the next Register of every flow judged afresh.
func (r *Router) EndOffloads() {
	keys := slices.SortedFunc(maps.Keys(r.offloaded), func(a, b fib.Pass) int {
		return cmp.Or(a.Group.Compare(b.Group), a.Source.Compare(b.Source), a.From.Compare(b.From), a.To.Compare(b.To), a.Interface-b.Interface)
	})
	timers.Each(r.env.Timers, keys, func(key fib.Pass) { r.Offload(key, 0) })
}

// Package static forwards by routes that the configuration gives, with no protocol.
//
// A forwarding entry does not know by which of its tree's interfaces a packet came, and a range's entry does
// not know the source. Where neither matters, a range has one entry and no other state. Otherwise its entry diverts,
// and each flow gets an entry of its own at its first packet, which the engine forwards.
package static

import (
	"fmt"
	"net/netip"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

type static struct {
	env *protocol.Env

	ranges *protocol.RangeEntries
	// installed has what each range's entry does, and trees all that are in use, by their text.
	installed map[netip.Prefix]*forwarding
	trees     map[string]*tree
	// flows holds each by group and then source.
	flows ordered.Map[*ordered.Map[*flow]]
	joins []*joiner
	// review puts the work for a link off to the end of the turn, in which many may come.
	review timers.Timer
}

// A tree is shared by the entries that accept packets alike.
type tree struct {
	fib.Tree
	id    fib.TreeID
	users int
}

// forwarding is what an entry does.
type forwarding struct {
	tree *tree
	out  []int
}

// New returns the mode.
func New(env *protocol.Env) any {
	m := &static{env: env, installed: map[netip.Prefix]*forwarding{}, trees: map[string]*tree{}}
	m.ranges = protocol.NewRangeEntries(env, rpmap.Static, func(netip.Addr) bool { return false })
	m.review.InitPriority(env.Timers, m.Review)
	return m
}

func (m *static) routes() Routes { return protocol.Find[Routes](m.env.Settings) }

func (m *static) owns(group netip.Addr) bool {
	mapping, _ := m.env.Ranges.Lookup(group)
	return mapping.Mode == rpmap.Static
}

// use gives an entry a tree and outputs.
func (m *static) use(f *forwarding, t fib.Tree, out []int) fib.Entry {
	key := fmt.Sprint(t)
	if m.trees[key] == nil {
		m.trees[key] = &tree{Tree: t, id: m.env.FIB.NewTree()}
		m.env.FIB.SetTree(m.trees[key].id, &t)
	}
	m.trees[key].users++
	m.release(f)
	f.tree, f.out = m.trees[key], out
	return fib.Entry{Tree: f.tree.id, Out: out}
}

func (m *static) release(f *forwarding) {
	if t := f.tree; t != nil {
		if t.users--; t.users == 0 {
			delete(m.trees, fmt.Sprint(t.Tree))
			m.env.FIB.SetTree(t.id, nil)
		}
	}
	*f = forwarding{}
}

func (m *static) Withdraw() {
	for _, row := range m.rangeRows() {
		if m.env.Ranges.At(row.Group).Mode != rpmap.Static {
			m.release(m.installed[row.Group])
			delete(m.installed, row.Group)
		}
	}
	m.ranges.Withdraw()
	m.flows.SweepWithin(m.env.Timers, m.env.Moved, func(flows *ordered.Map[*flow]) {
		for f := range flows.All() { // which cannot wait, as the next mode may need their keys
			if !m.owns(f.group) {
				m.discard(f)
			}
		}
	})
}

func (m *static) Adopt() {
	if len(m.env.Moved) > 0 {
		m.Review()
	}
}

func (m *static) Review() {
	m.updateEntries()
	m.updateJoins()
}

func (m *static) updateEntries() {
	m.ranges.Adopt(func(r rpmap.Mapping) *fib.Entry {
		if m.installed[r.Range] == nil {
			m.installed[r.Range] = &forwarding{}
		}
		p, alike := m.routes().holding(r.Range).plan(m.env.Links.All(), netip.Addr{})
		if t, out, ok := p.tree(); ok && alike {
			return new(m.use(m.installed[r.Range], t, out))
		}
		entry := m.use(m.installed[r.Range], fib.Tree{Forwarder: p.inputs()}, nil)
		entry.Divert = fib.Accepted
		return &entry
	})
	m.flows.Sweep(m.env.Timers, "update", func(flows *ordered.Map[*flow]) { flows.Sweep(m.env.Timers, "update", m.update) })
}

func (m *static) LinkUp(l *protocol.Link) {
	for _, j := range m.joins {
		j.LinkUp(l)
	}
	m.reviewSoon()
}

func (m *static) LinkChanged(l *protocol.Link) { m.LinkUp(l) }

func (m *static) LinkDown(l *protocol.Link) {
	for _, j := range m.joins {
		j.LinkDown(l)
	}
	m.reviewSoon()
}

func (m *static) reviewSoon() {
	if m.ranges.Len() > 0 {
		m.review.Lower(0)
	}
}

// MembershipChanged does nothing, since the routes hold whatever the hosts say.
func (m *static) MembershipChanged(*protocol.Link, rpmap.Mapping, netip.Addr) {}

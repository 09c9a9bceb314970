package static

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

const (
	// A flow has to show a packet after keepalivePeriod, and as much later it is forgotten.
	keepalivePeriod = 105 * time.Second
	// moveInterval keeps the entry of a flow that comes by two interfaces from turning to and fro.
	moveInterval = 10 * time.Second
)

// A flow is one source's packets to one group. If no tree does all that the routes ask, its entry serves
// the interface by which they come, and diverts those of any other.
type flow struct {
	source, group netip.Addr
	forwarding
	entry *fib.Entry
	// in is that interface, since movedAt.
	in      int
	movedAt time.Duration
	// doubted has the data plane give notice of the next packet.
	doubted   bool
	keepalive timers.Timer
}

func (m *static) planFor(source, group netip.Addr) plan {
	p, _ := m.routes().holding(protocol.Single(group)).plan(m.env.Links.All(), source)
	return p
}

func (m *static) Data(l *protocol.Link, r rpmap.Mapping, u fib.Upcall) {
	f, now := m.flows.Get(u.Group).Get(u.Source), m.env.Timers.Now()
	if u.Packet != nil {
		out := m.planFor(u.Source, u.Group)[l.Index]
		if packet, drop := fib.Hop(u.Packet); drop == 0 {
			m.env.Emit(packet, out)
		}
		if f == nil && m.installed[r.Range].diverts() {
			f = m.newFlow(u.Source, u.Group)
		}
		if f != nil && len(out) > 0 && (f.in == 0 || now-f.movedAt > moveInterval) {
			f.in, f.movedAt = l.Index, now
		}
	}
	if f != nil {
		f.doubted = false
		f.keepalive.Set(keepalivePeriod)
		m.update(f)
	}
}

// diverts reports whether a range's entry leaves its packets to those of flows.
func (f *forwarding) diverts() bool { return len(f.tree.Forwarder) > 0 && len(f.out) == 0 }

// newFlow returns nil if there is no room. The engine then goes on forwarding the packets itself.
func (m *static) newFlow(source, group netip.Addr) *flow {
	if !m.env.Quota.Sources.Admit(source) {
		return nil
	}
	f := &flow{source: source, group: group}
	f.keepalive.Init(m.env.Timers, func() { m.age(f) })
	if m.flows.Get(group) == nil {
		m.flows.Put(group, &ordered.Map[*flow]{})
	}
	m.env.Quota.Sources.Add(m.flows.Get(group).Put(source, f))
	return f
}

func (m *static) age(f *flow) {
	if f.doubted {
		m.discard(f)
		return
	}
	f.doubted = true
	f.keepalive.Set(keepalivePeriod)
	m.update(f)
}

func (m *static) update(f *flow) {
	p := m.planFor(f.source, f.group)
	t, out, whole := p.tree()
	if !whole {
		if p[f.in] == nil {
			f.in = p.inputs()[0]
		}
		t, out = fib.Tree{OneWay: true, Upstream: f.in}, p[f.in]
	}
	entry := m.use(&f.forwarding, t, out)
	if !whole {
		entry.Divert = fib.Stray
	}
	if f.doubted {
		entry.Notify = fib.Accepted | fib.Stray
	}
	m.env.FIB.KeepEntry(protocol.Key(f.source, f.group), &f.entry, entry)
}

func (m *static) discard(f *flow) {
	f.keepalive.Stop()
	m.release(&f.forwarding)
	m.env.FIB.SetEntry(protocol.Key(f.source, f.group), nil)
	flows := m.flows.Get(f.group)
	if m.env.Quota.Sources.Add(flows.Delete(f.source)); flows.Len() == 0 {
		m.flows.Delete(f.group)
	}
}

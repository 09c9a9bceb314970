package dense

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// shortestLife keeps a message that goes round a loop of routes from making its state anew.
const shortestLife = 10 * time.Second

// A flow is the state of one source and group (section 4.1.2). It lasts while any of its
// timers runs.
type flow struct {
	behind   peer // see Reclaim
	mode     *dense
	group    netip.Addr
	root     *root
	path     rpf.Path        // as of the last update
	branches map[int]*branch // by interface, those that are not in NoInfo
	upstream
	originator
	flooded bool
	inlet   inlet

	// active runs while packets come. The data plane reports none while quiet does.
	active, quiet timers.Timer
	out           []int // olist
	installed     *fib.Entry
}

// ensure returns nil if a limit leaves no room.
func (m *dense) ensure(group, source netip.Addr) (f *flow, isNew bool) {
	if f := m.flow(group, source); f != nil {
		return f, false
	}
	sources, limits := m.groups.Get(group), m.env.Quota
	if sources == nil && !limits.Groups.Admit(group) || !limits.Sources.Admit(source) {
		return nil, false
	}
	if sources == nil {
		sources = &ordered.Map[*flow]{}
		limits.Groups.Add(m.groups.Put(group, sources))
	}
	mapping, _ := m.env.Ranges.Lookup(group)
	f = &flow{mode: m, group: group, root: m.ensureRoot(source, mapping.Flooded), flooded: mapping.Flooded}
	limits.Sources.Add(sources.Put(source, f))
	f.root.flows.Put(group, f)
	m.env.Timers.Init(f.update, &f.active, &f.quiet, &f.pruneLimit, &f.sourceActive)
	f.graftRetry.Init(m.env.Timers, f.retryGraft)
	f.override.Init(m.env.Timers, f.sendOverride)
	f.refresh.Init(m.env.Timers, f.originate)
	f.active.Set(min(shortestLife, m.settings().SourceLifetime))

	// Nothing has been pruned yet, so neither a Graft nor a Prune is due.
	if f.path, f.toward, f.out = f.root.Path, f.rpf(), f.olist(); !f.wanted() {
		f.state = pruned
	}
	return f, true
}

func (f *flow) timers() []*timers.Timer {
	return []*timers.Timer{&f.active, &f.quiet, &f.pruneLimit, &f.graftRetry, &f.override, &f.sourceActive, &f.refresh}
}

func (f *flow) key() fib.Key { return protocol.Key(f.root.Addr, f.group) }

func (f *flow) discard() {
	m := f.mode
	for _, t := range f.timers() {
		t.Stop()
	}
	for _, b := range f.branches {
		b.clear()
	}
	m.env.FIB.SetEntry(f.key(), nil)
	f.root.release(f.group)
	if m.env.Quota.Sources.Add(m.groups.Get(f.group).Delete(f.root.Addr)); m.groups.Get(f.group).Len() == 0 {
		m.env.Quota.Groups.Add(m.groups.Delete(f.group))
	}
}

func (f *flow) forget(l *protocol.Link) {
	if b := f.branches[l.Index]; b != nil && b.link == l {
		b.clear()
		delete(f.branches, l.Index)
	}
}

// olist is the macro of section 4.1.3. It is empty if no packet could be accepted.
func (f *flow) olist() (out []int) {
	if f.root.Link == nil || f.root.Link.Bars(f.group) {
		return nil
	}
	for _, l := range f.mode.env.Links.All() {
		b := f.branches[l.Index]
		flooded := f.flooded && !l.Loopback || l.Neighbors.Len() > 0 && !b.isPruned()
		member := l.Members.WantsFrom(f.group, f.root.Addr)
		wanted := l != f.root.Link && (flooded || member) || member && f.root.IsOwnSource()
		if wanted && l.CarriesData() && !b.lostAssert() && !l.Bars(f.group) {
			out = append(out, l.Index)
		}
	}
	return out
}

// wanted is "olist(S,G) != NULL". A static join on the loopback counts, even if that gets no copies.
func (f *flow) wanted() bool {
	return f.flooded || len(f.out) > 0 || slices.ContainsFunc(f.mode.env.Links.All(), func(l *protocol.Link) bool { return l.Loopback && l.Members.WantsFrom(f.group, f.root.Addr) })
}

// update must follow every event. It may discard the flow.
func (f *flow) update() {
	f.mode.env.Timers.Spend(len(f.mode.env.Links.All()) / 64)
	for _, l := range f.mode.env.Links.All() {
		if b := f.branches[l.Index]; b != nil {
			b.review()
		}
	}
	maps.DeleteFunc(f.branches, func(_ int, b *branch) bool { return b.isIdle() })
	f.path, f.out = f.root.Path, f.olist()
	f.updateUpstream()
	f.updateOriginator()
	if len(f.branches) == 0 && !slices.ContainsFunc(f.timers(), (*timers.Timer).Running) {
		f.discard()
		return
	}
	entry := fib.Entry{Tree: f.root.Tree, Out: f.out, Notify: f.awaited()}
	if f.isUnrouted() {
		entry.Divert = fib.Stray
	}
	f.mode.env.FIB.KeepEntry(f.key(), &f.installed, entry)
}

// awaited selects the packets that would change something.
func (f *flow) awaited() (match fib.Match) {
	if !f.quiet.Running() || f.mustPrune() {
		match |= fib.Accepted
	}
	for _, b := range f.branches {
		if b.lostAssert() { // and so the winner's packets stray in all the time
			return match | fib.Contested
		}
	}
	if f.root.Link != nil || f.isOwn() {
		match |= fib.Stray
	}
	return match
}

// Data is section 4.2. For a notice it does all but forward.
func (m *dense) Data(l *protocol.Link, _ rpmap.Mapping, u fib.Upcall) {
	f, _ := m.ensure(u.Group, u.Source)
	if f == nil {
		return
	}
	defer f.update()
	lifetime := m.settings().SourceLifetime
	if l = f.root.Arrival(l, u); l != f.root.Link {
		f.active.Raise(lifetime)
		if f.couldAssert(l) && l.Neighbors.Len() > 0 {
			f.branch(l).contest()
		}
		if f.isUnrouted() {
			f.floodUnrouted(l, u.Packet)
		}
		return
	}
	// The quiet time is added, so that state outlasts the last packet by the whole lifetime.
	f.quiet.Set(lifetime / 4)
	f.active.Set(lifetime + lifetime/4)
	if f.root.Direct() {
		f.hearSource(u.Packet)
	}
	if f.mustPrune() {
		f.sendPrune()
	}
	if u.Packet != nil && len(f.out) > 0 {
		if packet, drop := fib.Hop(u.Packet); drop == 0 {
			m.env.Emit(packet, f.out)
		}
	}
}

// A root is a source with its flows.
type root struct {
	protocol.Root
	mode  *dense
	flows ordered.Map[*flow] // by group
}

func (m *dense) rootsOf(flooded bool) *ordered.Map[*root] {
	if flooded {
		return &m.floodedRoots
	}
	return &m.roots
}

func (m *dense) ensureRoot(addr netip.Addr, flooded bool) *root {
	roots := m.rootsOf(flooded)
	if roots.Get(addr) == nil {
		r := &root{Root: protocol.NewRoot(m.env, addr), mode: m}
		r.Sends = !flooded
		roots.Put(addr, r)
		r.Follow(m.env)
	}
	return roots.Get(addr)
}

func (r *root) release(group netip.Addr) {
	if r.flows.Delete(group); r.flows.Len() == 0 {
		r.mode.rootsOf(!r.Sends).Delete(r.Addr)
		r.Stop(r.mode.env)
	}
}

// neighbor is the next hop, or the zero Addr unless that is a PIM neighbour.
func (r *root) neighbor() (addr netip.Addr) {
	if r.Link != nil {
		addr, _ = r.Link.Neighbors.Primary(r.Path.NextHop)
	}
	return addr
}

func (r *root) update() {
	r.Follow(r.mode.env)
	r.flows.Sweep(r.mode.env.Timers, "update", (*flow).update)
}

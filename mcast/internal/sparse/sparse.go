// Package sparse is PIM sparse mode (RFC 7761), and the source-specific mode
// that is its subset (section 4.8).
//
// Members join a one-way shared tree toward a rendezvous point (RP). A source's
// first-hop router wraps its packets in Registers to the RP, which sends them
// down that tree. The RP and the last hops may then join the source's own tree,
// and prune the source from the shared one. Where two routers end up forwarding
// onto one LAN, Asserts choose between them.
//
// The RFC defines most transitions as changes in the value of a macro. So here
// an event only records a fact, and then update evaluates the macros of the
// group or source concerned and does whatever is due.
package sparse

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

type sparse struct {
	env  *protocol.Env
	name string // rpmap.Sparse or rpmap.SSM

	ranges []netip.Prefix // those with a forwarding entry
	links  map[int]*protocol.Link
	isDR   map[*protocol.Link]bool
	groups map[netip.Addr]*group
	roots  map[rootKey]*root
}

// New returns sparse mode.
func New(env *protocol.Env) any { return newMode(env, rpmap.Sparse) }

// NewSSM returns the mode that has source trees only.
func NewSSM(env *protocol.Env) any { return newMode(env, rpmap.SSM) }

func newMode(env *protocol.Env, name string) *sparse {
	return &sparse{
		env: env, name: name,
		links: map[int]*protocol.Link{}, isDR: map[*protocol.Link]bool{},
		groups: map[netip.Addr]*group{}, roots: map[rootKey]*root{},
	}
}

func (m *sparse) isSSM() bool { return m.name == rpmap.SSM }

// wantedRanges leaves out an SSM range unless it cuts a hole in a wider one,
// since its entry would only drop what no entry drops as well.
func (m *sparse) wantedRanges() []netip.Prefix {
	var ranges []netip.Prefix
	active := m.env.Ranges.Active()
	for _, r := range active {
		covers := func(other rpmap.Mapping) bool { return other.Mode != rpmap.SSM && other.Range.Overlaps(r.Range) }
		if r.Mode == m.name && (!m.isSSM() || slices.ContainsFunc(active, covers)) {
			ranges = append(ranges, r.Range)
		}
	}
	return ranges
}

// rangeEntry hands the engine a first hop's first packet, and nothing else.
func (m *sparse) rangeEntry() *fib.Entry {
	if m.isSSM() {
		return &fib.Entry{}
	}
	return &fib.Entry{Divert: fib.Local}
}

func (m *sparse) setRange(r netip.Prefix, entry *fib.Entry) {
	m.env.FIB.SetEntry(fib.Key{Group: r}, entry)
	if g := m.groups[r.Addr()]; g != nil && r.IsSingleIP() {
		g.installed = nil // a range of one group shares its key
	}
}

func (m *sparse) Withdraw() {
	wanted := m.wantedRanges()
	m.ranges = slices.DeleteFunc(m.ranges, func(r netip.Prefix) bool {
		gone := !slices.Contains(wanted, r)
		if gone {
			m.setRange(r, nil)
		}
		return gone
	})
	for _, g := range protocol.InOrder(m.groups) {
		if mapping, _ := m.env.Ranges.Lookup(g.addr); mapping.Mode != m.name {
			g.discard()
		}
	}
}

func (m *sparse) Adopt() {
	for _, r := range m.wantedRanges() {
		if !slices.Contains(m.ranges, r) {
			m.ranges = append(m.ranges, r)
			m.setRange(r, m.rangeEntry())
		}
	}
	for _, g := range protocol.InOrder(m.groups) {
		mapping, _ := m.env.Ranges.Lookup(g.addr)
		g.setRP(mapping.RP)
		g.Update()
	}
}

func (m *sparse) Review() {
	m.updateAll()
	for _, g := range protocol.InOrder(m.groups) {
		g.upstream.Refresh()
		for _, s := range protocol.InOrder(g.sources) {
			s.upstream.Refresh()
		}
	}
}

func (m *sparse) LinkUp(l *protocol.Link) {
	m.links[l.Index] = l
	m.LinkChanged(l)
}

func (m *sparse) LinkChanged(l *protocol.Link) {
	m.isDR[l] = l.Neighbors.DR() == l.Addr
	m.updateAll()
}

func (m *sparse) LinkDown(l *protocol.Link) {
	delete(m.links, l.Index)
	delete(m.isDR, l)
	m.eachBranch(l, (*branch).clear)
	m.updateAll()
}

func (m *sparse) eachBranch(l *protocol.Link, visit func(*branch)) {
	for _, g := range protocol.InOrder(m.groups) {
		visit(g.branches.at(l))
		for _, s := range protocol.InOrder(g.sources) {
			visit(s.branches.at(l))
		}
	}
}

func (m *sparse) updateAll() {
	for _, key := range slices.SortedFunc(maps.Keys(m.roots), rootKey.compare) {
		m.roots[key].follow()
	}
	for _, g := range protocol.InOrder(m.groups) {
		g.Update()
	}
}

func (m *sparse) PathChanged(addr netip.Addr) {
	var ofRP, ofSource []*group
	if r := m.roots[rootKey{addr, true}]; r != nil {
		r.follow()
		ofRP = protocol.InOrder(r.groups)
	}
	if r := m.roots[rootKey{addr, false}]; r != nil {
		r.follow()
		ofSource = protocol.InOrder(r.groups)
	}
	for _, g := range ofRP {
		g.Update()
	}
	// The other sources of these groups, which may be many, are not concerned.
	for _, g := range ofSource {
		if s := g.sources[addr]; s != nil {
			s.Update()
		}
	}
}

func (m *sparse) NeighborChanged(l *protocol.Link, news protocol.NeighborNews) {
	addr, event, wasDR := news.Addr, news.Event, m.isDR[l]
	m.isDR[l] = l.Neighbors.DR() == l.Addr
	if (event == neighbor.Heard || news.Bystander) && wasDR == m.isDR[l] {
		return
	}
	m.eachBranch(l, func(b *branch) { b.assert.NeighborChanged(addr, event) })
	m.updateAll()
	if event == neighbor.Restarted {
		m.rejoin(l, addr)
	}
}

// rejoin is the event "GenID changes" of figures 5 and 6.
func (m *sparse) rejoin(l *protocol.Link, addr netip.Addr) {
	restarted, override := l.Target(addr), l.Joins.DrawRejoin(m.env.Dice)
	for _, g := range protocol.InOrder(m.groups) {
		g.upstream.HastenToward(restarted, override)
		for _, s := range protocol.InOrder(g.sources) {
			s.upstream.HastenToward(restarted, override)
		}
	}
}

func (m *sparse) MembershipChanged(l *protocol.Link, mapping rpmap.Mapping, addr netip.Addr) {
	static := l.Members.IsStatic(addr)
	if !l.Members.Wants(addr) && m.groups[addr] == nil || !static && !m.admits(addr, netip.Addr{}) {
		return
	}
	all, listed := l.Members.Filter(addr)
	g := m.ensureGroup(addr, mapping.RP)
	g.branches.ensure(l).member = all && !m.isSSM()
	for _, s := range g.sources {
		b := s.branches.at(l)
		b.member, b.excluded = false, false
	}
	for _, source := range listed {
		if static || m.admits(addr, source) {
			b := g.ensureSource(source).branches.ensure(l)
			b.member, b.excluded = !all, all
		}
	}
	g.Update()
}

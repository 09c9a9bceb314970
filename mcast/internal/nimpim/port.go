package nimpim

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/nimpim/packet"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

const (
	// A request is repeated until it is answered, at intervals that double.
	firstRetry, lastRetry = 200 * time.Millisecond, 8 * time.Second
	// lastPruneRetry ends that for a prune, and leaves the rest to the join's hold time.
	lastPruneRetry = 2 * time.Second
)

// A port is a link that carries data.
type port struct {
	*protocol.Link
	mode *nimpim
	// tree accepts on this link.
	tree fib.TreeID
	// isDR makes this router the representative of the link's hosts.
	isDR bool

	requests []packet.Request
	replies  []packet.Reply
	flushing timers.Timer
	prunes   map[packet.FlowID]*timers.Timer
}

func (m *nimpim) open(l *protocol.Link) {
	p := &port{Link: l, mode: m, tree: m.env.FIB.NewTree(), prunes: map[packet.FlowID]*timers.Timer{}}
	p.flushing.InitPriority(m.env.Timers, func() {
		packet.Send(m.env, l, p.requests...)
		packet.Send(m.env, l, p.replies...)
		p.requests, p.replies = nil, nil
	})
	m.env.FIB.SetTree(p.tree, &fib.Tree{OneWay: true, Upstream: l.Index})
	m.ports.Add(l.Index, p)
}

// close sends nothing more, since a goodbye ends all our requests.
func (p *port) close() {
	p.flushing.Stop()
	timers.Each(p.mode.env.Timers, slices.Collect(maps.Values(p.prunes)), (*timers.Timer).Stop)
	p.mode.env.FIB.SetTree(p.tree, nil)
	p.mode.ports.Delete(p.Index)
}

func (p *port) isClosed() bool { return p.mode.ports.Get(p.Index) != p }

func (p *port) peers() int {
	if p.isClosed() {
		return 0
	}
	return p.mode.linkMap.Peers(p.Link)
}

func (p *port) hasPeer(addr netip.Addr) bool {
	return !p.isClosed() && p.mode.linkMap.IsPeer(p.Link, addr)
}

func (p *port) request(q packet.Request) {
	if p.peers() > 0 {
		p.requests = append(p.requests, q)
		p.flushing.Lower(0)
	}
}

func (p *port) reply(to netip.Addr, request packet.Head, code packet.Code, v verdict) {
	if request.Code = code; p.peers() > 0 {
		p.replies = append(p.replies, packet.Reply{Head: request, To: to, Reason: v.reason, Path: v.path, Exclude: v.exclude})
		p.flushing.Lower(0)
	}
}

// prune is the Tree-Leave procedure of section 5.2, for a join that we have made.
func (p *port) prune(join packet.Request) {
	q := packet.Request{Head: join.Head, Route: join.Route}
	q.Code = packet.Prune
	if p.request(q); p.peers() == 0 || q.Route[0].Addr == p.Addr {
		return
	}
	t, wait := &timers.Timer{}, firstRetry
	t.Init(p.mode.env.Timers, func() {
		p.request(q)
		if wait *= 2; wait > lastPruneRetry {
			p.endPrune(q.Flow)
		} else {
			t.Set(wait)
		}
	})
	t.Set(wait)
	p.prunes[q.Flow] = t
}

func (p *port) endPrune(id packet.FlowID) {
	if t := p.prunes[id]; t != nil {
		t.Stop()
		delete(p.prunes, id)
	}
}

// portToward finds the link on which a group's request can go to a router, or nil.
func (m *nimpim) portToward(addr, group netip.Addr) *port {
	for _, p := range m.ports.All() {
		if p.hasPeer(addr) && !p.Bars(group) {
			return p
		}
	}
	return nil
}

// portOf finds the link that a source is on, or nil.
func (m *nimpim) portOf(source, group netip.Addr) (found *port) {
	longest := -1
	for _, p := range m.ports.All() {
		if bits := p.Match(source); bits > longest && !p.Bars(group) {
			found, longest = p, bits
		}
	}
	return found
}

func (p *port) followDR() {
	if isDR := p.Neighbors.DR() == p.Addr; isDR != p.isDR {
		p.isDR = isDR
		p.readMembers()
		p.mode.updateAll()
	}
}

func (p *port) readMembers() {
	p.Members.Sweep(nil, func(addr netip.Addr) {
		if mapping, _ := p.mode.env.Ranges.Lookup(addr); mapping.Mode == Name && !p.isClosed() {
			p.readMembership(addr, mapping.RP)
		}
	})
}

func (p *port) readMembership(addr, rp netip.Addr) {
	m, static := p.mode, p.Members.IsStatic(addr)
	if !p.isDR || !p.Members.Wants(addr) || p.Bars(addr) {
		if g := m.groups.Get(addr); g != nil {
			g.leave(p)
			g.update()
		}
		return
	}
	if !static && !m.admits(addr, netip.Addr{}) {
		p.Members.Repeat(addr)
		return
	}
	g := m.ensureGroup(addr, rp)
	all, listed := p.Members.Filter(addr)
	g.leave(p)
	g.members = append(g.members, membership{p, all, listed})
	for _, source := range listed {
		if family.IPv4.IsUnicast(source) && (static || m.admits(addr, source)) {
			g.ensureSource(source)
		}
	}
	g.update()
}

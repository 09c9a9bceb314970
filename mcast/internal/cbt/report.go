package cbt

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

func (m *cbt) Report(topic status.Topic, r *status.Report) {
	switch topic {
	case status.Routes:
		for _, groups := range m.blocks() {
			r.Routes = m.appendRoute(r.Routes, codec.State{Group: groups})
		}
	case status.CBT:
		r.CBT = &status.CBTState{Links: m.linksStatus(), Entries: []status.CBTEntry{}}
		for c := range m.cores.All() {
			r.CBT.Entries = append(r.CBT.Entries, entriesStatus(c.all())...)
		}
		if m.bootstrap != nil {
			r.CBT.BSR = m.bootstrap.Status()
		}
	}
}

// blocks lists the ranges and the aggregates of groups, each before those inside it.
func (m *cbt) blocks() (blocks []netip.Prefix) {
	for _, r := range m.mine {
		blocks = append(blocks, r.Range)
	}
	for c := range m.cores.All() {
		for _, e := range c.wide {
			if !e.Group.IsSingleIP() {
				blocks = append(blocks, e.Group)
			}
		}
	}
	slices.SortFunc(blocks, netip.Prefix.Compare)
	return slices.Compact(blocks)
}

func (m *cbt) Groups(groups []netip.Addr) []netip.Addr {
	for c := range m.cores.All() {
		groups = c.groups.AppendKeys(groups)
	}
	return groups
}

func (m *cbt) ReportOn(topic status.Topic, group netip.Addr, r *status.Report) {
	s := codec.StateOf(netip.Addr{}, group)
	c := m.coreOf(s)
	if c == nil || topic != status.Routes {
		return
	}
	if !m.isRange(s.Group) {
		r.Routes = m.appendRoute(r.Routes, s)
	}
	for _, e := range c.within(s) {
		if e.Source.IsSingleIP() {
			r.Routes = m.appendRoute(r.Routes, e.State)
		}
	}
}

func (m *cbt) appendRoute(rows []status.Route, s codec.State) []status.Route {
	r := m.installed[keyOf(s)]
	if r == nil {
		return rows
	}
	row, shape := status.Route{Group: s.Group, Source: s.Source.Addr(), Mode: Name, Accept: []string{}, Out: []string{}}, r.tree.shape
	if c := r.core; c != nil {
		if row.RP, row.Neighbor = c.addr, c.covering(s).parent(); c.port != nil {
			row.Upstream, row.Joined = c.port.Name, row.Neighbor.IsValid()
		}
	}
	for p := range m.physicalPorts() {
		if p.Index == shape.upstream || r.tree.installed.TakesFrom(p.Index) {
			row.Accept = append(row.Accept, p.Name)
		}
		if p.Index == shape.upstream || slices.Contains(r.entry.Out, p.Index) {
			row.Out = append(row.Out, p.Name)
		}
	}
	return append(rows, row)
}

func (m *cbt) linksStatus() []status.CBTLink {
	rows := []status.CBTLink{}
	for _, p := range m.ports.All() {
		if p.election.running {
			rows = append(rows, status.CBTLink{Interface: p.Name, DR: p.election.dr, IsDR: p.isDR(), Preference: p.election.preference})
		}
	}
	return rows
}

func entriesStatus(entries []*entry) (rows []status.CBTEntry) {
	for _, e := range entries {
		row := status.CBTEntry{Source: e.Source, Core: e.core.addr, State: e.standing(), Parent: e.parent, Children: []status.CBTChild{}}
		if !e.IsCore() {
			row.Group = e.Group
		}
		if e.core.port != nil {
			row.Upstream = e.core.port.Name
		}
		for _, p := range e.core.mode.ports.All() {
			if ch := e.at(p); ch != nil && (ch.isMarked() || ch.upstreamRouter != e.parent) {
				row.Children = append(row.Children, ch.status())
			}
		}
		rows = append(rows, row)
	}
	return rows
}

func (e *entry) standing() string {
	switch {
	case e.failed:
		return status.CBTFailed
	case e.asking != none:
		return status.CBTJoining
	case e.held == bothWays:
		return status.CBTJoined
	case e.held == oneWay:
		return status.CBTOneWay
	case e.pruned:
		return status.CBTPruned
	case e.core.root:
		return status.CBTCore
	case e.isOnTree():
		return status.CBTCovered
	}
	return status.CBTOffTree
}

func (ch *child) status() status.CBTChild {
	row := status.CBTChild{
		Interface: ch.port.Name, Member: ch.member, Border: ch.border != 0, Transient: ch.transient.Running(), Leaving: ch.isLeaving(),
		Pruned: (ch.sendsData() || ch.isPruned()) && !ch.entry.core.covering(ch.entry.State).reaches(ch.port),
	}
	if ch.hasRouter() {
		row.Router, row.Expires = ch.router, new(status.SecondsOf(max(ch.receives.Remaining(), ch.sends.Remaining())))
	}
	if ch.isServed() && ch.upstreamRouter != ch.entry.parent {
		row.ServedBy = ch.upstreamRouter
	}
	return row
}

// concerning lists the entries with a say over a group: for one source, or with the zero Addr for any.
func (c *core) concerning(source, group netip.Addr) []*entry {
	s := codec.StateOf(source, group)
	if source.IsValid() {
		return inOrder(c.covering(s))
	}
	wide := slices.DeleteFunc(slices.Clone(c.wide), func(e *entry) bool { return e.IsGroup() || !e.IsCore() && !e.Group.Contains(group) })
	return inOrder(append(wide, c.within(s)...))
}

func (m *cbt) Joins(l *protocol.Link, group netip.Addr) (joins []status.Join) {
	p, c := m.ports.Get(l.Index), m.coreOf(codec.StateOf(netip.Addr{}, group))
	if c == nil {
		return nil
	}
	for _, e := range c.concerning(netip.Addr{}, group) {
		if ch := e.at(p); ch != nil && ch.receives.Running() {
			joins = append(joins, status.Join{Source: e.Source.Addr(), From: ch.router, Expires: status.SecondsOf(ch.receives.Remaining())})
		}
	}
	return joins
}

// maxExplained bounds the entries of an explanation, since the network decides how many there are.
const maxExplained = 20

func (m *cbt) Inspect(x *status.Explanation) {
	c, s := m.cores.Get(x.Mapping.RP), codec.StateOf(x.Source, x.Group)
	if c == nil {
		return
	}
	entries := c.concerning(x.Source, x.Group)
	x.CBT = &status.CBTFacts{Links: m.linksStatus(), Entries: entriesStatus(entries[:min(len(entries), maxExplained)]), OnTree: c.plan(s).onTree}
	for p := range m.physicalPorts() {
		if !x.CBT.OnTree && p.isDR() && !c.isServed(p, s) && c.reaches(s) && !p.bars(s) {
			x.CBT.Tunnels = append(x.CBT.Tunnels, p.Name)
		}
	}
	for _, groups := range m.blocks() {
		if groups.Contains(x.Group) && groups.Bits() > x.Mapping.Range.Bits() {
			x.Routes = m.appendRoute(x.Routes, codec.State{Group: groups})
		}
	}
	slices.SortFunc(x.Routes, status.Route.Compare)
}

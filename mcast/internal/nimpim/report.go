package nimpim

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

// maxFlowsShown bounds the topic nimpim, which unlike the routes is made in one go.
const maxFlowsShown = 10_000

func (m *nimpim) Report(topic status.Topic, r *status.Report) {
	r.Routes = append(r.Routes, m.ranges.Routes(topic)...)
	if topic == status.Nimpim {
		r.Nimpim = m.state()
	}
}

func (m *nimpim) state() *status.NimpimState {
	state := &status.NimpimState{Map: []status.NimpimInterface{}, Flows: []status.NimpimFlow{}}
	if m.linkMap == nil {
		return state
	}
	m.linkMap.Status(state)
	for g := range m.groups.All() {
		flows := []*flow{g.shared}
		for s := range g.sources.All() {
			flows = append(flows, s.flow)
		}
		for _, f := range slices.DeleteFunc(flows, (*flow).isIdle) {
			if len(state.Flows) < maxFlowsShown {
				state.Flows = append(state.Flows, f.status())
			} else {
				state.MoreFlows++
			}
		}
	}
	return state
}

func (m *nimpim) Groups(groups []netip.Addr) []netip.Addr { return m.groups.AppendKeys(groups) }

func (m *nimpim) ReportOn(topic status.Topic, addr netip.Addr, r *status.Report) {
	g := m.groups.Get(addr)
	if g == nil || topic != status.Routes {
		return
	}
	if g.installed != nil {
		r.Routes = append(r.Routes, g.shared.route(g.installed.Out))
	}
	for s := range g.sources.All() {
		from, out := s.inUse()
		row := from.route(out)
		row.Source, row.Register, row.Tree = s.addr, s.register.State(), "shared"
		if s.merger.Diverts() {
			row.Tree = "switching"
		} else if s.switched {
			row.Tree = "source"
		}
		r.Routes = append(r.Routes, row)
	}
}

func (f *flow) route(out []int) status.Route {
	g := f.group
	row := status.Route{Group: g.key().Group, Mode: Name, RP: g.shared.id.Root, Accept: []string{}, Out: []string{}}
	if f.up != nil {
		row.Upstream, row.Neighbor, row.Joined = f.up.Name, f.up.forwarder, f.isAttached()
	}
	if input := f.input(); input != nil {
		row.Upstream, row.Accept = input.Name, []string{input.Name}
	}
	for _, index := range out {
		if p := g.mode.ports.Get(index); p != nil {
			row.Out = append(row.Out, p.Name)
		}
	}
	return row
}

func (m *nimpim) Joins(l *protocol.Link, addr netip.Addr) (joins []status.Join) {
	g := m.groups.Get(addr)
	if g == nil {
		return nil
	}
	add := func(f *flow) {
		if b := f.at(m.ports.Get(l.Index)); b.isOurs() {
			for _, j := range b.joins {
				if j != b.mine {
					joins = append(joins, status.Join{Source: sourceOf(f.id), From: j.from, Expires: status.SecondsOf(j.timer.Remaining())})
				}
			}
		}
	}
	add(g.shared)
	for s := range g.sources.All() {
		add(s.flow)
	}
	return joins
}

func (m *nimpim) Inspect(x *status.Explanation) {
	x.Nimpim = &status.NimpimFacts{
		Router: m.linkMap.ID(), RPOnMap: len(m.linkMap.Owners(x.Mapping.RP)) > 0, Policy: slices.Clone(m.excluded(x.Group)),
	}
	for _, addr := range x.Nimpim.Policy {
		if len(m.linkMap.Owners(addr)) == 0 {
			x.Nimpim.Unknown = append(x.Nimpim.Unknown, addr)
		}
	}
	if g := m.groups.Get(x.Group); g != nil {
		for _, p := range x.Paths {
			f := g.shared
			if s := g.sources.Get(p.Address); s != nil {
				f = s.flow
			}
			if p.Address == f.id.Root && !f.isIdle() {
				x.Nimpim.Flows = append(x.Nimpim.Flows, f.status())
			}
		}
	}
}

// isIdle reports that nobody asks for the flow.
func (f *flow) isIdle() bool { return len(f.branches) == 0 && !f.plan.isCurrent }

func (f *flow) status() status.NimpimFlow {
	row := status.NimpimFlow{Group: f.id.Group, Source: sourceOf(f.id), Target: f.id.Root, State: "overheard", Children: []status.NimpimChild{}}
	switch {
	case f.isRoot:
		row.State = "root"
	case f.up != nil:
		j := f.up.mine
		row.State, row.Upstream, row.Parent = "joining", f.up.Name, f.up.forwarder
		row.Initiator, row.Cost, row.Exclude = j.Initiator, int(j.Route[0].Cost), slices.Clone(j.Exclude)
		for _, hop := range j.Route {
			row.Route = append(row.Route, hop.Addr)
		}
		if j.verdict != nil {
			row.State, row.Path, row.Reason = "joined", slices.Clone(j.verdict.path), j.verdict.reason.String()
		}
		if f.isRefused() {
			row.State = "refused"
		}
	case f.plan.isCurrent && !f.plan.found:
		row.State = "no-route"
	}
	row.Forbidden = f.plan.forbidden
	for _, b := range f.branches {
		for _, j := range b.joins {
			if b.isOurs() {
				child := status.NimpimChild{Interface: b.Name, Accepted: j.served}
				if j != b.mine {
					child.Address = j.from
				}
				row.Children = append(row.Children, child)
			}
		}
	}
	return row
}

package nimpim

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/nimpim/packet"
)

// A flow is this router's part in one tree: a group's shared one, or a source's.
type flow struct {
	id       packet.FlowID
	group    *group
	branches []*branch // by interface index
	plan     plan

	// isRoot is set at the RP of a shared tree, and at a router on the source's link, which is local.
	isRoot bool
	local  *port
	// up is the link to the parent, or nil.
	up *branch
	// told is the parent that the last event has named, or nil.
	told *status.Event
}

// A need is why a router wants a flow, other than for the routers that have joined it.
type need struct {
	// hosts lists links whose members want it.
	hosts []*port
	// feeds is set if the shared tree below is to get a source from its own tree. If the
	// need is anyRoute, it makes do with whatever route others have chosen.
	feeds, anyRoute bool
}

func (n need) exists() bool { return n.feeds || len(n.hosts) > 0 }

func (f *flow) find(p *port) (int, bool) {
	return slices.BinarySearchFunc(f.branches, p.Index, func(b *branch, index int) int { return cmp.Compare(b.Index, index) })
}

// at returns nil if the flow has no state on a link.
func (f *flow) at(p *port) *branch {
	if p != nil {
		if i, found := f.find(p); found && f.branches[i].port == p {
			return f.branches[i]
		}
	}
	return nil
}

func (f *flow) ensure(p *port) *branch {
	i, found := f.find(p)
	if !found {
		f.branches = slices.Insert(f.branches, i, &branch{port: p, flow: f})
	}
	return f.branches[i]
}

// remove ends all joins on a link.
func (f *flow) remove(p *port) {
	if b := f.at(p); b != nil {
		for b.ask(nil); len(b.joins) > 0; {
			b.drop(b.joins[0], "the link no longer carries the flow")
		}
		b.endHandover()
		f.branches = slices.DeleteFunc(f.branches, func(other *branch) bool { return other == b })
	}
}

func (f *flow) clear() {
	for len(f.branches) > 0 {
		f.remove(f.branches[0].port)
	}
	f.up = nil
	f.tellParent()
}

// update does what figures 1 and 2 call for, given all the joins that stand.
func (f *flow) update(n need) {
	m := f.group.mode
	m.env.Timers.Spend(len(m.ports.All()) / 64)
	for _, b := range slices.Clone(f.branches) {
		if b.isClosed() {
			f.remove(b.port)
		}
	}
	if f.id.Shared {
		f.isRoot = m.env.Owns(f.id.Root)
	} else {
		f.local = m.portOf(f.id.Root, f.id.Group)
		f.isRoot = f.local != nil
	}
	for again := true; again; {
		f.steer(n)
		for _, b := range f.branches {
			b.judge()
		}
		again = f.adapt(n)
	}
	f.tellParent()
}

// steer makes this router's requests: on each link that has members, and toward the parent
// for the best of those that it has to serve. With none to serve, it prunes.
func (f *flow) steer(n need) {
	m := f.group.mode
	ours, lead := map[*branch]*packet.Request{}, (*packet.Request)(nil)
	if f.replan(n); f.plan.found {
		for _, p := range n.hosts {
			if b, q := f.ensure(p), f.plan.request(f, p, false); b.leadsOn(q) {
				ours[b] = q
			}
		}
		if n.feeds && !f.isRoot {
			lead = f.plan.request(f, nil, n.anyRoute)
		}
	}
	for _, b := range slices.Clone(f.branches) {
		if b.Bars(f.id.Group) {
			f.remove(b.port)
		} else if best := b.best(ours[b]); best != nil && best.Route[0].Addr == b.Addr && !f.isRoot {
			onward := *best
			onward.Route, onward.Direction = best.Route[1:], packet.Reverse
			lead = better(lead, &onward)
		}
	}
	if f.up = nil; lead != nil {
		if p := m.portToward(lead.Route[0].Addr, f.id.Group); p != nil {
			f.up = f.ensure(p)
			lead.Except = nil
			ours[f.up] = better(lead, ours[f.up])
		}
	}
	for _, b := range slices.Clone(f.branches) {
		b.ask(ours[b])
		if b.elect(); len(b.joins) == 0 {
			f.remove(b.port)
		}
	}
}

// isAttached reports whether data is to be expected.
func (f *flow) isAttached() bool { return f.isRoot || f.up != nil && f.up.mine.served }

// isRefused reports whether the parent has refused the present route.
func (f *flow) isRefused() bool {
	return f.up != nil && f.up.mine.verdict != nil && f.up.mine.verdict.reason != 0
}

// input is the link on which data is accepted, or nil.
func (f *flow) input() *port {
	if !f.isRoot && f.isAttached() {
		return f.up.port
	}
	return f.local
}

// outputs lists the links onto which this router forwards.
func (f *flow) outputs() (out []int) {
	for _, b := range f.branches {
		if b.isOurs() && b.isLive() {
			out = append(out, b.Index)
		}
	}
	return out
}

// verdictOn judges a join that excludes some routers by the path that data really takes,
// which after a splice need not be the join's route. It is nil while that is not known.
func (f *flow) verdictOn(exclude []netip.Addr) *verdict {
	v := &verdict{path: []netip.Addr{f.group.mode.linkMap.ID()}}
	switch {
	case f.isRoot:
	case f.up == nil || f.up.mine.verdict == nil:
		return nil
	case f.isRefused():
		return f.up.mine.verdict
	default:
		v.path = slices.Concat(f.up.mine.verdict.path, v.path)
	}
	if crosses(v.path, exclude) {
		if v.reason = packet.Policy; f.up != nil {
			v.exclude = f.up.mine.Exclude
		}
	}
	return v
}

func crosses(path, exclude []netip.Addr) bool {
	return slices.ContainsFunc(path, func(router netip.Addr) bool { return slices.Contains(exclude, router) })
}

// judge answers the joins that are ours to answer, as soon as we can.
func (b *branch) judge() {
	waits := b.reviewHandover()
	for _, j := range b.joins {
		switch {
		case b.isOurs() && (j.Route[0].Addr != b.Addr || b.leadsOn(&j.Request) || j.served):
			if v := b.flow.verdictOn(j.Exclude); v != nil && !waits {
				if v.reason == packet.Policy && b.flow.isRoot {
					v.exclude = b.winner().Exclude // a root has no join of its own to cite
				}
				b.answer(j, v, j.unanswered && j != b.mine)
			}
		case j.Route[0].Addr == b.Addr && (b.isOurs() || !b.forwarder.IsValid()) && b.mode.env.Timers.Now() > warmUp:
			b.answer(j, b.mode.refusal(packet.NoRoute), j.unanswered)
		}
	}
}

func (m *nimpim) refusal(reason packet.Reason) *verdict {
	return &verdict{reason: reason, path: []netip.Addr{m.linkMap.ID()}}
}

// answer sends a verdict if it is news, or anyway.
func (b *branch) answer(j *join, v *verdict, anyway bool) {
	if j.verdict.equal(v) && !anyway {
		return
	}
	code, was := packet.JoinRefuse, j.served
	if j.served = v.reason == 0; j.served {
		code = packet.JoinAccept
	}
	j.verdict, j.unanswered = v, false
	if b.reply(j.from, j.Head, code, *v); j == b.mine {
		return
	}
	if j.served && !was {
		b.tell(status.DownstreamJoined, j.from, "its join is accepted")
	} else if was && !j.served {
		b.tell(status.DownstreamLeft, j.from, "its join is refused: "+v.reason.String())
	}
	b.note(b.flow.id, j.from, v.reason.String())
}

func (f *flow) tellParent() {
	var now *status.Event
	if !f.isRoot && f.isAttached() {
		now = &status.Event{
			Kind: status.UpstreamJoined, Interface: f.up.Name, Group: f.id.Group, Source: sourceOf(f.id), Root: f.id.Root,
			Peer: f.up.mine.answerer, Reason: "the join is accepted",
		}
	}
	if now != nil && f.told != nil && *now == *f.told {
		return
	}
	if tell := f.group.mode.env.Tell; f.told != nil {
		left := *f.told
		switch left.Kind, left.Reason = status.UpstreamLeft, "the route has changed"; {
		case f.isRefused():
			left.Reason = "the join is refused: " + f.up.mine.verdict.reason.String()
		case f.up == nil:
			left.Reason = "no join is left that has a route"
		}
		tell(left)
	}
	if f.told = now; now != nil {
		f.group.mode.env.Tell(*now)
	}
}

package nimpim

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/nimpim/packet"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// relearning is how long a router that has restarted has to repeat its requests.
const relearning = 5 * time.Second

// A branch is a flow on one link.
type branch struct {
	*port
	flow *flow
	// joins has one for each router that asks, and mine is ours among them.
	joins []*join
	mine  *join
	// forwarder is the router that the best join asks, or the zero Addr.
	forwarder netip.Addr
	handover  *handover

	retry, sentAt time.Duration
}

// A join is one router's standing request.
type join struct {
	packet.Request
	from netip.Addr
	// verdict is the last one on this route, or nil. Ours is from the router answerer.
	verdict  *verdict
	answerer netip.Addr
	// served outlasts a change of route, so that data goes on until the next verdict.
	served bool
	// unanswered is set until the forwarder has replied to the latest message.
	unanswered bool
	// timer ends another's join, and repeats ours.
	timer timers.Timer
}

// A verdict is the substance of a reply.
type verdict struct {
	reason        packet.Reason
	path, exclude []netip.Addr
}

func (v *verdict) equal(other *verdict) bool {
	return v != nil && v.reason == other.reason && slices.Equal(v.path, other.path) && slices.Equal(v.exclude, other.exclude)
}

// rank puts first the request whose route is followed. The stricter policy goes before the
// lower cost. It is zero for two that ask the same.
func rank(a, b *packet.Request) int {
	if order := cmp.Or(cmp.Compare(b.Precedence, a.Precedence), slices.CompareFunc(a.Route, b.Route, func(x, y packet.Hop) int {
		return cmp.Or(cmp.Compare(x.Cost, y.Cost), x.Addr.Compare(y.Addr))
	})); order != 0 {
		return order
	}
	return slices.CompareFunc(a.Exclude, b.Exclude, netip.Addr.Compare)
}

// better takes nil for the worst, and prefers the first of equals.
func better(a, b *packet.Request) *packet.Request {
	if a == nil || b != nil && rank(b, a) < 0 {
		return b
	}
	return a
}

// The methods that only read, and doubt, repeat and forget, take a nil branch for an empty one.

func (b *branch) joinOf(from netip.Addr) *join {
	if b != nil {
		if i := slices.IndexFunc(b.joins, func(j *join) bool { return j.from == from }); i >= 0 {
			return b.joins[i]
		}
	}
	return nil
}

// isOurs reports whether this router is the one to forward onto the link.
func (b *branch) isOurs() bool { return b != nil && b.forwarder == b.Addr && b != b.flow.up }

// isLive reports whether the forwarder has accepted a join.
func (b *branch) isLive() bool {
	return b != nil && slices.ContainsFunc(b.joins, func(j *join) bool { return j.served })
}

// leadsOn reports whether a request can be followed, as far as this router can tell.
func (b *branch) leadsOn(q *packet.Request) bool {
	if asked := q.Route[0].Addr; asked != b.Addr {
		return b.hasPeer(asked)
	}
	if b.flow.isRoot {
		return b.port != b.flow.local
	}
	return len(q.Route) > 1 && b.mode.portToward(q.Route[1].Addr, q.Flow.Group) != nil
}

// best returns the best of the other routers' requests and one of ours, which may be nil.
func (b *branch) best(ours *packet.Request) *packet.Request {
	for _, j := range b.joins {
		if j != b.mine && b.leadsOn(&j.Request) {
			ours = better(ours, &j.Request)
		}
	}
	return ours
}

// winner is the request that the link's routers follow, or nil.
func (b *branch) winner() *packet.Request {
	if b.mine == nil {
		return b.best(nil)
	}
	return b.best(&b.mine.Request)
}

// elect finds the forwarder. A new one has to reply to everybody.
func (b *branch) elect() {
	old := b.forwarder
	b.forwarder = netip.Addr{}
	if best := b.winner(); best != nil {
		b.forwarder = best.Route[0].Addr
	}
	if b.forwarder == old {
		return
	}
	for _, j := range b.joins {
		j.verdict, j.unanswered = nil, true
	}
	if b.mine != nil {
		b.mine.served = b.mine.served && old != b.Addr && b.forwarder != b.Addr
		b.insist()
	}
}

// ask makes a request ours on the link, or with nil prunes the one that we have.
func (b *branch) ask(q *packet.Request) {
	switch {
	case q == nil && b.mine != nil:
		b.prune(b.mine.Request)
		b.drop(b.mine, "")
		return
	case q == nil:
		return
	case b.mine == nil:
		b.mine = &join{from: b.Addr}
		b.mine.timer.Init(b.mode.env.Timers, b.sendJoin)
		b.joins = append(b.joins, b.mine)
		b.endPrune(q.Flow)
	case rank(q, &b.mine.Request) == 0:
		return
	}
	q.Except = b.mine.Except
	b.mine.Request, b.mine.verdict = *q, nil
	b.revise()
}

// except says whether our join of a shared tree does without a source.
func (b *branch) except(source netip.Addr, unwanted bool) {
	list := b.mine.Except
	switch at, listed := slices.BinarySearchFunc(list, source, netip.Addr.Compare); {
	case listed && !unwanted:
		b.mine.Except = slices.Concat(list[:at], list[at+1:])
	case !listed && unwanted && len(list) < packet.MaxExcepted:
		b.mine.Except = slices.Concat(list[:at], []netip.Addr{source}, list[at:])
	default:
		return
	}
	b.revise()
}

func (b *branch) revise() {
	b.mode.serial++
	b.mine.Serial = b.mode.serial
	b.repeat()
}

// repeat sends our join once the present event has been handled.
func (b *branch) repeat() {
	if b != nil && b.mine != nil {
		b.retry, b.mine.unanswered = firstRetry, true
		b.mine.timer.Set(0)
	}
}

// insist repeats our join unless a reply comes soon.
func (b *branch) insist() {
	b.retry = firstRetry
	b.mine.timer.Lower(firstRetry)
}

func (b *branch) sendJoin() {
	b.mine.Hold = neighbor.HoldTime(b.Joins.Period)
	b.sentAt = b.mode.env.Timers.Now()
	b.request(b.mine.Request)
	if b.mine.timer.Set(b.Joins.Period); b.forwarder != b.Addr {
		b.mine.timer.Lower(b.mode.env.Dice.Between(b.retry, b.retry*5/4))
		b.retry = min(2*b.retry, lastRetry)
	} else if b.mine.verdict != nil {
		b.answer(b.mine, b.mine.verdict, true) // for the link's other routers to overhear
	}
}

// doubt shortens the join of a router that has restarted.
func (b *branch) doubt(from netip.Addr) {
	if j := b.joinOf(from); j != nil {
		j.timer.Lower(relearning)
	}
}

// forget removes another router's join.
func (b *branch) forget(from netip.Addr, why string) {
	if j := b.joinOf(from); j != nil {
		b.drop(j, why)
	}
}

func (b *branch) drop(j *join, why string) {
	j.timer.Stop()
	b.joins = slices.DeleteFunc(b.joins, func(other *join) bool { return other == j })
	if j == b.mine {
		b.mine = nil
	} else if b.note(b.flow.id, j.from, ""); j.served && b.isOurs() {
		b.tell(status.DownstreamLeft, j.from, why)
	}
}

func (b *branch) tell(kind string, peer netip.Addr, why string) {
	id := b.flow.id
	b.mode.env.Tell(status.Event{Kind: kind, Interface: b.Name, Group: id.Group, Source: sourceOf(id), Peer: peer, Reason: why})
}

// sourceOf is the zero Addr for a shared tree.
func sourceOf(id packet.FlowID) netip.Addr {
	if id.Shared {
		return netip.Addr{}
	}
	return id.Root
}

package dense

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

type kind int

const (
	graftAck kind = iota
	prune
	join
	graft
)

// An outbox gathers what one instant has to say into few messages. Of the requests to one
// router about one flow, only the last is sent.
type outbox struct {
	env     *protocol.Env
	pending map[subject]item
	due     timers.Timer
}

type subject struct {
	to            peer
	group, source netip.Addr
	isAnswer      bool
}

type item struct {
	subject
	kind kind
	hold time.Duration
}

func (o *outbox) init(env *protocol.Env) {
	o.env, o.pending = env, map[subject]item{}
	o.due.InitPriority(env.Timers, o.flush)
}

func (o *outbox) add(f *flow, to peer, v kind, hold time.Duration) {
	t := subject{to, f.group, f.root.Addr, v == graftAck}
	o.pending[t] = item{t, v, min(hold, wire.Forever)}
	o.due.Lower(0)
}

func (o *outbox) forget(l *protocol.Link) {
	maps.DeleteFunc(o.pending, func(t subject, _ item) bool { return t.to.link == l })
}

// compareMessages is zero for items that can share one.
func compareMessages(a, b item) int {
	return cmp.Or(a.to.link.Index-b.to.link.Index, a.to.addr.Compare(b.to.addr), cmp.Compare(a.kind, b.kind), cmp.Compare(a.hold, b.hold))
}

func (o *outbox) flush() {
	all := slices.SortedFunc(maps.Values(o.pending), func(a, b item) int {
		return cmp.Or(compareMessages(a, b), a.group.Compare(b.group), a.source.Compare(b.source))
	})
	o.pending = map[subject]item{}
	for len(all) > 0 {
		first := all[0]
		whole := wire.JoinPrune{Upstream: first.to.addr, HoldTime: first.hold}
		for ; len(all) > 0 && compareMessages(first, all[0]) == 0; all = all[1:] {
			whole.Groups = all[0].addTo(whole.Groups)
		}
		for _, m := range whole.Split(first.to.link.Room) {
			o.send(first.to, first.kind, m)
		}
	}
}

func (r item) addTo(sets []wire.GroupSet) []wire.GroupSet {
	if len(sets) == 0 || sets[len(sets)-1].Group.Addr() != r.group {
		sets = append(sets, wire.GroupSet{Group: protocol.Single(r.group)})
	}
	if set := &sets[len(sets)-1]; r.kind == prune {
		set.Prunes = append(set.Prunes, wire.Source{Addr: r.source})
	} else {
		set.Joins = append(set.Joins, wire.Source{Addr: r.source})
	}
	return sets
}

func (o *outbox) send(to peer, v kind, m *wire.JoinPrune) {
	if v == prune || v == join {
		to.link.Send(m)
		return
	}
	if !to.link.Stopped {
		to.link.Neighbors.Introduce()
	}
	o.env.Transmit(protocol.Dispatch{Protocol: wire.ProtocolPIM, Link: to.link, To: to.addr}, &wire.Graft{Ack: v == graftAck, Body: *m})
}

package dense

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

type verb int

const (
	graftAck verb = iota
	prune
	join
	graft
)

// An outbox gathers what one instant has to say into few messages. Of the requests to one
// router about one flow, only the last is sent.
type outbox struct {
	env     *mode.Env
	pending map[topic]remark
	due     timers.Timer
}

type topic struct {
	to            peer
	group, source netip.Addr
	isAnswer      bool
}

type remark struct {
	topic
	verb verb
	hold time.Duration
}

func (o *outbox) init(env *mode.Env) {
	o.env, o.pending = env, map[topic]remark{}
	o.due.Init(env.Timers, o.flush)
}

func (o *outbox) say(f *flow, to peer, v verb, hold time.Duration) {
	t := topic{to, f.group, f.root.addr, v == graftAck}
	o.pending[t] = remark{t, v, min(hold, wire.Forever)}
	o.due.Lower(0)
}

func (o *outbox) forget(l *mode.Link) {
	maps.DeleteFunc(o.pending, func(t topic, _ remark) bool { return t.to.link == l })
}

// compareMessages is zero for remarks that can share one.
func compareMessages(a, b remark) int {
	return cmp.Or(a.to.link.Index-b.to.link.Index, a.to.addr.Compare(b.to.addr), cmp.Compare(a.verb, b.verb), cmp.Compare(a.hold, b.hold))
}

func (o *outbox) flush() {
	all := slices.SortedFunc(maps.Values(o.pending), func(a, b remark) int {
		return cmp.Or(compareMessages(a, b), a.group.Compare(b.group), a.source.Compare(b.source))
	})
	o.pending = map[topic]remark{}
	for len(all) > 0 {
		first := all[0]
		whole := wire.JoinPrune{Upstream: first.to.addr, HoldTime: first.hold}
		for ; len(all) > 0 && compareMessages(first, all[0]) == 0; all = all[1:] {
			whole.Groups = all[0].addTo(whole.Groups)
		}
		for _, m := range whole.Split(first.to.link.Room) {
			o.send(first.to, first.verb, m)
		}
	}
}

func (r remark) addTo(sets []wire.GroupSet) []wire.GroupSet {
	if len(sets) == 0 || sets[len(sets)-1].Group.Addr() != r.group {
		sets = append(sets, wire.GroupSet{Group: netip.PrefixFrom(r.group, r.group.BitLen())})
	}
	if set := &sets[len(sets)-1]; r.verb == prune {
		set.Prunes = append(set.Prunes, wire.Source{Addr: r.source})
	} else {
		set.Joins = append(set.Joins, wire.Source{Addr: r.source})
	}
	return sets
}

func (o *outbox) send(to peer, v verb, m *wire.JoinPrune) {
	if v == prune || v == join {
		to.link.Send(m)
		return
	}
	to.link.Neighbors.Introduce()
	o.env.Transmit(mode.Dispatch{Protocol: wire.ProtocolPIM, Link: to.link, To: to.addr}, &wire.Graft{Ack: v == graftAck, Body: *m})
}

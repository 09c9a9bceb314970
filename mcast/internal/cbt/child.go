package cbt

import (
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// A child is the marks that one link has on an entry. Most hold while a timer runs.
type child struct {
	entry *entry
	port  *port

	member bool // set by the link's DR alone
	border borderRequest

	// joins are the transient state of section 4.2, by level, and end with transient.
	joins     [bothWays + 1]*codec.Message
	transient timers.Timer

	// receives and sends are DOWNSTREAM_EXPIRE_TIME for the routers that have joined both ways,
	// and one way. A quit lowers them to CHILD_DEL_TIMER.
	receives, sends timers.Timer
	router          netip.Addr // the last to join or echo
	counted         bool       // in core.parented

	// prune cuts the link out of less specific state, once CHILD_DEL_TIMER has run out in pruning.
	prune, pruning timers.Timer
	pruners        []netip.Addr

	// foreign runs on a DR while another router, upstreamRouter, is the link's parent. One
	// that has been asked and has not answered counts from foreignFrom on.
	foreign        timers.Timer
	foreignFrom    time.Duration
	upstreamRouter netip.Addr
}

// at returns nil if the link is no child.
func (e *entry) at(p *port) *child {
	if at := slices.IndexFunc(e.children, func(ch *child) bool { return ch.port == p }); at >= 0 {
		return e.children[at]
	}
	return nil
}

func (e *entry) has(p *port, match func(*child) bool) bool {
	ch := e.at(p)
	return ch != nil && match(ch)
}

func (e *entry) ensure(p *port) *child {
	ch := e.at(p)
	if ch == nil {
		ch = &child{entry: e, port: p}
		review := e.review
		for _, t := range []*timers.Timer{&ch.transient, &ch.receives, &ch.sends, &ch.prune, &ch.pruning, &ch.foreign} {
			t.Init(p.mode.env.Timers, review)
		}
		e.children = append(e.children, ch)
	}
	return ch
}

// hasRouter reports whether this router is the parent of another on the link.
func (ch *child) hasRouter() bool { return ch.receives.Running() || ch.sends.Running() }

func (ch *child) wantsData() bool {
	return ch.member || ch.border == borderJoin || ch.receives.Running()
}

func (ch *child) sendsData() bool {
	return ch.wantsData() || ch.border == borderJoinOneWay || ch.sends.Running()
}

func (ch *child) isPruned() bool {
	return ch.border == borderPrune || ch.border == borderJoinOneWay || ch.prune.Running() && !ch.pruning.Running()
}

func (ch *child) isMarked() bool {
	return ch.sendsData() || ch.border != 0 || ch.transient.Running() || ch.prune.Running()
}

// isLeaving reports whether CHILD_DEL_TIMER is running.
func (ch *child) isLeaving() bool {
	return ch.pruning.Running() || ch.hasRouter() && max(ch.receives.Remaining(), ch.sends.Remaining()) <= ch.port.mode.childDeletion()
}

// keep restarts DOWNSTREAM_EXPIRE_TIME for a router that has joined or echoed.
func (ch *child) keep(l level) {
	if expiry := ch.port.mode.downstreamExpiry(); l == oneWay {
		ch.sends.Set(expiry)
	} else {
		ch.receives.Set(expiry)
		ch.unprune()
	}
}

func (ch *child) unprune() {
	ch.prune.Stop()
	ch.pruning.Stop()
	ch.pruners = nil
}

// flush removes the routers (section 5.7.1).
func (ch *child) flush() {
	if ch.hasRouter() {
		ch.port.queue(codec.FlushTree, ch.entry.State)
	}
	ch.receives.Stop()
	ch.sends.Stop()
	ch.unprune()
}

func (ch *child) clear() {
	ch.flush()
	ch.member, ch.border = false, 0
	delete(ch.port.border, ch.entry.State)
	ch.transient.Stop()
	ch.foreign.Stop()
}

func (ch *child) recount() {
	c := ch.entry.core
	if ch.counted == ch.hasRouter() {
		return
	}
	if ch.counted = !ch.counted; ch.counted {
		c.parented[ch.port]++
		ch.entry.tell(status.DownstreamJoined, ch.port, ch.router, "its join was acknowledged")
		return
	}
	if c.parented[ch.port]--; c.parented[ch.port] == 0 {
		delete(c.parented, ch.port)
	}
	ch.entry.tell(status.DownstreamLeft, ch.port, ch.router, "it quit, fell silent or was flushed")
}

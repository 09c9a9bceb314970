package cbt

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// A level is how much of the tree a join asks for (section 4.1).
type level uint8

const (
	none level = iota
	oneWay
	bothWays
)

func levelOf(m *codec.Message) level {
	if m.OneWay {
		return oneWay
	}
	return bothWays
}

// A branch is an entry's standing with its parent.
type branch struct {
	// parent is set while the entry is on the tree, by its own join or by less specific state.
	parent netip.Addr
	// held is what the parent has acknowledged of this very state, and asking what it has yet to.
	held, asking level
	// pruned is set while the state is cut out of less specific state at the parent.
	pruned bool

	retransmission timers.Timer
	// due says that a join waits for quietUntil.
	due                   bool
	quietUntil, timeoutAt time.Duration
	failed                bool
}

// steer applies section 4.8: a join or a quit goes on only where no other state sees to it.
func (e *entry) steer(above covering) {
	waits := func(l level) bool { return e.any(func(ch *child) bool { return ch.joins[l] != nil }) }
	wishes := waits(bothWays) || e.any((*child).wantsData)
	data := wishes || append(above, e).needsData()
	flows, attached := above.getsData(), above.parent().IsValid()
	e.pruned = e.pruned && flows

	switch {
	case !e.core.reaches(e.State):
	case data && e.pruned, wishes && (e.held == bothWays || !flows || e.core.crossed()):
		e.ask(bothWays)
	case (waits(oneWay) || e.any((*child).sendsData)) && !attached:
		e.ask(oneWay)
	case data, above.awaitsData() && !flows:
		// A quit would prune what the less specific state needs. The parent lets this one expire.
		e.release()
	case flows && e.any((*child).isMarked):
		e.pruneUpstream()
	case !e.pruned || !e.any((*child).isMarked):
		e.withdraw("no child is left")
	}
	if e.held == none && (attached || e.asking == none) {
		e.parent = above.parent()
	}
}

func (e *entry) ask(l level) {
	switch {
	case e.asking == l:
	case e.held == l:
		e.stopAsking()
	default:
		e.asking, e.held = l, min(e.held, l)
		e.core.port.cancelQuit(e.State)
		e.timeoutAt = e.core.mode.env.Timers.Now() + e.core.mode.joinTimeout()
		e.hurry()
	}
}

func (e *entry) stopAsking() {
	e.asking, e.due, e.failed = none, false, false
	e.retransmission.Stop()
}

// release forgets the entry's own standing, and sends nothing.
func (e *entry) release() {
	e.stopAsking()
	e.held, e.pruned, e.overriding = none, false, netip.Addr{}
	e.echo.Stop()
	e.expiry.Stop()
}

// withdraw takes the entry off the tree, with a quit if the parent may have it (section 5.4.1).
func (e *entry) withdraw(reason string) {
	if e.held != none || e.asking != none {
		e.core.port.quit(e.State)
	}
	e.detach(reason)
}

func (e *entry) detach(reason string) {
	if e.held != none {
		e.tell(status.UpstreamLeft, e.core.port, e.parent, reason)
	}
	e.release()
	e.parent = netip.Addr{}
}

func (e *entry) pruneUpstream() {
	if !e.pruned || e.asking != none {
		e.detach("its children are pruned")
		e.pruned = true
		e.repeatPrune()
	}
}

// repeatPrune keeps the parent from forgetting a prune, which no echo stands for.
func (e *entry) repeatPrune() {
	e.core.port.quit(e.State)
	e.echo.Set(e.core.mode.EchoInterval)
}

func (e *entry) flush() {
	for _, ch := range e.children {
		ch.flush()
	}
}

// lose takes entries off the tree, along with their children unless less specific state
// is still on it (section 5.7.2). Those that are still wanted join again at once.
func (c *core) lose(entries []*entry, reason string) {
	for _, e := range entries {
		if e.detach(reason); !c.above(e.State).parent().IsValid() {
			e.flush()
		}
	}
	for _, e := range entries {
		e.review()
	}
}

// rejoin tells a parent that has restarted what it had. The children stay, since its data plane may never stop.
func (c *core) rejoin(entries []*entry) {
	for _, e := range entries {
		e.release()
	}
	c.settleAll(entries)
}

func (c *core) hearFlush(p *port, from netip.Addr, m *codec.Message, s codec.State) {
	var lost []*entry
	for _, e := range c.within(s) {
		if m.Exempts(e.State) {
			continue
		}
		if ch := e.at(p); ch != nil && ch.upstreamRouter == from {
			shorten(&ch.foreign, 0)
		}
		if p == c.port && e.parent == from {
			lost = append(lost, e)
		}
	}
	c.lose(lost, "the parent flushed the tree")
}

// shorten lowers a timer, and leaves one that is stopped.
func shorten(t *timers.Timer, d time.Duration) {
	if t.Running() {
		t.Lower(d)
	}
}

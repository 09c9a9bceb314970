package election

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/wire"
)

// timerExpired holds the DFT columns of RFC 5015, figure 3.
func (e *Election) timerExpired() {
	switch {
	case e.state == offering && e.count < robustness:
		e.outbid = false
		e.send(wire.Election{Kind: wire.Offer})
		e.timer.Set(e.opLow())
		e.count++
	case e.state == offering && e.self.hasPath() && e.isUnheard():
		e.yield()
	case e.state == offering && e.self.hasPath():
		if !e.lapsed && e.link.Neighbors.Has(e.df.addr) {
			e.ousted = e.df.addr
			e.link.Neighbors.SetDeaf(e.ousted, true)
		}
		e.win("no better offer heard")
		e.sendWinner()
	case e.state == offering && e.yielding.Running():
		e.lose(e.df, "the DF does not hear this router")
	case e.state == offering:
		e.lose(candidate{}, "no router has a path")
	case e.state == won && e.count < robustness:
		e.sendWinner()
		e.timer.Set(e.opLow())
		e.count++
	case e.state == backingOff:
		e.send(wire.Election{Kind: wire.Pass, Target: e.best.addr, TargetMetric: e.best.metric})
		e.lose(e.best, "passed to a better router")
	}
}

// SetMetric holds the figure's columns for a changed metric and a lost path.
func (e *Election) SetMetric(metric wire.Metric) {
	old := e.self
	if e.wanted = metric; e.yielding.Running() {
		metric = protocol.Infinite()
	}
	if metric == old.metric {
		return
	}
	e.self.metric = metric
	if e.IsDF() {
		e.df = e.self
	}
	worse := old.beats(e.self)
	switch {
	case e.IsDF() && !e.self.hasPath():
		e.resign()
	case e.resigned && e.self.hasPath() && e.link.Neighbors.Len() == 0:
		e.winAtOnce("path to the RP regained, and no other router")
	case e.urgent && !old.hasPath():
		e.hasten()
	case e.state == offering && worse:
		e.offerSoon()
	case e.state == lost && e.self.beats(e.df):
		if e.offer("our metric beats the DF's", e.opLow()); !e.df.addr.IsValid() {
			e.hasten()
		}
	case e.state == won && worse:
		e.repeatWinner()
	case e.state == won:
		// The figure is silent. One Winner keeps the others' record of our
		// metric true, and so spares them a hopeless challenge.
		e.sendWinner()
	case e.state == backingOff && e.self.beats(e.best):
		e.win("our metric beats the offer")
		e.sendWinner()
	}
}

// Hurry makes a worse metric known at once, for a circle of DFs shows only by its coming back.
func (e *Election) Hurry() {
	switch e.state {
	case won:
		e.sendWinner()
	case backingOff:
		e.timer.Set(0)
	case offering, lost:
	}
}

// isUnheard reports whether the DF is alive and acting, though it has not answered our Offers.
func (e *Election) isUnheard() bool {
	recently := e.env.Timers.Now()-e.claimed < backoffPeriod
	return e.df.hasPath() && e.df.addr != e.self.addr && !e.lapsed && (recently || e.yieldTime > 0)
}

func (e *Election) yield() {
	const reason = "the DF does not hear this router"
	e.env.Warn("leaving the role of designated forwarder to a neighbour that does not hear this router",
		"rp", e.rp, "interface", e.link.Name, "neighbor", e.df.addr)
	e.yieldTime = min(max(minYield, 2*e.yieldTime), maxYield)
	e.yielding.Set(e.yieldTime)
	e.self.metric = protocol.Infinite()
	e.lose(e.df, reason)
}

// endYield is for when the DF has answered or changed.
func (e *Election) endYield() {
	if e.yieldTime = 0; e.yielding.Running() {
		e.yielding.Set(0)
	}
}

// resign does not wait for OPlow if only one router can answer, since that wait is there
// to keep several from speaking at once.
func (e *Election) resign() {
	const reason = "path to the RP lost"
	wait := e.opLow()
	if e.link.Neighbors.Len() == 1 || e.link.Neighbors.BFD > 0 {
		wait = 0
	}
	e.offer(reason, wait)
	e.setDF(candidate{}, reason)
	e.resigned = true
}

// winAtOnce is for when no router is left that three Offers could draw an answer from.
// The Winner is repeated in their place.
func (e *Election) winAtOnce(reason string) {
	e.win(reason)
	e.sendWinner()
	e.repeatWinner()
}

// hasten shortens the election for a DF that is known to have stopped, on a link that has BFD.
// Such a link is short, and its routers answer within milliseconds.
func (e *Election) hasten() {
	if e.link.Neighbors.BFD == 0 || e.state != offering {
		return
	}
	switch e.urgent = true; {
	case e.outbid || !e.self.hasPath():
	case e.link.Neighbors.Len() == 0:
		e.winAtOnce("no other router is left")
	default:
		e.offer(e.reason, 0)
	}
}

func (e *Election) repeatWinner() {
	e.timer.Set(e.opLow())
	e.count = 0
}

// doubtDF asks whether the DF is still there (section 3.5.2.6). Its record
// stays meanwhile, so a DF that answers loses no Join.
func (e *Election) doubtDF(reason string) {
	if e.state == lost {
		e.offer(reason, e.opLow())
	}
}

// NeighborChanged holds the column "Detect DF Failure", and tells a router
// that may not know who won.
func (e *Election) NeighborChanged(addr netip.Addr, event neighbor.Event) {
	switch {
	case event == neighbor.Down:
		e.neighborDown(addr)
	case event == neighbor.Restarted && addr == e.df.addr:
		e.lapsed = true
		e.doubtDF("the DF restarted")
	case e.state != won:
	case addr == e.ousted:
		e.env.Warn("took over from a designated forwarder that never passed; it may be overloaded",
			"rp", e.rp, "interface", e.link.Name, "neighbor", addr)
		e.ousted = netip.Addr{}
		e.sendWinner()
	case event == neighbor.Up, event == neighbor.Restarted:
		e.sendWinner()
	}
}

func (e *Election) neighborDown(addr netip.Addr) {
	if addr == e.ousted {
		e.ousted = netip.Addr{}
	}
	switch {
	case addr == e.df.addr:
		const reason = "the DF is gone"
		e.doubtDF(reason)
		e.setDF(candidate{}, reason)
		e.hasten()
	case !e.df.addr.IsValid(): // as when the last old router has gone
		e.hasten()
	case e.state == backingOff && addr == e.best.addr:
		e.win("the better router is gone")
		e.sendWinner()
	}
}

// RouteLeft is told of a neighbour that the route to the RP has turned away from. If
// that is the DF, this is the earliest sign of its death (section 3.5.2.6).
func (e *Election) RouteLeft(addr netip.Addr) {
	if addr == e.df.addr {
		e.doubtDF("our route left the DF")
	}
}

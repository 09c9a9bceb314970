package election

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Receive picks the column of RFC 5015, figure 3, by the comparisons of
// section 3.5.3.3.
func (e *Election) Receive(from netip.Addr, m *wire.Election) {
	sender, target := candidate{from, m.Metric}, candidate{m.Target, m.TargetMetric}
	forUs := e.link.Owns(m.Target)
	e.resigned = false
	if from == e.ousted && m.Kind != wire.Winner {
		e.ousted = netip.Addr{}
	}
	// Only a Winner comes unasked.
	if m.Kind != wire.Winner {
		if e.link.Neighbors.SetDeaf(from, false); from == e.df.addr {
			e.claimed = -backoffPeriod
			e.endYield()
		}
	}
	switch m.Kind {
	case wire.Offer:
		e.receiveOffer(sender)
	case wire.Winner:
		if e.self.beats(sender) {
			e.claimed = e.env.Timers.Now()
			e.worseClaim(sender)
		} else {
			e.concede()
			e.lose(sender, "better winner heard")
		}
	case wire.Backoff:
		switch {
		case forUs:
			e.backoffForUs(sender, m.Interval)
		case e.self.beats(target):
			e.worseClaim(sender)
		default:
			e.betterBackoff(sender, m.Interval)
		}
	case wire.Pass:
		switch {
		case forUs:
			e.passForUs(sender, m.TargetMetric)
		case e.self.beats(target):
			e.worseClaim(target)
		default:
			e.betterPass(target)
		}
	}
}

// concede is for a DF that hears a better one. Their Winners may have crossed, and the other would then stop
// too and wait for an answer. On a link with BFD it is told that this router has resigned.
func (e *Election) concede() {
	if e.IsDF() && e.link.Neighbors.BFD > 0 {
		e.link.Send(&wire.Election{Kind: wire.Offer, RP: e.rp, Metric: protocol.Infinite()})
	}
}

func (e *Election) receiveOffer(sender candidate) {
	fromDF := sender.addr == e.df.addr
	e.lapsed = e.lapsed || fromDF
	switch {
	case sender.beats(e.self):
		e.betterOffer(sender)
	case fromDF && !sender.hasPath() && e.self.hasPath() && e.link.Neighbors.Len() == 1:
		e.winAtOnce("the only other router has resigned")
	case e.self.beats(sender):
		e.worseOffer()
	case fromDF:
		e.doubtDF("the DF lost its path")
	default:
		// Neither has a path. Were their addresses to break the tie, each
		// Offer would provoke another for as long as the RP is unreachable.
	}
	if fromDF && !sender.hasPath() && !e.urgent {
		e.hasten()
	}
}

// betterPass is the column "Recv better Pass / Win" for a Pass.
func (e *Election) betterPass(target candidate) {
	e.lose(target, "passed to a better router")
	if !e.link.Neighbors.Has(target.addr) {
		// No neighbour timeout would ever tell us of this DF's death.
		e.doubtDF("passed to an unknown router")
	}
}

// betterBackoff is the column "Recv better Backoff".
func (e *Election) betterBackoff(sender candidate, interval time.Duration) {
	const reason = "better backoff heard"
	if e.state == offering {
		e.offer(reason, interval+e.opLow())
	} else {
		e.lose(sender, reason)
	}
}

// betterOffer is the column "Recv better Offer".
func (e *Election) betterOffer(sender candidate) {
	const reason = "better offer heard"
	switch e.state {
	case offering, lost:
		e.offer(reason, opHigh)
		e.outbid = true
	case won, backingOff:
		e.enter(backingOff, reason)
		e.best = sender
		e.send(wire.Election{Kind: wire.Backoff, Target: sender.addr, TargetMetric: sender.metric, Interval: backoffPeriod})
		e.timer.Set(backoffPeriod)
	}
}

// backoffForUs is the column "Recv Backoff for us".
func (e *Election) backoffForUs(sender candidate, interval time.Duration) {
	const reason = "unexpected backoff"
	if e.state == offering {
		e.offer(reason, interval+e.opLow())
		return
	}
	e.offer(reason, e.opLow())
	e.setDF(sender, reason)
}

// passForUs is the column "Recv Pass for us".
func (e *Election) passForUs(sender candidate, believed wire.Metric) {
	// The figure has Offer accept any Pass, but a router whose path went
	// during the backoff period must not forward.
	if e.state != offering || !e.self.hasPath() {
		const reason = "unexpected pass"
		e.offer(reason, e.opLow())
		e.setDF(sender, reason)
		e.lapsed = true // the sender stopped being DF as it passed
		return
	}
	e.win("passed to us")
	if believed != e.self.metric {
		e.repeatWinner()
	}
}

// worseClaim is the column "Recv Worse Pass / Win / Backoff".
func (e *Election) worseClaim(df candidate) {
	const reason = "the DF has a worse metric"
	if e.state == offering {
		e.offerSoon()
	} else {
		e.offer(reason, e.opLow())
	}
	e.setDF(df, reason)
}

// worseOffer is the column "Recv worse Offer".
func (e *Election) worseOffer() {
	const reason = "worse offer heard"
	switch e.state {
	case offering:
		e.offerSoon()
	case lost:
		e.offer(reason, e.opLow())
	case won:
		e.sendWinner()
	case backingOff:
		e.win(reason)
		e.sendWinner()
	}
}

// DefendRPLink answers a router that holds an election on the RP's own link,
// because its route to the RP leads elsewhere. Left alone it would win, and loop
// every packet that we put on the link. A claim with the best possible metric
// stops it; since that is never answered, two defenders do not set each other off.
func DefendRPLink(env *protocol.Env, l *protocol.Link, rp, from netip.Addr, m *wire.Election) {
	if m.Metric == (wire.Metric{}) {
		return
	}
	env.Warn("a neighbour holds an election on the RP's own link; if this lasts, compare its route to the RP",
		"rp", rp, "interface", l.Name, "neighbor", from)
	l.Neighbors.Reintroduce(offerPeriod / 2)
	l.Send(&wire.Election{Kind: wire.Winner, RP: rp})
}

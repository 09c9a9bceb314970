// Package election chooses the designated forwarder of a link for one RP (RFC 5015, section 3.5).
package election

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// The constants of RFC 5015, section 3.6.
const (
	offerPeriod   = 100 * time.Millisecond
	backoffPeriod = time.Second
	robustness    = 3
	opHigh        = robustness * offerPeriod
)

const (
	// strangerHold is how long a DF is believed in whose Hello has not come.
	strangerHold = 5 * time.Second
	// oustedInterval is that of Winners while an ousted DF may still act as one.
	oustedInterval = time.Second
	// urgentPeriod replaces offerPeriod while a link that has BFD is known to have lost its DF.
	urgentPeriod = offerPeriod / 5
	// A DF that does not hear us is challenged again after minYield, which doubles up to maxYield.
	minYield, maxYield = 2 * time.Second, 32 * time.Second
)

type state string

// The states of RFC 5015, section 3.5.3.1.
const (
	offering   state = "offer"
	lost       state = "lose"
	won        state = "win"
	backingOff state = "backoff"
)

// An Election picks the designated forwarder (DF) of one link for one RP. This
// file holds its state and actions; figure 3 is in messages.go and
// events.go.
type Election struct {
	env  *protocol.Env
	link *protocol.Link
	rp   netip.Addr

	state  state
	reason string
	self   candidate
	df     candidate    // the acting DF
	best   candidate    // who gets the Pass
	timer  timers.Timer // DFT
	count  int          // MC

	// resigned lasts from the loss of our path as DF until there is a DF again, or any
	// other router is heard.
	resigned bool
	// outbid lasts from a better Offer to our next, or to the end of the state.
	outbid bool
	// urgent lasts from hasten to the end of the state.
	urgent bool

	announce timers.Timer // section 3.5.6
	// silence runs in Lose. A loser that missed all the Offers of a resigning
	// DF would otherwise believe in it for ever, and leave the link with none.
	silence timers.Timer
	// ousted is the DF that we replaced without its Pass (section 3.5.5).
	ousted netip.Addr
	// claimed is when a worse router was last heard to act as DF. One that does not answer
	// the Offers which that draws does not hear us, and would not stop if we won. So we
	// offer nothing while yielding runs, though wanted is our metric.
	claimed   time.Duration
	yielding  timers.Timer
	yieldTime time.Duration
	wanted    wire.Metric
	// lapsed is set when the acting DF was heard to offer, for then it has
	// stopped being DF and dropped our Joins. If it wins again the DF does
	// not change, yet rejoin is set because the Joins must be repeated.
	lapsed, rejoin bool
}

// New starts an election. It calls settle after each of its own timers;
// whoever calls its methods settles likewise.
func New(env *protocol.Env, link *protocol.Link, rp netip.Addr, metric wire.Metric, settle func()) *Election {
	e := &Election{env: env, link: link, rp: rp, self: candidate{link.Addr, metric}, wanted: metric, claimed: -backoffPeriod}
	e.timer.InitPriority(env.Timers, func() {
		e.timerExpired()
		settle()
	})
	e.yielding.InitPriority(env.Timers, func() {
		e.SetMetric(e.wanted)
		settle()
	})
	e.announce.InitPriority(env.Timers, e.sendWinner)
	e.silence.InitPriority(env.Timers, func() { e.doubtDF("the DF is silent") })
	e.offer("election started", e.opLow())
	return e
}

// Stop must be called before the election is discarded.
func (e *Election) Stop() {
	e.timer.Stop()
	e.announce.Stop()
	e.silence.Stop()
	e.yielding.Stop()
}

// IsDF is the macro I_am_DF.
func (e *Election) IsDF() bool { return e.state == won || e.state == backingOff }

func (e *Election) opLow() time.Duration {
	if e.urgent {
		return e.env.Dice.Between(urgentPeriod/2, urgentPeriod)
	}
	return e.env.Dice.Between(offerPeriod/2, offerPeriod)
}

func (e *Election) enter(s state, reason string) {
	if s == e.state {
		return
	}
	e.state, e.reason, e.outbid, e.urgent = s, reason, false, false
	e.announce.Stop()
	e.silence.Stop()
	if !e.IsDF() {
		e.ousted = netip.Addr{}
	}
	e.env.Log.Debug("election state changed", "rp", e.rp, "interface", e.link.Name, "state", s, "reason", reason)
}

// offer enters Offer and sends the first of a new series after the wait.
func (e *Election) offer(reason string, wait time.Duration) {
	e.enter(offering, reason)
	e.timer.Set(wait)
	e.count = 0
}

// offerSoon is the figure's "DFT ?= OPlow; MC = 0".
func (e *Election) offerSoon() {
	e.timer.Lower(e.opLow())
	e.count = 0
}

func (e *Election) win(reason string) {
	e.enter(won, reason)
	e.timer.Stop()
	e.announce.Set(e.link.HelloInterval)
	e.setDF(e.self, reason)
}

func (e *Election) lose(df candidate, reason string) {
	e.enter(lost, reason)
	e.timer.Stop()
	e.setDF(df, reason)
	if hold := e.link.Neighbors.Hello(df.addr).HoldTime; hold > 0 {
		// Twice, so that a DF that is dead times out as a neighbour first.
		e.silence.Set(2 * hold)
	} else if df.addr.IsValid() {
		e.silence.Set(strangerHold)
	}
}

func (e *Election) setDF(df candidate, reason string) {
	if df.addr != e.df.addr {
		e.reason = reason
		e.env.Log.Info("designated forwarder changed", "rp", e.rp, "interface", e.link.Name, "df", df.addr, "reason", reason)
		e.env.Tell(status.Event{Kind: status.DFChanged, Interface: e.link.Name, Root: e.rp, Peer: df.addr, Reason: reason})
	} else if e.lapsed {
		e.rejoin = true
	}
	if df.addr != e.df.addr || e.lapsed {
		e.endYield()
	}
	e.df, e.lapsed, e.resigned = df, false, e.resigned && !df.addr.IsValid()
}

func (e *Election) sendWinner() {
	if e.announce.Set(e.link.HelloInterval); e.ousted.IsValid() {
		e.announce.Lower(oustedInterval)
	}
	e.send(wire.Election{Kind: wire.Winner})
}

// send puts a Hello before the message unless one has just gone. A router that
// missed our Hellos would ignore the election and make itself a second DF, so
// they have to be repeated as often as the messages that they vouch for.
func (e *Election) send(m wire.Election) {
	m.RP, m.Metric = e.rp, e.self.metric
	e.link.Neighbors.Reintroduce(offerPeriod / 2)
	e.link.Send(&m)
}

// DF is the acting forwarder, or the zero Addr.
func (e *Election) DF() netip.Addr { return e.df.addr }

// MustRejoin reports, once, that the DF has won again after it had dropped our Joins.
func (e *Election) MustRejoin() (must bool) {
	must, e.rejoin = e.rejoin, false
	return must
}

// Reclaim repeats the Winner, if this router is that.
func (e *Election) Reclaim() {
	if e.state == won {
		e.sendWinner()
	}
}

// Status describes the election.
func (e *Election) Status() status.Election {
	return status.Election{
		RP: e.rp, Interface: e.link.Name, State: string(e.state), Reason: e.reason, Outbid: e.outbid,
		DF: e.df.addr, DFMetric: e.df.status(), Metric: e.self.status(), Deaf: e.yielding.Running(),
	}
}

// A candidate is a router on a link and its distance to the RP. The zero
// candidate is nobody.
type candidate struct {
	addr   netip.Addr
	metric wire.Metric
}

func (c candidate) hasPath() bool {
	return c.addr.IsValid() && !protocol.IsInfinite(c.metric)
}

// beats compares as an Assert does (RFC 7761, section 4.6.3): by preference,
// then metric, then the higher address. A router with no path beats nobody.
func (c candidate) beats(other candidate) bool {
	if !c.hasPath() || !other.hasPath() {
		return c.hasPath()
	}
	return cmp.Or(protocol.CompareMetrics(c.metric, other.metric), other.addr.Compare(c.addr)) < 0
}

func (c candidate) status() *status.Metric {
	if !c.hasPath() {
		return nil
	}
	return new(status.Metric(c.metric))
}

// Package mcast is Phloem's protocol engine: multicast routing and IGMP as a state machine,
// with no sockets, goroutines or clock.
//
// Its owner advances the time, reports interfaces, routes, packets and upcalls,
// and then calls Flush to learn what to install, what to send and when to come back.
package mcast

import (
	"cmp"
	"errors"
	"log/slog"
	"net/netip"
	"time"

	"github.com/gaissmai/bart"

	"github.com/phloem-router/phloem/internal/ratelog"
	"github.com/phloem-router/phloem/internal/recent"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/bsr"
	"github.com/phloem-router/phloem/mcast/internal/dice"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/quota"
	"github.com/phloem-router/phloem/mcast/internal/register"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// An Engine is one router's protocol state. It is not safe for concurrent use.
type Engine struct {
	env    mode.Env
	modes  []mode.Mode // in the order of Modes
	byName map[string]mode.Mode
	spoken []spoken
	peers  []mode.Peer
	links  map[int]*link

	config Config // what is in force

	static    []rpmap.Mapping
	flavors   *rpmap.Flavors
	ssmMaps   *bart.Table[[]netip.Addr]
	learned   []rpmap.Learned            // as the BSR has them
	supplied  map[string][]rpmap.Learned // by the mode whose own bootstrap has them
	bootstrap *bsr.Router
	learning  bool          // whether a BSR has ever supplied ranges
	settlesAt time.Duration // see unsettle

	packets  []Packet
	data     []Datagram
	joining  []*link // links with Joins or Prunes to send
	messages uint64  // Join/Prune messages received
	counters map[counter]uint64
	meter    *quota.Meter
	passes   passes
	routed   routedSenders

	registrants register.Registrants

	observer func(status.Event)
	refusals recent.Log[request, refusal]
	loops    recent.Log[loopKey, loop]
	handled  recent.Log[channel, handling]
	mappings []wire.Mapping // for Hellos

	restart restart
	// registered holds until when each source counts as having passed the filter on who may register.
	registered recent.Log[netip.Addr, time.Duration]
}

// A Packet is a control message with the parts of its IP header that matter.
type Packet struct {
	// Interface is zero on a unicast packet to be sent. The system then routes
	// it, fragments it if need be, and chooses its TTL and any missing Source.
	Interface   int
	Source      netip.Addr
	Destination netip.Addr
	// Protocol is wire.ProtocolPIM, wire.ProtocolIGMP or one of Engine.Protocols. IGMP
	// is to be sent with the Router Alert option, for which the engine leaves room.
	Protocol int
	TTL      int
	TOS      uint8
	Payload  []byte
	// MAC is the Ethernet address from which a Hello was received, or zero.
	MAC [6]byte
}

// A Datagram is a data packet that the engine forwards itself.
type Datagram struct {
	// Packet is a whole IPv4 datagram, to be sent as it is.
	Packet []byte
	Out    []int
}

// Output is what the engine asks of its owner, in this order.
type Output struct {
	// FIB must be in effect before Packets leave: a router that passes on the
	// role of forwarder has to have stopped forwarding.
	FIB     fib.Changes
	Data    []Datagram
	Packets []Packet
	// Deadline is when to call Advance next, on the clock that Advance is
	// given. It is Never if no timer is running.
	Deadline time.Duration
}

// Never is later than any deadline.
const Never time.Duration = 1<<63 - 1

// New returns an engine with no interfaces, whose clock reads zero.
func New(c Config) (*Engine, error) {
	if c.RIB == nil {
		return nil, errors.New("the engine needs a RIB")
	}
	if err := c.check(); err != nil {
		return nil, err
	}
	e := &Engine{byName: map[string]mode.Mode{}, links: map[int]*link{}, counters: map[counter]uint64{}, supplied: map[string][]rpmap.Learned{}}
	queue, log := &timers.Queue{}, cmp.Or(c.Log, slog.New(slog.DiscardHandler))
	e.env = mode.Env{
		Timers:    queue,
		Dice:      dice.New(c.Seed),
		FIB:       &mode.Journal{},
		Log:       ratelog.Bounded(log, queue.Now),
		Tell:      e.tell,
		Warn:      ratelog.New(log, queue.Now).Warn,
		Ranges:    rpmap.New(nil, nil),
		Unsettled: func() bool { return queue.Now() < e.settlesAt },
		Owns:      e.owns,
		Shares:    e.shares,
		Routable:  e.routableAddress,
		Unicast:   e.unicast,
		Transmit:  e.transmit,
		Note:      e.noteAnswer,
		Learn:     e.supply,
		Emit:      e.emit,
		HandOn:    e.handOn,

		WouldRegister:    e.wouldRegister,
		MayRegister:      e.mayRegister,
		GrantPass:        func(tree fib.TreeID) { e.passes.granted = tree },
		RetrySourceJoins: e.retrySourceJoins,
		RPF: &rpf.Tracker{
			Subscribe:   func(addr netip.Addr) rpf.Route { return c.RIB.Watch(addr).hops() },
			Unsubscribe: c.RIB.Unwatch,
			Rate:        e.rateHop,
			OnLink:      func(index int, addr netip.Addr) bool { return e.links[index].IsLocal(addr) },
			Attached:    e.routed.linkOf,
			Changed:     e.pathChanged,
		},
	}
	e.passes = passes{env: &e.env, open: map[fib.Pass]*pass{}}
	e.routed.init(e, c.RIB)
	e.env.Quota.Init(e.env.Warn)
	e.meter = quota.NewMeter(&e.env.Quota.ControlRate, dice.New(^c.Seed).Uint64())
	e.configure(c)
	for _, name := range Modes() {
		m := registry()[name](e)
		e.byName[name], e.modes = m, append(e.modes, m)
		e.enlist(m)
	}
	e.remap(nil)
	e.bootstrap = bsr.New(&e.env, e.candidacies())
	return e, nil
}

// Advance moves the clock, which counts from New, and runs the timers that are
// due. Call it before reporting an event. The clock never moves back.
func (e *Engine) Advance(now time.Duration) { e.env.Timers.Advance(now) }

// Flush returns everything that has come of the calls since the last Flush.
// The more events precede it, the fuller its Join/Prune messages are.
func (e *Engine) Flush() Output {
	e.Advance(e.env.Timers.Now()) // timers that were set to zero
	for _, l := range e.joining {
		l.sendJoins(l.Joins.Drain(l.Room))
	}
	out := Output{FIB: e.env.FIB.Drain(), Data: e.data, Packets: e.packets, Deadline: Never}
	e.packets, e.data, e.joining = nil, nil, nil
	if next, ok := e.env.Timers.Next(); ok {
		out.Deadline = next
	}
	return out
}

// Trusted is how much longer every neighbour will hold this router to be alive
// if it falls silent now, or Never if it can have no neighbours. Forwarding
// must stop before then, since they will go on to elect another forwarder.
func (e *Engine) Trusted() time.Duration {
	shortest := Never
	for _, l := range e.links {
		if !l.Loopback {
			shortest = min(shortest, l.Neighbors.Trusted())
		}
	}
	for _, p := range e.peers {
		shortest = min(shortest, p.Trusted())
	}
	return shortest
}

// RelearningTime is how long an engine that started now in this one's place would
// need to hear again all that neighbours and hosts have asked for. If this one has
// been restored or asked for its RestartState, that one is taken to have the state.
func (e *Engine) RelearningTime() time.Duration {
	// Phloem neighbours answer a Hello, elect, and only then repeat some of their Joins. Any other
	// counts its wait from our first Hello.
	const electing, greeting = time.Second, 200 * time.Millisecond
	var longest time.Duration
	for _, l := range e.links {
		if !l.Loopback {
			phloem, others := l.Joins.RejoinTimes()
			longest = max(longest, phloem+electing, others+greeting, l.Members.LearningTime(e.restart.complete)+electing/2)
		}
	}
	for _, p := range e.peers {
		longest = max(longest, p.RelearningTime())
	}
	return longest
}

// Stop removes every interface. The next Flush ends all forwarding, leaves the
// trees and says goodbye, after which the engine is of no further use.
func (e *Engine) Stop() {
	e.bootstrap.Stop()
	for _, p := range e.peers {
		p.Stop()
	}
	for _, l := range e.sortedLinks() {
		e.RemoveInterface(l.Index)
	}
	e.static = nil
	clear(e.supplied)
	e.passes.revokeAll()
	e.remap(nil)
	e.routed.review.Stop()
	e.env.RPF.Stop()
}

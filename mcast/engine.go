// Package mcast is Phloem's protocol engine: PIM and IGMP as a state machine,
// with no sockets, goroutines or clock.
//
// Its owner advances the time, reports interfaces, routes and packets, and then
// calls Flush to learn what to install, what to send and when to come back.
package mcast

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/ratelog"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/dice"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// An Engine is one router's protocol state. It is not safe for concurrent use.
type Engine struct {
	env    mode.Env
	ranges *rpmap.Map
	modes  []mode.Mode // in the order of Modes
	byName map[string]mode.Mode
	links  map[int]*link

	packets  []Packet
	joining  []*link // links with Joins or Prunes to send
	counters map[counter]uint64
}

// A Packet is a PIM or IGMP message with the parts of its IP header that matter.
type Packet struct {
	Interface   int
	Source      netip.Addr
	Destination netip.Addr
	// Protocol is wire.ProtocolPIM or wire.ProtocolIGMP. IGMP is to be sent
	// with the Router Alert option, for which the engine leaves room.
	Protocol int
	TTL      int
	Payload  []byte
}

// Output is what the engine asks of its owner.
type Output struct {
	// FIB must be in effect before Packets leave: a router that passes on the
	// role of forwarder has to have stopped forwarding.
	FIB     fib.Changes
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
	mappings := make([]rpmap.Mapping, len(c.Ranges))
	for i, r := range c.Ranges {
		if err := r.check(); err != nil {
			return nil, fmt.Errorf("range %s: %w", r.Groups, err)
		}
		mappings[i] = rpmap.Mapping{Range: r.Groups.Masked(), Mode: r.Mode, RP: r.RP}
	}

	e := &Engine{
		ranges:   rpmap.New(mappings, nil),
		byName:   map[string]mode.Mode{},
		links:    map[int]*link{},
		counters: map[counter]uint64{},
	}
	queue, log := &timers.Queue{}, cmp.Or(c.Log, slog.New(slog.DiscardHandler))
	e.env = mode.Env{
		Timers: queue,
		Dice:   dice.New(c.Seed),
		FIB:    &mode.Journal{},
		Log:    log,
		Warn:   ratelog.New(log, queue.Now).Warn,
		RPF: &rpf.Tracker{
			Subscribe:   func(addr netip.Addr) rpf.Route { return c.RIB.Watch(addr).hops() },
			Unsubscribe: c.RIB.Unwatch,
			Rate:        e.rateHop,
			Changed:     e.pathChanged,
		},
	}
	for _, name := range Modes() {
		e.byName[name] = registry()[name](&e.env)
		e.modes = append(e.modes, e.byName[name])
	}
	for _, m := range e.ranges.Active() {
		if m.Mode == rpmap.SSM {
			e.env.FIB.SetEntry(fib.Key{Group: m.Range}, &fib.Entry{})
		} else {
			e.byName[m.Mode].AddRange(m)
		}
	}
	return e, nil
}

// modeOf finds who routes a group. The mode is nil if nobody does.
func (e *Engine) modeOf(group netip.Addr) (mode.Mode, rpmap.Mapping) {
	m, _ := e.ranges.Lookup(group)
	return e.byName[m.Mode], m
}

// Advance moves the clock, which counts from New, and runs the timers that are
// due. Call it before reporting an event. The clock never moves back.
func (e *Engine) Advance(now time.Duration) { e.env.Timers.Advance(now) }

// Flush returns everything that has come of the calls since the last Flush.
// The more events precede it, the fuller its Join/Prune messages are.
func (e *Engine) Flush() Output {
	e.Advance(e.env.Timers.Now()) // timers that were set to zero
	for _, l := range e.joining {
		l.sendJoins()
	}
	out := Output{FIB: e.env.FIB.Drain(), Packets: e.packets, Deadline: Never}
	e.packets, e.joining = nil, nil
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
	return shortest
}

// Stop removes every interface. The next Flush ends all forwarding, leaves the
// trees and says goodbye, after which the engine is of no further use.
func (e *Engine) Stop() {
	for _, l := range e.sortedLinks() {
		e.RemoveInterface(l.Index)
	}
	e.env.RPF.Stop()
}

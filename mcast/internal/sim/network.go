// Package sim runs real engines in a simulated network, on virtual time.
//
// Links delay, reorder and lose control packets, hosts speak IGMP or MLD, unicast routing
// converges router by router, and data is forwarded by the reference forwarder
// from the entries that the engines installed. Everything follows from a seed.
package sim

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/dice"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A Network is routers and hosts on links.
type Network struct {
	// Ranges, Sparse and Settings are given to each router as it starts.
	Sparse   mcast.Sparse
	Ranges   []mcast.Range
	Settings mcast.Settings
	// Convergence is the longest that a router takes to learn of a change in
	// the topology.
	Convergence time.Duration
	// Loss is the chance that one receiver misses a control packet.
	Loss float64
	// Delay is the most by which one receiver gets a control packet late. They
	// keep their order unless Reorder is set.
	Delay   time.Duration
	Reorder bool
	// LetLoop forwards what the loop breaker would drop, to judge the protocols alone.
	LetLoop bool
	// ExtendedNextHops has the routes of an IPv4 network name their next hops by IPv6 link-local addresses.
	ExtendedNextHops bool
	// Counts has the data planes count by entry and by flow, for Explain.
	Counts bool
	// Tamper, if set, may change what an engine asks for before it is done.
	Tamper func(*Router, *mcast.Output)
	// Block, if set, names further packets that a router is to miss.
	Block func(s Sent, to *Router) bool
	// Trace lists the control packets sent so far. Tests may clear it.
	Trace []Sent
	// Listen, if set, is given each control packet in place of Trace.
	Listen func(Sent)
	// Tap, if set, sees every frame of a stream.
	Tap func(Frame)

	Routers []*Router
	Hosts   []*Host
	Links   []*Link

	family   family.Family
	clock    timers.Queue
	dice     dice.Dice
	routes   map[netip.Addr]map[*Router]mcast.Route // until the topology changes
	streamed []streamed                             // by the packet's number
	hellos   map[string]wire.Message                // by payload
	streams  []*Stream
	spare    []*event
	// out and frames are scratch space for one packet.
	out    []int
	frames []Frame
	// sent counts the control packets of the present minute.
	sent   int
	minute time.Duration
}

// New returns an empty network.
func New(seed uint64) *Network {
	return &Network{
		Settings: mcast.DefaultSettings(), Convergence: 200 * time.Millisecond,
		dice: dice.New(seed), routes: map[netip.Addr]map[*Router]mcast.Route{}, hellos: map[string]wire.Message{},
	}
}

// Now is the virtual time.
func (n *Network) Now() time.Duration { return n.clock.Now() }

// Run lets virtual time pass.
func (n *Network) Run(d time.Duration) {
	end := n.Now() + d
	for next, ok := n.clock.Next(); ok && next <= end; next, ok = n.clock.Next() {
		n.clock.Advance(next)
	}
	n.clock.Advance(end)
}

// An event is a call that is due later. Most of the work of a simulation would otherwise be to make timers.
type event struct {
	timer timers.Timer
	call  func()
}

func (n *Network) after(d time.Duration, call func()) {
	if len(n.spare) == 0 {
		e := &event{}
		e.timer.Init(&n.clock, func() {
			e.call()
			n.spare = append(n.spare, e)
		})
		n.spare = append(n.spare, e)
	}
	last := len(n.spare) - 1
	e := n.spare[last]
	n.spare, e.call = n.spare[:last], call
	e.timer.Set(d)
}

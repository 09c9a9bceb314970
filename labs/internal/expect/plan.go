// Package expect reads a lab's expect.yml: what is done to the lab, step by
// step, and what must hold. Every name in a Plan exists in the topology.
package expect

import (
	"net/netip"
	"strings"
	"time"

	"github.com/phloem-router/phloem/labs/internal/ipcmd"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// A Plan is one expect.yml.
type Plan struct {
	Summary string
	Steps   []Step
	// Lasting names the faults that the steps do not undo. A plan with any
	// cannot be run twice on the same deployment.
	Lasting []string
}

// A Step does its action, waits until all of Wait holds at once, and then
// judges Expect a single time. Any of the three may be missing.
type Step struct {
	Name    string
	Place   string
	Action  Action
	Wait    []Condition
	Expect  []Condition
	Timeout time.Duration
}

// An Action is a Join, Leave, Send, Exec or End. Its String describes it.
type Action interface{ String() string }

// Join makes hosts members of a group.
type Join struct {
	Hosts []string
	Group netip.Addr
}

// Leave ends a Join.
type Leave Join

// Send sends Count packets from each of Sources addresses on each host.
type Send struct {
	From  []string
	Group netip.Addr
	// To must receive every packet once, and other members none.
	To      []string
	Count   int
	Sources int
	// Rate is in packets a second from each host.
	Rate  int
	Allow Allowance
	// During runs after the first Count packets, while the stream goes on.
	// Count more follow it. None of the first or the last Count may be lost.
	During []Step
}

// An Allowance bounds the faults between one sender and one receiver.
type Allowance struct {
	Lost, Duplicates int
	Reason           string
}

// Exec changes a node's addresses, routes or links.
type Exec struct {
	Node    string
	Command ipcmd.Command
}

// End ends a router, with SIGKILL or else with SIGTERM.
type End struct {
	Router string
	Kill   bool
}

// A Condition is one of the types below.
type Condition interface {
	// Kind is the condition's key in the file.
	Kind() string
}

// BGP holds if the routers' sessions, or those with Neighbor, are in one state.
type BGP struct {
	At          []string
	Neighbor    netip.Addr
	Established bool
}

// Neighbors holds if each router has so many PIM neighbours.
type Neighbors struct {
	At    []string
	Count int
}

// RPF holds if each router has a path to Address. The other fields narrow it
// unless they are zero.
type RPF struct {
	At        []string
	Address   netip.Addr
	Interface string
	NextHop   netip.Addr
	Prefix    netip.Prefix
}

// DF holds if each of Winners is the designated forwarder of its link in the
// eyes of all routers there, and each of RPLink is on the RP's own link.
type DF struct {
	RP              netip.Addr
	Winners, RPLink []topology.Endpoint
}

// Entry holds if each router has a forwarding entry for the group itself.
type Entry struct {
	At    []string
	Group netip.Addr
	// Out is sorted, and nil if any will do.
	Out []string
}

// NoEntry holds if none of the routers has an entry for the group itself.
type NoEntry struct {
	At    []string
	Group netip.Addr
}

// Entries holds if each router has so many forwarding entries of all kinds.
type Entries struct {
	At    []string
	Count int
}

// Silence holds if no routable multicast data passed Link during the step.
type Silence struct{ Link topology.Endpoint }

// Messages holds if these PIM messages passed Link during the step, in this
// order. Others may come between them.
type Messages struct {
	Link    topology.Endpoint
	InOrder []Message
}

// A Message is a type of PIM message from one router, or from any.
type Message struct{ Type, From string }

// Kind returns "bgp".
func (BGP) Kind() string { return "bgp" }

// Kind returns "neighbors".
func (Neighbors) Kind() string { return "neighbors" }

// Kind returns "rpf".
func (RPF) Kind() string { return "rpf" }

// Kind returns "df".
func (DF) Kind() string { return "df" }

// Kind returns "entry".
func (Entry) Kind() string { return "entry" }

// Kind returns "no-entry".
func (NoEntry) Kind() string { return "no-entry" }

// Kind returns "entries".
func (Entries) Kind() string { return "entries" }

// Kind returns "silence".
func (Silence) Kind() string { return "silence" }

// Kind returns "messages".
func (Messages) Kind() string { return "messages" }

func (a Join) String() string {
	return "Join " + a.Group.String() + " on " + strings.Join(a.Hosts, ", ")
}
func (a Leave) String() string {
	return "Leave " + a.Group.String() + " on " + strings.Join(a.Hosts, ", ")
}
func (a Send) String() string {
	return "Send to " + a.Group.String() + " from " + strings.Join(a.From, ", ")
}
func (a Exec) String() string { return "On " + a.Node + ": " + a.Command.String() }

func (a End) String() string {
	if a.Kill {
		return "Kill " + a.Router
	}
	return "Stop " + a.Router
}

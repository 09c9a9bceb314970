// Package expect reads a lab's expect.yml: what is done to the lab, step by
// step, and what must hold. Every name in a Plan exists in the topology.
package expect

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/words"
	"github.com/phloem-router/phloem/labs/internal/ipcmd"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// A Plan is one expect.yml.
type Plan struct {
	Summary string
	Steps   []Step
	// Compare asks for a table of what each part costs.
	Compare bool
	// Lasting names the faults that the steps do not undo. A plan with any
	// cannot be run twice on the same deployment.
	Lasting []string
}

// Parts lists the names of the plan's parts, in the order of their first steps.
func (p *Plan) Parts() []string {
	var parts []string
	for _, s := range p.Steps {
		if s.Part != "" && !slices.Contains(parts, s.Part) {
			parts = append(parts, s.Part)
		}
	}
	return parts
}

// StepsFor counts the steps that bear on a part: its own, and those of no part.
func (p *Plan) StepsFor(part string) int {
	var n int
	for _, s := range p.Steps {
		if s.Part == part || s.Part == "" {
			n++
		}
	}
	return n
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
	// VRF is the one in which the routers are asked, or empty for that of the step around it, or else the default one.
	VRF string
	// Part names the steps that stand or fall together. The steps of other parts
	// go on after a failure in it.
	Part string
	// Trace lists the interfaces for which the report tells how they sent the
	// packets of a Send.
	Trace []topology.Endpoint
}

// Taps lists the links on which the step listens.
func (s Step) Taps() []topology.Endpoint {
	links := slices.Clone(s.Trace)
	for _, c := range slices.Concat(s.Wait, s.Expect) {
		if heard, ok := c.Claim.(interface{ link() topology.Endpoint }); ok {
			links = append(links, heard.link())
		}
	}
	return links
}

// An Action is a Join, Leave, Request, Send, Exec, End or Replace. Its String describes it.
type Action interface{ String() string }

// Join makes hosts members of a group.
type Join struct {
	Hosts []string
	Group netip.Addr
	// Source is the one host that they want to hear, or "" for any.
	Source string
}

// Leave ends a Join.
type Leave Join

// A Request has hosts name a group's sources by another protocol than IGMP.
type Request struct {
	Protocol string
	Hosts    []string
	Group    netip.Addr
	// Sources are hosts.
	Sources []string
	protocol.Asker
}

func (a Request) String() string {
	return "Ask by " + a.Protocol + " for " + Join{a.Hosts, a.Group, strings.Join(a.Sources, ", ")}.what()
}

// Send sends Count packets from each of Sources addresses on each host, to each group.
type Send struct {
	From []string
	// Groups each get the whole stream, side by side.
	Groups []netip.Addr
	// To must receive every packet once, and other members none.
	To []string
	// Only narrows To: a host that is a key must hear just these senders.
	Only    map[string][]string
	Count   int
	Sources int
	// Size is the length of each UDP payload.
	Size int
	// TTL is also the hop limit. Zero stands for the default of test traffic.
	TTL int
	// Rate is in packets a second from each host to each group.
	Rate  int
	Allow Allowance
	// Ping adds an echo request from each sender to each of its receivers, for each packet and family.
	Ping bool
	// WarmUp, unless zero, limits the time for which uncounted packets go ahead, until they arrive.
	WarmUp time.Duration
	// Tree is the wait for the routers' state, in which nothing is sent.
	Tree TreeWait
	// During runs after the first Count packets, while the stream goes on.
	// Count more follow it. None of the first or the last Count may be lost.
	During []Step
}

// Wanted reports whether one host must receive what another sends.
func (a Send) Wanted(from, to string) bool {
	only, narrowed := a.Only[to]
	return from != to && slices.Contains(a.To, to) && (!narrowed || slices.Contains(only, from))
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

// Replace stops a router, and moves its links to another that has had none.
type Replace struct{ Router, With string }

func (a Replace) String() string { return "Replace " + a.Router + " with " + a.With }

func (a Join) String() string  { return "Join " + a.what() }
func (a Leave) String() string { return "Leave " + Join(a).what() }

func (a Join) what() string { return channel(a.Group, a.Source) + " on " + strings.Join(a.Hosts, ", ") }

func channel(group netip.Addr, source string) string {
	if source == "" {
		return group.String()
	}
	return group.String() + " from " + source
}

func (a Send) String() string {
	return "Send to " + strings.Join(words.Of(a.Groups), ", ") + " from " + strings.Join(a.From, ", ")
}

func (a Exec) String() string { return "On " + a.Node + ": " + a.Command.String() }

func (a End) String() string {
	if a.Kill {
		return "Kill " + a.Router
	}
	return "Stop " + a.Router
}

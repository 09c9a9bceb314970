// Package mcast is Phloem's protocol engine: multicast routing, IGMP and MLD as a state machine,
// with no sockets, goroutines or clock.
//
// Its owner advances the time, reports interfaces, routes, packets and upcalls,
// and then calls Flush to learn what to install, what to send and when to come back.
package mcast

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/instance"
)

// An Engine is one router's protocol state. It is not safe for concurrent use.
type Engine struct{ *engine }

// engine is behind a pointer so that an Engine can be compared.
type engine struct {
	// instances are by family. IPv6 has none until it is first switched on.
	instances []*instance.Instance
	ipv6      bool
	shared    instance.Shared
	rib       RIB

	interfaces map[int]splitInterface
	networks   networks
}

// A Packet is a control message with the parts of its IP header that matter.
type Packet struct {
	// Interface is zero on a unicast packet to be sent. The system then routes
	// it, fragments it if need be, and chooses any missing TTL or Source. An IPv6 packet
	// always has a Source and must be sent from it, since the checksum in Payload covers that.
	Interface   int
	Source      netip.Addr
	Destination netip.Addr
	// Protocol is wire.ProtocolPIM, wire.ProtocolIGMP, wire.ProtocolICMPv6 for MLD, or one of
	// Engine.Protocols. IGMP and MLD are to be sent with the Router Alert option, for which the engine leaves room.
	Protocol int
	TTL      int
	TOS      uint8
	Payload  []byte
	// MAC is the Ethernet address from which a Hello was received, or zero.
	MAC [6]byte
	// NoRouterAlert is set on an MLD message that was received without that option.
	NoRouterAlert bool
}

// A Datagram is a data packet that the engine forwards itself.
type Datagram struct {
	// Packet is a whole IP datagram, to be sent as it is.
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
	// given. It is Never if no timer is running, and the present time while large work is unfinished.
	Deadline time.Duration
}

// Never is later than any deadline.
const Never time.Duration = 1<<63 - 1

// A Protocol is an IPv4 protocol that a mode uses beside PIM and IGMP.
type Protocol struct {
	Number int
	// Name is that of its counters.
	Name string
	// Group is to be joined on every link, unless it is the zero Addr.
	Group netip.Addr
	// Port is set for one in UDP, whose Payload includes that header. It needs only the datagrams
	// for that port of Group and SecondGroup, which is to be joined too.
	Port        uint16
	SecondGroup netip.Addr
}

// New returns an engine with no interfaces, whose clock reads zero.
func New(c Config) (*Engine, error) {
	if c.RIB == nil {
		return nil, errors.New("the engine needs a RIB")
	}
	e := &Engine{&engine{rib: c.RIB, interfaces: map[int]splitInterface{}, networks: networks{}}}
	e.shared.Init(c.Seed, cmp.Or(c.Log, slog.New(slog.DiscardHandler)))
	if err := e.Reconfigure(c); err != nil {
		return nil, err
	}
	return e, nil
}

// Reconfigure applies another configuration, and disturbs only the groups that the
// difference concerns. It ignores RIB, Seed and Log. After an error nothing has changed.
func (e *Engine) Reconfigure(c Config) error {
	configs, err := c.complete()
	if err == nil {
		e.configure(configs, c.IPv6)
	}
	return err
}

// SetInterface reports that an interface is up, or has changed while up. A new
// primary address restarts PIM on it. New settings take effect with no restart.
func (e *Engine) SetInterface(i Interface) error {
	split, err := i.complete()
	if err != nil {
		return fmt.Errorf("interface %q: %w", i.Name, err)
	}
	e.interfaces[i.Index] = split
	for f := range family.Count {
		e.passInterface(f, i.Index)
	}
	return nil
}

// RemoveInterface reports that an interface is down or gone. The engine says
// goodbye on it in case it still carries packets.
func (e *Engine) RemoveInterface(index int) {
	delete(e.interfaces, index)
	for _, in := range e.instances {
		in.RemoveInterface(index)
	}
}

// Protocols lists those whose packets the present configuration needs Receive to get.
func (e *Engine) Protocols() (wanted []Protocol) {
	for _, p := range e.instances[family.IPv4].IPProtocols() {
		wanted = append(wanted, Protocol{p.Number, p.Name, p.Group, p.Port, p.SecondGroup})
	}
	return wanted
}

// Receive handles a packet from the network. One that is malformed or out of
// place is counted and dropped. Protocols that no mode uses are none of the engine's
// business, nor is multicast on an interface that it does not have.
func (e *Engine) Receive(p Packet) {
	if in := e.instanceOf(family.Of(p.Destination)); in != nil {
		in.Receive(instance.Packet(p))
	}
}

// Upcall handles a data packet that the data plane diverted or gave notice of.
// The engine keeps and changes the packet's bytes.
func (e *Engine) Upcall(u fib.Upcall) {
	if in := e.instanceOf(family.Of(u.Source)); in != nil {
		in.Upcall(u)
	}
}

// Advance moves the clock, which counts from New, and runs the timers that are
// due. Call it before reporting an event. The clock never moves back.
func (e *Engine) Advance(now time.Duration) {
	e.shared.Now = max(e.shared.Now, now)
	for _, in := range e.instances {
		in.Advance(now)
	}
}

// Flush returns everything that has come of the calls since the last Flush.
// The more events precede it, the fuller its Join/Prune messages are.
func (e *Engine) Flush() (out Output) {
	for f, in := range e.instances {
		changes, data, packets, deadline := in.Flush()
		if e.networks.note(family.Family(f), changes.Networks); f == 0 {
			out.FIB, out.Deadline = changes, deadline
		} else {
			out.FIB, out.Deadline = e.networks.merge(out.FIB, changes), min(out.Deadline, deadline)
		}
		out.Data = appendConverted(out.Data, data, func(d instance.Datagram) Datagram { return Datagram(d) })
		out.Packets = appendConverted(out.Packets, packets, func(p instance.Packet) Packet { return Packet(p) })
	}
	return out
}

// Stop removes every interface. The next Flush ends all forwarding, leaves the
// trees and says goodbye, after which the engine is of no further use.
func (e *Engine) Stop() {
	for _, in := range e.instances {
		in.Stop()
	}
}

// convert returns nil for an empty list.
func convert[A, B any](list []A, f func(A) B) []B { return appendConverted(nil, list, f) }

func appendConverted[A, B any](converted []B, list []A, f func(A) B) []B {
	converted = slices.Grow(converted, len(list))
	for _, item := range list {
		converted = append(converted, f(item))
	}
	return converted
}

// only returns a copy with the items that are wanted.
func only[T any](list []T, wanted func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(list), func(item T) bool { return !wanted(item) })
}

// RestartState is what an engine's successor cannot learn from the network in good time.
// It may be read by another release, so fields are only ever added.
type RestartState struct {
	// V1Groups lists by interface the groups of IGMPv1 hosts, which take 10 s to answer any query.
	V1Groups map[string][]netip.Addr `json:"v1_groups,omitempty"`
	// Registered lists the sources that have passed a filter on who may register. No native packet shows that.
	Registered []netip.Addr `json:"registered,omitempty"`
	// AutoRP holds the messages of that protocol that are in force, which may not be repeated for a minute.
	AutoRP [][]byte `json:"auto_rp,omitempty"`
}

// IsZero reports whether there is nothing to save.
func (s RestartState) IsZero() bool { return len(s.V1Groups)+len(s.Registered)+len(s.AutoRP) == 0 }

// RestartState returns what to give to a successor's Restore.
func (e *Engine) RestartState() (s RestartState) {
	s.V1Groups, s.AutoRP = map[string][]netip.Addr{}, e.autoRP().RestartState()
	for _, in := range e.running() {
		v1Groups, registered := in.RestartState()
		maps.Copy(s.V1Groups, v1Groups) // of which MLD has none
		s.Registered = append(s.Registered, registered...)
	}
	return s
}

// Restore gives a new engine, which has no interfaces yet, the state of one that had the same
// configuration and has only just ended.
func (e *Engine) Restore(s RestartState) {
	for f, in := range e.running() {
		in.Restore(s.V1Groups, only(s.Registered, family.Family(f).Has))
	}
	e.autoRP().Restore(s.AutoRP)
}

// Trusted is how much longer every neighbour will hold this router to be alive
// if it falls silent now, or Never if it can have no neighbours. Forwarding
// must stop before then, since they will go on to elect another forwarder.
func (e *Engine) Trusted() time.Duration {
	shortest := Never
	for _, in := range e.running() {
		shortest = min(shortest, in.Trusted())
	}
	return shortest
}

// RelearningTime is how long an engine that started now in this one's place would
// need to hear again all that neighbours and hosts have asked for. If this one has
// been restored or asked for its RestartState, that one is taken to have the state.
func (e *Engine) RelearningTime() (longest time.Duration) {
	for _, in := range e.running() {
		longest = max(longest, in.RelearningTime())
	}
	return longest
}

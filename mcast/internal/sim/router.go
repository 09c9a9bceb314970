package sim

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/breaker"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	loopbackIndex = 1
	firstPort     = 2
)

// A Router is an engine and a forwarding table.
type Router struct {
	Name string
	// Loopback is announced with its length, so it can hold a phantom RP.
	Loopback netip.Prefix
	Ports    []*Port
	// Configure, if set, has the last word on the engine's configuration.
	Configure func(*mcast.Config)
	// Settings, if set, has the last word on those of each port.
	Settings func(*Port, *mcast.Settings)
	// Stubborn gives the router two habits of FRR's: as RP it throws away the
	// packet in a Register, and it takes no part in Asserts for the shared tree.
	Stubborn bool
	// Tunnels has the data plane make and open Registers where it may, as eBPF does.
	// Every second router starts with it.
	Tunnels bool

	// Distort, if set, has the last word on each route that has a next hop.
	Distort func(mcast.Route) mcast.Route

	// lag is how long a diverted packet takes to reach the engine.
	lag time.Duration
	// busyUntil is when the last unicast packet that was delayed arrives.
	busyUntil time.Duration
	apart     bool           // see Split
	extra     []netip.Prefix // further addresses on the loopback
	net       *Network
	engine    *mcast.Engine // nil while the router is off
	table     *fib.Table
	breaker   *breaker.Breaker
	counters  counters
	booted    time.Duration
	wake      timers.Timer
	watched   map[netip.Addr]bool
	noticed   map[fib.Pass]time.Duration // when each may give its next notice
	pinned    map[netip.Addr]mcast.Route
}

// A Port is a router's interface on a link.
type Port struct {
	Router *Router
	Link   *Link
	// Addr is the primary one. Global differs from it in IPv6.
	Addr, global netip.Addr

	index  int
	cost   uint32
	hazard Hazard
	// first and subnets are its further addresses, and routes the static ones that leave by it.
	first, subnets []netip.Prefix
	routes         map[netip.Prefix]netip.Addr
	// busyUntil is when the last control packet that was delayed arrives.
	busyUntil time.Duration
}

// AddRouter adds a router that is off.
func (n *Network) AddRouter() *Router {
	number := len(n.Routers) + 1
	r := &Router{
		Name:     fmt.Sprintf("r%d", number),
		Loopback: n.Prefix(netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 255, byte(number >> 8), byte(number)}), 32)),
		Tunnels:  number%2 == 0,
		net:      n,
		lag:      n.dice.Between(50*time.Microsecond, 3*time.Millisecond),
	}
	r.wake.Init(&n.clock, func() { r.handle(func(*mcast.Engine) {}) })
	n.Routers = append(n.Routers, r)
	return r
}

// Start starts every router that is off.
func (n *Network) Start() {
	for _, r := range n.Routers {
		if !r.Running() {
			r.Start()
		}
	}
}

// Running reports whether the router is on.
func (r *Router) Running() bool { return r.engine != nil }

// Start boots the router with no state.
func (r *Router) Start() {
	n := r.net
	r.table, r.booted, r.watched = &fib.Table{Wraps: r.Tunnels}, n.Now(), map[netip.Addr]bool{}
	r.breaker = &breaker.Breaker{Table: r.table, Notify: r.upcall}
	r.noticed, r.counters = map[fib.Pass]time.Duration{}, counters{usages: map[fib.Key]*usage{}}
	engine, err := mcast.New(r.config(n.dice.Uint64()))
	must(err)
	r.engine = engine
	n.converge()
	r.handle(func(e *mcast.Engine) {
		r.attachLoopback(e)
		r.attachPorts(e)
		r.learnRoutes(e)
	})
}

// Reload gives a running router the configuration and the settings that it would
// get if it started now.
func (r *Router) Reload() {
	config := r.config(0)
	r.handle(func(e *mcast.Engine) {
		must(e.Reconfigure(config))
		r.attachPorts(e)
	})
}

func (r *Router) config(seed uint64) mcast.Config {
	config := mcast.Config{IPv6: r.net.IsIPv6(), Ranges: r.net.Ranges, Sparse: r.net.Sparse, RIB: (*routerRIB)(r), Seed: seed}
	if r.Configure != nil {
		r.Configure(&config)
	}
	return config
}

func (r *Router) attachPorts(e *mcast.Engine) {
	for _, p := range r.Ports {
		if !p.Link.down {
			p.attach(e)
		}
	}
}

// must ends a simulation that was set up wrongly.
func must(err error) {
	if err != nil {
		panic(err)
	}
}

// Crash switches the router off without a word. Its links stay up.
func (r *Router) Crash() {
	r.engine = nil
	r.wake.Stop()
	r.net.converge()
}

// Stop shuts the router down in good order.
func (r *Router) Stop() {
	r.handle((*mcast.Engine).Stop)
	r.Crash()
}

// On is the router's port on a link.
func (r *Router) On(l *Link) *Port {
	return r.Ports[slices.IndexFunc(r.Ports, func(p *Port) bool { return p.Link == l })]
}

// Entries is the size of the forwarding table.
func (r *Router) Entries() int { return r.table.Len() }

// Report asks the engine about a topic.
func (r *Router) Report(topic status.Topic) (report status.Report) {
	r.handle(func(e *mcast.Engine) { report = e.Report(topic) })
	return report
}

// Inspect asks the engine about a flow.
func (r *Router) Inspect(group, source netip.Addr) *status.Explanation {
	var x status.Explanation
	r.handle(func(e *mcast.Engine) { x = e.Inspect(group, source) })
	return &x
}

// handle does what the real router's loop does with an event.
func (r *Router) handle(event func(*mcast.Engine)) {
	if !r.Running() {
		return
	}
	now := r.net.Now() - r.booted
	r.engine.Advance(now)
	event(r.engine)
	out := r.engine.Flush()
	if r.net.Tamper != nil {
		out = r.tampered(out)
	}
	r.table.Apply(out.FIB)
	r.breaker.Follow(out.FIB.Trees)
	r.noteChanges(out.FIB.Entries)
	for _, c := range out.FIB.Passes {
		delete(r.noticed, c.Pass)
	}
	for _, d := range out.Data {
		r.transmit(d.Packet, d.Out)
	}
	for _, p := range out.Packets {
		if p.Interface == 0 {
			r.unicast(p)
		} else if !r.shuns(p) {
			port := r.Ports[p.Interface-firstPort]
			port.Link.inject(port, p)
		}
	}
	if out.Deadline == mcast.Never {
		r.wake.Stop()
	} else if !r.wake.Running() || r.wake.Remaining() != out.Deadline-now {
		r.wake.Set(out.Deadline - now)
	}
}

func (r *Router) tampered(out mcast.Output) mcast.Output {
	r.net.Tamper(r, &out)
	return out
}

// Some of PIM's message types.
const helloType, registerType, assertType = 0, 1, 5

func isPIM(p mcast.Packet, messageType byte) bool {
	return p.Protocol == wire.ProtocolPIM && len(p.Payload) > 0 && p.Payload[0]&0x0f == messageType
}

func (r *Router) shuns(p mcast.Packet) bool {
	if !r.Stubborn || !isPIM(p, assertType) {
		return false
	}
	assert, ok := r.net.parse(p).(*wire.Assert)
	return ok && assert.RPT
}

func (r *Router) receive(p mcast.Packet) {
	if r.Stubborn && isPIM(p, registerType) {
		if register, ok := r.net.parse(p).(*wire.Register); ok {
			p.Payload = r.net.family.Marshal(wire.NullRegister(register.Addresses()), p.Source, p.Destination)
		}
	}
	if !r.shuns(p) && !r.unwrap(p) {
		r.handle(func(e *mcast.Engine) { e.Receive(p) })
	}
}

func (p *Port) attach(e *mcast.Engine) {
	settings := p.Router.net.Settings
	if p.Router.Settings != nil {
		p.Router.Settings(p, &settings)
	}
	must(e.SetInterface(mcast.Interface{
		Index: p.index, Name: p.Link.Name, MTU: p.Link.MTU, Settings: settings,
		Addresses: p.addresses(), LinkLocals: p.linkLocals(),
	}))
}

// Index is the interface number by which the engine knows the port.
func (p *Port) Index() int { return p.index }

// Readdress gives the port a new primary address.
func (p *Port) Readdress() {
	p.renumber()
	if !p.Link.down {
		p.Router.handle(p.attach)
	}
	p.Router.net.converge()
}

// SetCost changes what it costs to leave the router by this port.
func (p *Port) SetCost(cost uint32) {
	p.cost = cost
	p.Router.net.converge()
}

// Pin gives the router a static host route to an address, out of one port.
func (p *Port) Pin(addr, nextHop netip.Addr, metric uint32) {
	if p.Router.pinned == nil {
		p.Router.pinned = map[netip.Addr]mcast.Route{}
	}
	p.Router.pinned[addr] = mcast.Route{Preference: 1, Metric: metric, Paths: []mcast.Path{{Interface: p.index, NextHop: nextHop}}}
}

func (r *Router) routeTo(addr netip.Addr) mcast.Route {
	if route, ok := r.pinned[addr]; ok {
		return route
	}
	route := r.net.routesTo(addr)[r]
	if static, ok := r.staticRoute(addr); ok {
		return static
	}
	if r.Distort != nil && route.Preference == learnedPreference {
		route = r.Distort(route)
	}
	return r.net.extend(route)
}

// routerRIB answers a router's engine from the network's topology.
type routerRIB Router

func (r *routerRIB) Watch(addr netip.Addr) mcast.Route {
	r.watched[addr] = true
	return (*Router)(r).routeTo(addr)
}

func (r *routerRIB) Unwatch(addr netip.Addr) { delete(r.watched, addr) }

func (r *Router) learnRoutes(e *mcast.Engine) {
	if slices.ContainsFunc(r.Ports, func(p *Port) bool { return p.routes != nil }) {
		e.RoutesChanged()
	}
	for _, addr := range slices.SortedFunc(maps.Keys(r.watched), netip.Addr.Compare) {
		e.SetRoute(addr, r.routeTo(addr))
	}
}

// WithEngine lets a test call a running router's engine, to inspect or observe it.
func (r *Router) WithEngine(call func(*mcast.Engine)) { r.handle(call) }

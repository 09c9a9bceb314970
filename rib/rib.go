// Package rib answers one question, "which interface, neighbour and metric lead
// to this address?", and tells when the answer changes.
//
// It merges connected, static, kernel and BGP routes by longest prefix, then
// preference, then metric, and installs the static and BGP ones in the kernel.
// It does not watch links: its owner tells it about them.
package rib

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/phloem-router/phloem/internal/notify"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/rib/internal/bgp"
	"github.com/phloem-router/phloem/rib/internal/kernel"
	"github.com/phloem-router/phloem/rib/internal/table"
)

// A RIB is a routing table and the sources that feed it. Its methods are safe
// for concurrent use.
type RIB struct {
	kernel  *kernel.Syncer
	vrf     VRF
	log     *slog.Logger
	speaker atomic.Pointer[bgp.Speaker] // nil without BGP
	changed chan struct{}
	edited  chan struct{}
	close   func() error

	// configuring guards what is in force.
	configuring sync.Mutex
	bgp         *bgp.Config

	// An edit holds editing throughout, and mu's shared side between its pauses. Questions take the
	// exclusive side, which has priority, and so wait for one step of an edit at most. Neither
	// lock is held across a system call or a call to GoBGP.
	editing sync.Mutex
	mu      sync.RWMutex
	table   *table.Table

	// These belong to whoever edits. applied is what the table has of static.
	ipv6       bool
	interfaces []Interface
	static     []Static
	applied    []table.Change
}

// Open starts a RIB in the process's network namespace. On return it holds the
// connected, static and kernel routes.
func Open(cfg Config, interfaces []Interface) (*RIB, error) {
	if err := checkStatic(cfg); err != nil {
		return nil, err
	}
	r := &RIB{vrf: cfg.VRF, log: cmp.Or(cfg.Log, slog.New(slog.DiscardHandler)), table: table.New()}
	r.changed, r.edited = make(chan struct{}, 1), make(chan struct{}, 1)
	r.kernel = kernel.New(r.log, r.edit)
	r.kernel.SetTable(cfg.VRF.Table)
	r.table.Pause = r.pause
	r.configure(cfg)
	r.setLinks(interfaces)
	// BGP goes first. If its port or socket is taken, the routes in the kernel
	// belong to a router that is running, and must not be cleared as leftovers.
	if err := r.startSpeaker(speakerConfig(cfg), cfg.Restarting); err != nil {
		return nil, err
	}
	if err := r.kernel.Start(r.Synced()); err != nil {
		return nil, errors.Join(err, r.closeSpeaker())
	}
	r.close = sync.OnceValue(func() error {
		r.configuring.Lock()
		defer r.configuring.Unlock()
		return errors.Join(r.closeSpeaker(), r.kernel.Close())
	})
	return r, nil
}

// Synced returns a channel that is closed when a RIB that is Restarting has the routes
// of its BGP peers, or has given up on some. For any other it is closed already.
func (r *RIB) Synced() <-chan struct{} {
	if speaker := r.speaker.Load(); speaker != nil {
		return speaker.Synced()
	}
	closed := make(chan struct{})
	close(closed)
	return closed
}

func speakerConfig(whole Config) *bgp.Config {
	c := whole.BGP
	if c == nil {
		return nil
	}
	cfg := &bgp.Config{
		AS: c.AS, RouterID: c.RouterID, Networks: slices.Clone(c.Networks), Socket: c.Socket,
		GracefulRestart: c.GracefulRestart, RestartTime: c.RestartTime, IPv6: whole.IPv6,
	}
	for _, n := range c.Neighbors {
		cfg.Neighbors = append(cfg.Neighbors, bgp.Neighbor(n))
	}
	return cfg
}

func (r *RIB) closeSpeaker() error {
	if speaker := r.speaker.Load(); speaker != nil {
		return speaker.Close()
	}
	return nil
}

// Close ends the BGP sessions and removes the routes installed in the kernel.
func (r *RIB) Close() error { return r.close() }

// edit runs f as the only one to change routes, and wakes whoever has work after it.
func (r *RIB) edit(f func(*table.Table)) {
	r.editing.Lock()
	defer r.editing.Unlock()
	r.mu.RLock()
	defer r.mu.RUnlock()
	before := r.table.Version()
	f(r.table)
	if r.announce(); r.table.Version() != before {
		notify.Send(r.edited)
		if speaker := r.speaker.Load(); speaker != nil {
			speaker.RoutesChanged()
		}
	}
	if r.table.HasForwarding() {
		r.kernel.Install()
	}
}

func (r *RIB) pause() {
	r.announce()
	r.mu.RUnlock()
	r.mu.RLock()
}

// announce makes Changed ready if and only if Changes has something to report.
func (r *RIB) announce() {
	if r.table.HasChanges() {
		notify.Send(r.changed)
		return
	}
	select {
	case <-r.changed:
	default:
	}
}

// ask runs f between two steps of any edit.
func (r *RIB) ask(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
	r.announce()
}

// SetInterfaces replaces the list of all the system's links. It must be called
// after every link or address event, even one that leaves the list the same,
// because the kernel may have dropped routes without saying so. On return,
// lookups reflect the new list; BGP sessions and kernel routes follow shortly.
func (r *RIB) SetInterfaces(interfaces []Interface) {
	r.setLinks(interfaces)
	r.linksChanged()
}

// SetFailed replaces the list of the next hops that are known to be dead. No route leads through them, and
// no BGP session with them lasts. A Path with no NextHop stands for the routes that name only the interface.
// Changes has the new answers before it returns.
func (r *RIB) SetFailed(paths []Path) {
	failed := map[table.Hop]bool{}
	for _, p := range paths {
		failed[table.Hop(p)] = true
	}
	r.edit(func(t *table.Table) { t.SetFailed(failed) })
	if speaker := r.speaker.Load(); speaker != nil {
		speaker.LinksChanged()
	}
}

func (r *RIB) linksChanged() {
	r.kernel.Resync()
	if speaker := r.speaker.Load(); speaker != nil {
		speaker.LinksChanged()
	}
}

func (r *RIB) setLinks(interfaces []Interface) {
	interfaces = slices.Clone(interfaces)
	for i, x := range interfaces {
		interfaces[i].Addresses, interfaces[i].Peers = slices.Clone(x.Addresses), slices.Clone(x.Peers)
	}
	r.edit(func(t *table.Table) {
		r.interfaces = interfaces
		t.SetLinks(r.links())
		if slices.ContainsFunc(r.static, func(s Static) bool { return s.Interface != "" }) {
			r.applyStatic(t)
		}
	})
}

// links returns the interfaces with the addresses that count.
func (r *RIB) links() []table.Link {
	links := make([]table.Link, len(r.interfaces))
	for i, x := range r.interfaces {
		x.Addresses, x.Peers = r.inUse(x.Addresses), r.inUse(x.Peers)
		links[i] = table.Link(x)
	}
	return links
}

// inUse puts the IPv6 addresses last, and sorts them: Linux lists the newest first.
func (r *RIB) inUse(addresses []netip.Prefix) []netip.Prefix {
	is6 := func(p netip.Prefix) bool { return p.Addr().Is6() }
	if !slices.ContainsFunc(addresses, is6) {
		return addresses
	}
	var v4, v6 []netip.Prefix
	for _, p := range addresses {
		if !is6(p) {
			v4 = append(v4, p)
		} else if r.ipv6 || table.NeedsLink(p.Addr()) {
			v6 = append(v6, p)
		}
	}
	slices.SortFunc(v6, func(a, b netip.Prefix) int { return a.Addr().Compare(b.Addr()) })
	return append(v4, v6...)
}

// Lookup returns the reverse path to an address.
func (r *RIB) Lookup(addr netip.Addr) (route Route) {
	r.ask(func() { route = routeOf(r.table.Lookup(addr)) })
	return route
}

// Watch is Lookup, and makes Changes report when the answer is another.
func (r *RIB) Watch(addr netip.Addr) (route Route) {
	r.ask(func() { route = routeOf(r.table.Watch(addr)) })
	return route
}

// Unwatch undoes any number of calls to Watch for an address.
func (r *RIB) Unwatch(addr netip.Addr) { r.ask(func() { r.table.Unwatch(addr) }) }

// Changed returns a channel that can be received from when Changes has
// something to report. It is never closed.
func (r *RIB) Changed() <-chan struct{} { return r.changed }

// Changes returns the watched addresses whose route differs from the one that
// Watch or Changes last returned. A route that changed and changed back is left out.
// Of very many it returns some, and Changed stays ready.
func (r *RIB) Changes() map[netip.Addr]Route {
	var answers map[netip.Addr]table.Answer
	r.ask(func() { answers = r.table.Changes() })
	routes := make(map[netip.Addr]Route, len(answers))
	for addr, a := range answers {
		routes[addr] = routeOf(a)
	}
	return routes
}

// Edited returns a channel that can be received from when any route has changed. It is never closed.
func (r *RIB) Edited() <-chan struct{} { return r.edited }

// Prefixes lists, in no order, those that have a route other than a connected one by each wanted
// path. It leaves out a path that has more than 512. The function must not use the RIB.
func (r *RIB) Prefixes(wanted func(Path) bool) map[Path][]netip.Prefix {
	r.mu.Lock()
	defer r.mu.Unlock()
	found := map[Path][]netip.Prefix{}
	for hop, prefixes := range r.table.Prefixes(func(h table.Hop) bool { return wanted(Path(h)) }) {
		found[Path(hop)] = prefixes
	}
	return found
}

// ExtendedLinks returns the interfaces on which an IPv4 route, usable or not, has an IPv6 next hop.
func (r *RIB) ExtendedLinks() (links map[int]bool) {
	r.ask(func() { links = r.table.ExtendedLinks() })
	return links
}

// Routes describes, in the order of their prefixes, those that hold an address, or for the zero Addr all. It holds up no
// other method for long, so its rows are not all of one moment.
func (r *RIB) Routes(addr netip.Addr) []status.RIBRoute {
	var prefixes []netip.Prefix
	r.edit(func(t *table.Table) { prefixes = t.Destinations(addr) })
	slices.SortFunc(prefixes, netip.Prefix.Compare)
	rows := make([]status.RIBRoute, 0, len(prefixes))
	for _, prefix := range slices.Compact(prefixes) {
		r.ask(func() { rows = r.table.Describe(rows, prefix) })
	}
	return rows
}

// Peers describes the BGP neighbours, in order of address.
func (r *RIB) Peers(ctx context.Context) ([]status.Peer, error) {
	if speaker := r.speaker.Load(); speaker != nil {
		return speaker.Peers(ctx)
	}
	return []status.Peer{}, nil
}

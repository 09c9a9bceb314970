package router

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/notify"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/rib"
	"github.com/phloem-router/phloem/router/internal/config"
	"github.com/phloem-router/phloem/router/internal/links"
)

// members are the links of one VRF, among which its device is the loopback. They are safe for concurrent use.
//
// If the file has no key "vrfs", every link counts as one of the default VRF. Such a file may be older than
// that key, and has to go on working with the interfaces that it lists.
type members struct {
	device   int // zero for the default VRF
	separate atomic.Bool
	// system is nil until the router is opened.
	system atomic.Pointer[links.Watcher]
}

func (m *members) configure(c *config.Config) { m.separate.Store(c.HasVRFs) }

func (m *members) includes(l links.Link) bool { return l.VRF == m.device || !m.separate.Load() }

// has is false for a link of which the watcher has yet to hear.
func (m *members) has(index int) bool {
	if w := m.system.Load(); w != nil && m.separate.Load() {
		l, known := w.Link(index)
		return known && m.includes(l)
	}
	return !m.separate.Load()
}

// split returns them, and the links of other VRFs, in the order of their indexes.
func (m *members) split() (own, others []links.Link) {
	for _, l := range m.system.Load().Links() {
		if !m.includes(l) {
			others = append(others, l)
			continue
		}
		if l.Index == m.device {
			l.Loopback, l.MAC = true, nil
		}
		own = append(own, l)
	}
	return own, others
}

// Links returns them in the order of their indexes.
func (m *members) Links() []links.Link {
	own, _ := m.split()
	return own
}

// vrfOf names the VRF that the system has a link in.
func (m *members) vrfOf(l links.Link) string {
	device, _ := m.system.Load().Link(l.VRF)
	return cmp.Or(device.Name, vrf.Default)
}

// withOtherVRFs adds their links to the RIB's, so that it can tell a route that leads there.
func (r *router) withOtherVRFs(interfaces []rib.Interface) []rib.Interface {
	_, others := r.links.split()
	byIndex := func(i rib.Interface, index int) int { return i.Index - index }
	own := interfaces
	for _, l := range others {
		if _, leaving := slices.BinarySearchFunc(own, l.Index, byIndex); !leaving {
			interfaces = append(interfaces, rib.Interface{Index: l.Index, Name: l.Name, Up: l.Up, OtherVRF: r.links.vrfOf(l)})
		}
	}
	slices.SortFunc(interfaces, func(a, b rib.Interface) int { return byIndex(a, b.Index) })
	return interfaces
}

// egress is the Route of the router's VRF.
func (r *router) egress(to netip.Addr) (int, error) {
	if !r.links.separate.Load() {
		return 0, nil
	}
	return r.rib.Egress(to)
}

// configuredPorts names them in order. A router that has stopped has none.
func (r *router) configuredPorts(ctx context.Context) (names []string) {
	_ = r.inLoop(ctx, func() error {
		for _, p := range r.ports.where(func(p *port) bool { return p.config != nil }) {
			names = append(names, p.link.Name)
		}
		return nil
	})
	slices.Sort(names)
	return names
}

// markVRFs tells in the rows of the configured interfaces which of them the system has in another VRF.
func (r *router) markVRFs(rows []status.Interface) {
	elsewhere := map[string]links.Link{}
	for _, l := range r.links.system.Load().Links() {
		if l.VRF != r.vrf.Device {
			elsewhere[l.Name] = l
		}
	}
	for i := range rows {
		l, found := elsewhere[rows[i].Name]
		if !found {
			continue
		}
		if rows[i].VRF = r.links.vrfOf(l); !r.links.includes(l) {
			if rows[i].State = status.WrongVRF; rows[i].IPv6 != nil {
				rows[i].IPv6 = &status.InterfaceIPv6{State: status.WrongVRF}
			}
		}
	}
}

// logMisplaced warns once of each interface that is not in the VRF for which the file lists it. It is for the holder of r.changing.
func (r *router) logMisplaced() {
	now := map[string]string{}
	for _, l := range r.links.system.Load().Links() {
		if l.VRF == r.vrf.Device {
			continue
		}
		c, listed := r.config.Match(l.Name)
		if served := r.links.includes(l); listed && (served || !c.IsGlob()) {
			message := "an interface is not used, as it is in another VRF than the configuration says"
			if served {
				message = `an interface of a VRF is served as one of the default VRF; list it under "vrfs"`
			}
			in := r.links.vrfOf(l)
			if now[l.Name] = message + in; now[l.Name] != r.misplaced[l.Name] {
				r.events.Warn(message, "interface", l.Name, "in", in)
			}
		}
	}
	r.misplaced = now
}

// inspectVRF adds to an explanation what concerns the VRF. It asks the kernel, so it is not for the loop.
func (r *router) inspectVRF(ctx context.Context, x *status.Explanation) (facts explain.VRFFacts, err error) {
	facts.Name = r.name
	if !slices.ContainsFunc(r.links.system.Load().Links(), func(l links.Link) bool { return l.VRF != 0 }) {
		return facts, nil
	}
	err = r.inLoop(ctx, func() error { facts.Interfaces = r.interfaces(nil); return nil })
	r.markVRFs(facts.Interfaces)
	if r.vrf.Device == 0 {
		return facts, err
	}
	facts.JoinedOnDevice = slices.ContainsFunc(r.localJoins.On(r.vrf.Device), func(j mcast.Join) bool { return j.Group == x.Group })
	addresses := []netip.Addr{x.Source}
	for _, path := range x.Paths {
		addresses = append(addresses, path.Address, path.NextHop)
	}
	for _, l := range r.links.system.Load().Links() {
		for _, a := range l.Addresses {
			if l.VRF == 0 && slices.Contains(addresses, a.Addr()) && !isLinkLocal6(a) && !r.links.haveAddress(a.Addr()) && links.IsLocal(r.vrf.Device, a.Addr()) {
				facts.Shadowed = append(facts.Shadowed, a.Addr())
			}
		}
	}
	return facts, err
}

func (m *members) haveAddress(addr netip.Addr) bool {
	return slices.ContainsFunc(m.Links(), func(l links.Link) bool {
		return slices.ContainsFunc(l.Addresses, func(p netip.Prefix) bool { return p.Addr() == addr })
	})
}

// owners gives each link to one router at a time. One that moves to another VRF is taken up there only
// when the first router has removed its program and its addresses. The zero value is ready for concurrent use.
type owners struct {
	mu     sync.Mutex
	byLink map[int]owner
}

type owner struct {
	router  *router
	waiting []*router
}

// take reports whether a router has the link now. If not, it is told to look again when the link is free.
func (o *owners) take(r *router, index int) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.byLink == nil {
		o.byLink = map[int]owner{}
	}
	held := o.byLink[index]
	if held.router == nil || held.router == r {
		held.router = r
	} else if !slices.Contains(held.waiting, r) {
		held.waiting = append(held.waiting, r)
	}
	o.byLink[index] = held
	return held.router == r
}

func (o *owners) release(index int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, r := range o.byLink[index].waiting {
		notify.Send(r.relink)
	}
	delete(o.byLink, index)
}

func (o *owners) isTaken(index int) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.byLink[index].router != nil
}

package router

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/router/internal/config"
	"github.com/phloem-router/phloem/router/internal/dataplane"
	"github.com/phloem-router/phloem/router/internal/links"
)

// A port is a link that the router has taken into its care.
type port struct {
	link links.Link
	// config is nil for a loopback that the configuration does not name. The
	// engine gets that too, since an RP's address may be on it.
	config *config.Interface
	// listedAs is the name of the macvlan whose settings the port has, if it has none of its own.
	listedAs string
	added    []netip.Prefix // the addresses to take away again
	ipv6     portIPv6
	// routerMode is the one to give back to a bridge, if any.
	routerMode *links.RouterMode
	joins      []mcast.Join // those of programs on the router

	enabled   bool // once, so that an operator can take it down
	listening bool // on the sockets and the data plane
	running   bool // in the engine
	// interrupted makes a link count as down until the RIB and the engine
	// have been told that it was, even if it is up again.
	interrupted bool
	// mergedInto is the port that stands for this one, as they are on one LAN.
	mergedInto *port
	borrowed   []netip.Prefix // those of its addresses that are other ports'
	err        error          // why the port cannot run
	// postponed means that it is ready, and waits its turn to be attached.
	postponed bool
	// refusal is why it could not be attached, which is not tried again before retryAt.
	refusal error
	retryAt time.Duration

	// These are what the engine and the data plane have of a running port.
	given     mcast.Interface
	installed dataplane.Port
}

// ports holds them by interface index.
type ports map[int]*port

func (all ports) clone() ports {
	copies := make(ports, len(all))
	for index, p := range all {
		copies[index] = new(*p)
	}
	return copies
}

// where lists some in the order of their indexes.
func (all ports) where(wanted func(*port) bool) (list []*port) {
	for _, p := range all {
		if wanted(p) {
			list = append(list, p)
		}
	}
	slices.SortFunc(list, func(a, b *port) int { return a.link.Index - b.link.Index })
	return list
}

func (all ports) byName() map[string]*port {
	named := make(map[string]*port, len(all))
	for _, p := range all {
		named[p.link.Name] = p
	}
	return named
}

// name is empty for an interface that is no port.
func (all ports) name(index int) string {
	if p := all[index]; p != nil {
		return p.link.Name
	}
	return ""
}

// reconfigure points the port at its entry in a new configuration. With none it
// keeps the old one, and so is retired.
func (p *port) reconfigure(c *config.Config) {
	entry, configured := c.Match(cmp.Or(p.listedAs, p.link.Name))
	if configured || p.link.Loopback {
		p.enabled = p.enabled && p.config != nil && !p.config.IsGlob()
		p.config, p.retryAt = entry, 0
	}
}

func (p *port) forwarding() dataplane.Port {
	if p.link.Loopback {
		return p.loopbackPort()
	}
	l := p.link
	return dataplane.Port{Index: l.Index, Name: l.Name, MAC: l.MAC, MTU: l.MTU, Bridge: l.Bridge, Enslaved: l.Enslaved, VRF: l.VRF, Joined: p.joinedGroups()}
}

// forwards reports whether packets are forwarded between the port and other routers or hosts.
func (p *port) forwards() bool { return p.running && !p.link.Loopback }

// enable leaves alone a link that only a glob matches, since that may still
// await its real name.
func (p *port) enable() error {
	if !p.enabled && !p.link.Enabled && p.config != nil && !p.config.IsGlob() && p.listedAs == "" {
		if err := links.Enable(p.link.Index); err != nil {
			return fmt.Errorf("enabling it: %w", err)
		}
	}
	p.enabled = true
	return nil
}

// ready reports whether the protocols can run on the port.
func (p *port) ready() bool {
	return p.err == nil && p.link.Up && !p.interrupted && p.mergedInto == nil && (p.canRun(false) || p.canRun(true) || p.link.Loopback)
}

// attach hands a ready port to the sockets and the data plane, or tells them how it has changed.
func (r *router) attach(p *port) error {
	if p.link.Loopback {
		r.attachLoopback(p)
		return nil
	}
	if !p.running {
		// Afresh each time: a link loses its memberships if it visits
		// another namespace, and may come back with the same index.
		p.listening = true
		if err := errors.Join(r.sockets.Ignore(p.link.Index), r.sockets.Listen(p.link.Index), p.hearBridge()); err != nil {
			return err
		}
	}
	return r.plane.SetPort(p.installed)
}

// start does the same for the engine, once the port is attached.
func (r *router) start(p *port) {
	r.lease.renewNow() // its neighbours may wait less long than the others, or than before
	if p.err = r.engine.SetInterface(p.given); p.err == nil && !p.running {
		p.running = true
		r.events.Info("interface up", "interface", p.link.Name, "addresses", p.link.Addresses)
		r.observe(status.Event{Kind: status.InterfaceUp, Interface: p.link.Name, Reason: "it has a carrier and an address"})
	}
}

// stop takes a port out of the engine, and with that out of every forwarding
// entry. It stays on the sockets and the data plane, ready for its return.
func (r *router) stop(p *port) {
	if p.err != nil {
		r.limited.Warn("cannot use an interface", "interface", p.link.Name, "error", p.err)
	}
	if p.running {
		p.running = false
		r.observe(status.Event{Kind: status.InterfaceDown, Interface: p.link.Name, Reason: p.whyStopped()})
		r.engine.RemoveInterface(p.link.Index)
		r.events.Info("interface down", "interface", p.link.Name)
	}
}

func (p *port) whyStopped() string {
	switch {
	case p.err != nil:
		return p.err.Error()
	case !p.link.Up:
		return "the link is down or gone"
	case p.mergedInto != nil:
		return "it is on the LAN of " + p.mergedInto.link.Name + ", which stands for both"
	case p.interrupted:
		return "it flapped, or left the configuration"
	}
	return "it has no address"
}

// release leaves a stopped port's link as the router found it.
func (r *router) release(p *port) error {
	index := p.link.Index
	defer r.owners.release(index)
	var errs []error
	if p.listening {
		errs = append(errs, r.plane.RemovePort(index), r.sockets.Ignore(index), p.restoreBridge())
	}
	return errors.Join(append(errs, r.sockets.ListenIPv6(index, false), p.removeAddresses(p.added))...)
}

func (r *router) releaseAll() error {
	errs := []error{r.loopback.Restore()}
	for _, p := range r.ports {
		errs = append(errs, r.release(p))
	}
	return errors.Join(errs...)
}

func (p *port) engineInterface() mcast.Interface {
	l, settings := p.link, mcast.DefaultSettings()
	if p.config != nil {
		settings = p.config.Settings
	}
	i := mcast.Interface{
		Index: l.Index, Name: l.Name, Addresses: l.Addresses, Peers: l.Peers, LinkLocals: l.LinkLocals, MTU: l.MTU,
		Loopback: l.Loopback, Hosts: p.isListedLoopback(), Settings: settings,
	}
	if p.config != nil {
		i.LocalJoins = p.joins
	}
	return i
}

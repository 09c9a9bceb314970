package router

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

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
	ingress    status.Ingress

	// name and generation are those of its last Hello. heardBy holds, by index, the ports that such Hellos reach.
	name       netip.Addr
	generation uint32
	heardBy    map[int]*echo
}

// prepare gives the link its configured addresses, and lists them first. It takes
// away those that an earlier configuration gave it, a crashed router's too.
func (p *port) prepare() error {
	var wanted []netip.Prefix
	if p.config != nil && p.listedAs == "" {
		wanted = p.config.Addresses
	}
	p.added = append(p.added, without(p.link.Ours, p.added)...)
	for _, address := range wanted {
		if slices.Contains(p.link.Addresses, address) {
			continue
		}
		added, err := links.AddAddress(p.link.Index, address)
		if err != nil {
			return fmt.Errorf("adding the address %s: %w", address, err)
		}
		if added && !slices.Contains(p.added, address) {
			p.added = append(p.added, address)
		}
	}
	stale := without(p.added, wanted)
	for _, address := range slices.Backward(stale) {
		if err := links.RemoveAddress(p.link.Index, address); err != nil {
			return err
		}
	}
	p.added = without(p.added, stale)
	p.link.Addresses = slices.Concat(wanted, without(p.link.Addresses, slices.Concat(wanted, stale)))
	return nil
}

// reconfigure points the port at its entry in a new configuration. With none it
// keeps the old one, and so is retired.
func (p *port) reconfigure(c *config.Config) {
	entry, configured := c.Match(cmp.Or(p.listedAs, p.link.Name))
	if configured || p.link.Loopback {
		p.enabled = p.enabled && p.config != nil && !p.config.IsGlob()
		p.config = entry
	}
}

func (p *port) forwarding() dataplane.Port {
	return dataplane.Port{Index: p.link.Index, Name: p.link.Name, MAC: p.link.MAC, MTU: p.link.MTU}
}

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

func without(addresses, unwanted []netip.Prefix) []netip.Prefix {
	return slices.DeleteFunc(slices.Clone(addresses), func(a netip.Prefix) bool { return slices.Contains(unwanted, a) })
}

// ready reports whether the protocols can run on the port.
func (p *port) ready() bool {
	return p.err == nil && p.link.Up && !p.interrupted && p.mergedInto == nil && (len(p.link.Addresses) > 0 || p.link.Loopback)
}

func (p *port) isUnaddressed() bool {
	return len(p.link.Addresses) == 0 && !p.link.Loopback && p.mergedInto == nil
}

// start hands a ready port to the sockets, the data plane and the engine, or
// tells them how it has changed.
func (r *router) start(p *port) error {
	l := p.link
	if !l.Loopback {
		if !p.running {
			// Afresh each time: a link loses its memberships if it visits
			// another namespace, and may come back with the same index.
			p.listening = true
			if err := errors.Join(r.sockets.Ignore(l.Index), r.sockets.Listen(l.Index)); err != nil {
				return err
			}
		}
		if err := r.plane.SetPort(p.forwarding()); err != nil {
			return err
		}
	}
	r.sockets.SetAddresses(l.Index, l.Addresses)
	err := r.engine.SetInterface(p.engineInterface())
	if err == nil && !p.running {
		p.running = true
		r.lease.renewNow() // its neighbours may wait less long than the others
		r.events.Info("interface up", "interface", l.Name, "addresses", l.Addresses)
		r.observe(status.Event{Kind: status.InterfaceUp, Interface: l.Name, Reason: "it has a carrier and an address"})
	}
	return err
}

// stop takes a port out of the engine, and with that out of every forwarding
// entry. It stays on the sockets and the data plane, ready for its return.
func (r *router) stop(p *port) {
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
	delete(r.ports, index)
	var errs []error
	if p.listening {
		errs = append(errs, r.plane.RemovePort(index), r.sockets.Ignore(index))
	}
	for _, address := range slices.Backward(p.added) {
		errs = append(errs, links.RemoveAddress(index, address))
	}
	return errors.Join(errs...)
}

func (r *router) releaseAll() error {
	var errs []error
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
	return mcast.Interface{Index: l.Index, Name: l.Name, Addresses: l.Addresses, Peers: l.Peers, MTU: l.MTU, Loopback: l.Loopback, Settings: settings}
}

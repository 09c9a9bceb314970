package router

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/router/internal/dataplane"
	"github.com/phloem-router/phloem/router/internal/links"
)

// portIPv6 is a port's part in that family. Nothing that goes wrong here stops the port.
type portIPv6 struct {
	// linkLocal is the first of the link's own, or zero.
	linkLocal netip.Addr
	listening bool
	// disabled is why the link can have no IPv6, and err what is to be tried again.
	disabled, err error
	logged        string // the last state
}

// openPlane opens the plane of a configuration's choice.
func (r *router) openPlane(choice string, ipv6 bool) (dataplane.Plane, error) {
	plane, err := dataplane.Open(choice, r.log)
	if err != nil {
		return nil, err
	}
	plane.SetVRF(r.vrf)
	if err = plane.SetIPv6(ipv6); err == nil {
		return plane, nil
	}
	again := choice == "auto" && plane.Status().Name == dataplane.NameEBPF
	if err = errors.Join(fmt.Errorf("forwarding IPv6: %w", err), plane.Close()); !again {
		return nil, err
	}
	r.log.Warn("forwarding in userspace, which is slower than eBPF", "reason", err)
	return r.openPlane("userspace", ipv6)
}

// carryIPv6 switches the sockets and the plane: on before the engine, and off after it.
func (r *router) carryIPv6(on bool) error {
	if err := r.sockets.SetIPv6(on); err != nil {
		return err
	}
	if err := r.plane.SetIPv6(on); err != nil {
		return fmt.Errorf("forwarding IPv6: %w", err)
	}
	return nil
}

// followIPv6 switches the rest, which cannot fail, once a configuration is in force.
func (r *router) followIPv6() {
	on := r.config.IPv6
	r.localJoins.SetIPv6(on)
	r.links.system.Load().SetIPv6(on)
	if r.ipv6.Load() != on {
		r.reattach.Store(true) // for the loopback's route
	}
	if r.ipv6.Swap(on) || !on {
		return
	}
	if err := links.EnableForwarding6(); err != nil {
		r.log.Warn("unicast IPv6 packets will not be forwarded; set the sysctl net.ipv6.conf.all.forwarding to 1, "+
			"and before that accept_ra to 2 on any interface that needs router advertisements", "error", err)
	}
	r.localJoins.Refresh() // or a neighbour's report of ff05::2, which Linux has just joined, would count toward max-groups
}

func (p *port) whyNoIPv6() error {
	if p.link.Enslaved { // and yet Linux gives it a link-local address
		return errors.New("it is a port of a bridge or a bond")
	}
	return links.WhyNoIPv6(p.link)
}

// listenIPv6 does not wait for an address, so that a port which falls silent before it has one hears its twin.
func (r *router) listenIPv6(p *port) {
	wanted := r.config.IPv6 && p.link.Up && !p.link.Loopback && p.ipv6.disabled == nil
	if wanted == p.ipv6.listening && !p.interrupted {
		return
	}
	err := r.sockets.ListenIPv6(p.link.Index, wanted)
	if p.ipv6.listening = wanted && err == nil; err != nil {
		p.ipv6.disabled, p.ipv6.err = err, errors.Join(p.ipv6.err, err)
		p.link.Addresses, p.link.Peers = ofFamily(p.link.Addresses, false), ofFamily(p.link.Peers, false)
	}
}

// ipv6State is that of status.InterfaceIPv6, with the reason if IPv6 cannot run.
func (p *port) ipv6State() (state, reason string) {
	switch {
	case p.ipv6.disabled != nil:
		return "disabled", p.ipv6.disabled.Error()
	case p.canRun(true) || p.link.Loopback:
		return "up", ""
	case linkLocalOf(p.link.Tentative).IsValid():
		return "tentative", "Linux is checking its link-local address for duplicates"
	case linkLocalOf(p.link.Duplicate).IsValid():
		return "duplicate-address", fmt.Sprintf("another node on the link has its address %s; give it another link-local one", linkLocalOf(p.link.Duplicate))
	}
	return "no-address", "it has no link-local address"
}

// ipv6News is what there is to log of a port, and is empty while IPv6 is not expected to run there.
func (r *router) ipv6News(p *port) string {
	if !r.config.IPv6 || p.config == nil || !p.link.Up || p.mergedInto != nil {
		return ""
	}
	state, reason := p.ipv6State()
	return fmt.Sprint(state, reason, p.ipv6.linkLocal, p.ipv6.err, p.link.Duplicate)
}

func (r *router) logIPv6(p *port) {
	if p.ipv6.logged = r.ipv6News(p); p.ipv6.logged == "" {
		return
	}
	switch state, reason := p.ipv6State(); {
	case state == "disabled", state == "duplicate-address":
		r.events.Warn("IPv6 cannot run on an interface", "interface", p.link.Name, "reason", reason)
		return
	case state != "up":
		r.events.Info("IPv6 waits for an address", "interface", p.link.Name, "reason", reason)
	case !p.link.Loopback:
		r.events.Info("IPv6 up", "interface", p.link.Name, "address", linkLocalOf(p.link.Addresses))
	}
	if p.ipv6.err != nil {
		r.events.Warn("cannot set an interface's IPv6 addresses", "interface", p.link.Name, "error", p.ipv6.err)
	}
	if len(p.link.Duplicate) > 0 {
		r.events.Warn("other nodes have IPv6 addresses of an interface", "interface", p.link.Name, "addresses", p.link.Duplicate)
	}
}

// ipv6Status is for a row in which the engine has said nothing of IPv6. The port is nil if it is absent.
func ipv6Status(row status.Interface, p *port) *status.InterfaceIPv6 {
	if p == nil || row.State != "up" && row.State != "no-address" {
		return &status.InterfaceIPv6{State: row.State}
	}
	state, _ := p.ipv6State()
	if state == "up" && !p.link.Loopback { // it is about to start
		state = "down"
	}
	return &status.InterfaceIPv6{State: state}
}

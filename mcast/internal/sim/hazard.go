package sim

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A Hazard is what may be wrong with a port while its link is up. The engine is not told.
type Hazard struct {
	// A Deaf port receives no frame, and a Mute one sends none.
	Deaf, Mute bool
	// Filtered drops control packets other than IGMP on their way from the wire to the engine.
	Filtered bool
	// Hairpin gives the port back each frame that it sends.
	Hairpin bool
	// Unrouted makes unicast routing avoid the port.
	Unrouted bool
}

// Hazard is the port's.
func (p *Port) Hazard() Hazard { return p.hazard }

// SetHazard replaces the port's.
func (p *Port) SetHazard(h Hazard) {
	rerouted := h.Unrouted != p.hazard.Unrouted
	if p.hazard = h; rerouted {
		p.Router.net.converge()
	}
}

// ShareGateway gives all routers on the link one more address, the same, which is their first.
func (l *Link) ShareGateway() {
	l.gateway = l.Phantom().Prev()
	for _, p := range l.Ports {
		if !l.down {
			p.Router.handle(p.attach)
		}
	}
}

func (p *Port) addresses() []netip.Prefix {
	own := netip.PrefixFrom(p.Addr, p.Link.Prefix.Bits())
	if p.Link.gateway.IsValid() {
		return []netip.Prefix{netip.PrefixFrom(p.Link.gateway, own.Bits()), own}
	}
	return slices.Concat(p.first, []netip.Prefix{own}, p.subnets)
}

// passes reports whether a frame gets from one place on a link to another. Nil is the hosts'.
func passes(from, to *Port) bool {
	return (from == nil || !from.hazard.Mute) && (to == nil || !to.hazard.Deaf && (to != from || to.hazard.Hairpin))
}

func (p *Port) filters(packet mcast.Packet) bool {
	return p.hazard.Filtered && packet.Protocol != wire.ProtocolIGMP
}

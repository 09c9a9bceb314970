package bgp

import (
	"net/netip"
	"slices"

	api "github.com/osrg/gobgp/v3/api"

	"github.com/phloem-router/phloem/rib/internal/bgp/filter"
	"github.com/phloem-router/phloem/rib/internal/table"
)

// apiFamily is never a multicast family: GoBGP lets such a path overwrite the unicast one.
func apiFamily(f filter.Family) *api.Family {
	return &api.Family{Afi: api.Family_Afi(f), Safi: api.Family_SAFI_UNICAST}
}

// familyOf returns zero for one that Phloem does not use.
func familyOf(f *api.Family) filter.Family {
	return filter.Unicast(uint32(f.GetAfi()), uint32(f.GetSafi()))
}

// families returns those to offer a neighbour. An IPv4 session carries IPv6 too, unless that
// AS has sessions for the purpose. One by interface carries every family that is on.
func (s *Speaker) families(n Neighbor) filter.Family {
	separate := func(other Neighbor) bool { return other.AS == n.AS && !n.External && other.Address.Is6() }
	if s.cfg.IPv6 && (n.byInterface() || n.Address.Is4() && !slices.ContainsFunc(s.cfg.Neighbors, separate)) {
		return filter.IPv4 | filter.IPv6
	}
	if n.Address.Is6() {
		return filter.IPv6
	}
	return filter.IPv4
}

// negotiated returns those of our families that an established peer has too.
func negotiated(state *api.PeerState) (set filter.Family) {
	for _, packed := range state.GetRemoteCap() { // of which the filter has left no others
		var c api.MultiProtocolCapability
		if packed.UnmarshalTo(&c) == nil {
			set |= familyOf(c.GetFamily())
		}
	}
	return set
}

// followFamilies is for a neighbour that GoBGP has. Families are agreed when a session starts,
// and one that is up is not ended for their sake: the routes that it carries would go too.
func (s *Speaker) followFamilies(n *session, t *transport) {
	wanted := s.families(n.Neighbor)
	switch {
	case wanted == t.families:
	case n.established.IsZero():
		s.restart(n)
		return
	case wanted&^n.noted&^t.families != 0:
		s.log.Warn("a BGP session will carry IPv6 only when it next starts; reset it with the gobgp client, or add an IPv6 neighbour", "neighbor", n.name())
	}
	n.noted = wanted
	if !t.hasIPv6NextHops() {
		return
	}
	hops := s.nextHops(n)
	if old := t.nextHops.Swap(&hops); *old != hops {
		n.outdated = true
	}
	if n.outdated && !s.restarting {
		n.outdated = false
		s.sendAgain(n)
	}
}

// sendAgain sends all our routes, if the session is up.
func (s *Speaker) sendAgain(n *session) {
	request := &api.ResetPeerRequest{Address: n.key().String(), Soft: true, Direction: api.ResetPeerRequest_OUT}
	if err := s.server.ResetPeer(s.ctx, request); err != nil {
		s.log.Error("cannot send routes to a BGP neighbour", "neighbor", n.name(), "error", err)
	}
}

// nextHops returns the addresses of the neighbour's link, or for a distant one the loopback's.
func (s *Speaker) nextHops(n *session) filter.NextHops {
	if n.added.distant {
		return filter.NextHops{Global: s.loopbackAddress(filter.IPv6)}
	}
	for _, l := range s.links {
		if l.Index == n.added.link {
			return filter.NextHops{Global: l.Address(isGlobal), LinkLocal: l.Address(table.NeedsLink)}
		}
	}
	return filter.NextHops{}
}

func isGlobal(a netip.Addr) bool { return a.Is6() && table.Routable(a) }

func (t *transport) hasIPv6NextHops() bool { return t.families&filter.IPv6 != 0 || t.byInterface }

// nextHopsFrom returns those for a connection. Its own address comes before the others of its kind.
func (t *transport) nextHopsFrom(local netip.Addr) filter.NextHops {
	hops := *t.nextHops.Load()
	if table.NeedsLink(local) {
		hops.LinkLocal = local
	} else if local.Is6() {
		hops.Global = local
	}
	return hops
}

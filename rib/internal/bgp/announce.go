package bgp

import (
	"net/netip"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/apiutil"
	packet "github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// announce brings the paths that we originate up to date.
func (s *Speaker) announce() {
	wanted := map[netip.Prefix]bool{}
	for _, network := range s.cfg.Networks {
		wanted[network.Masked()] = true
	}
	for _, l := range s.links {
		if s.cfg.Networks == nil && l.Configured && l.Up {
			for _, network := range l.Networks() {
				wanted[network] = true
			}
		}
	}
	for network := range s.announced {
		if !wanted[network] {
			s.originate(network, false)
		}
	}
	for network := range wanted {
		if !s.announced[network] {
			s.originate(network, true)
		}
	}
}

// originate announces or withdraws a network. What fails is tried again at the
// next link event.
func (s *Speaker) originate(network netip.Prefix, announce bool) {
	var nlri packet.AddrPrefixInterface
	var nextHop packet.PathAttributeInterface // unspecified, for our end of each session
	if bits, address := uint8(network.Bits()), network.Addr().String(); network.Addr().Is4() {
		nlri, nextHop = packet.NewIPAddrPrefix(bits, address), packet.NewPathAttributeNextHop("0.0.0.0")
	} else {
		nlri = packet.NewIPv6AddrPrefix(bits, address)
		nextHop = packet.NewPathAttributeMpReachNLRI("::", []packet.AddrPrefixInterface{nlri})
	}
	origin := packet.NewPathAttributeOrigin(packet.BGP_ORIGIN_ATTR_TYPE_IGP)
	path, err := apiutil.NewPath(nlri, !announce, []packet.PathAttributeInterface{origin, nextHop}, time.Now())
	switch {
	case err != nil:
	case announce:
		_, err = s.server.AddPath(s.ctx, &api.AddPathRequest{Path: path})
	default:
		err = s.server.DeletePath(s.ctx, &api.DeletePathRequest{Path: path})
	}
	switch {
	case err != nil:
		s.log.Error("cannot update an announced network", "network", network, "error", err)
	case announce:
		s.announced[network] = true
	default:
		delete(s.announced, network)
	}
}

package bgp

import (
	"cmp"
	"context"
	"errors"
	"net/netip"

	api "github.com/osrg/gobgp/v3/api"
	"google.golang.org/grpc"

	"github.com/phloem-router/phloem/rib/internal/bgp/filter"
	"github.com/phloem-router/phloem/rib/internal/table"
)

// intercept sees each call of the gobgp client, so that a neighbour added that way
// is heard through the filter like any other.
func (s *Speaker) intercept(ctx context.Context, request any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
	var err error
	switch r := request.(type) {
	case *api.StartBgpRequest:
		err = errors.New(`BGP is started by the router's configuration, under "bgp"`)
	case *api.AddPeerGroupRequest, *api.AddDynamicNeighborRequest:
		err = errors.New("peer groups and dynamic neighbors are not supported; add each neighbor by its address")
	case *api.AddPeerRequest:
		err = restrict(r.GetPeer())
	case *api.UpdatePeerRequest:
		err = restrict(r.GetPeer())
	case *api.DeletePeerRequest: // GoBGP tells of it only if the session is up.
		defer tell(s, s.stateChanged, parseAddr(r.GetAddress()))
	}
	if err != nil {
		return nil, err
	}
	return handle(ctx, request)
}

func restrict(p *api.Peer) error {
	switch {
	case p.GetConf() == nil:
		return errors.New("the neighbor has no settings")
	case p.GetConf().GetAuthPassword() != "":
		return errors.New(`a password belongs in the router's configuration, under "bgp.neighbors"`)
	case p.GetConf().GetNeighborInterface() != "" || table.NeedsLink(parseAddr(p.GetConf().GetNeighborAddress())):
		return errors.New(`a link-local neighbor belongs in the router's configuration, under "bgp.neighbors"`)
	case p.GetTtlSecurity().GetEnabled():
		return errors.New("TTL security is not supported")
	}
	for _, family := range p.GetAfiSafis() {
		if c := family.GetAddPaths().GetConfig(); c.GetReceive() || c.GetSendMax() > 0 {
			return errors.New("ADD-PATH is not supported")
		}
	}
	p.Transport = cmp.Or(p.GetTransport(), &api.Transport{})
	p.Transport.PassiveMode = true
	return nil
}

// followAdded keeps the transport of a neighbour that the client has added. The peer is nil if it has gone.
func (s *Speaker) followAdded(addr netip.Addr, p *api.Peer) {
	if p == nil {
		s.removeTransport(addr)
		return
	}
	t := s.transportTo(addr)
	if t == nil {
		t = &transport{
			key: addr, name: addr.String(),
			remote:  netip.AddrPortFrom(addr, uint16(cmp.Or(p.GetTransport().GetRemotePort(), port))),
			localAS: cmp.Or(p.GetConf().GetLocalAsn(), s.cfg.AS),
		}
		for _, family := range p.GetAfiSafis() {
			t.families |= familyOf(family.GetConfig().GetFamily())
		}
		if !s.cfg.IPv6 || t.families == 0 {
			t.families = filter.IPv4
		}
		t.nextHops.Store(&filter.NextHops{})
		if local := parseAddr(p.GetTransport().GetLocalAddress()); !local.IsUnspecified() {
			t.local = local
		}
		if p.GetConf().GetPeerAsn() != t.localAS {
			t.ttl = max(1, int(p.GetEbgpMultihop().GetMultihopTtl()))
		}
		_ = s.addTransport(t) // Only a password can fail.
	}
	if p.GetState().GetSessionState() == api.PeerState_ACTIVE {
		s.startDialing(t, 0, 0)
	} else {
		t.pauseDialing()
	}
}

package bgp

import (
	"fmt"
	"math"
	"net/netip"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/server"
)

// GoBGP's own check for AS loops ignores a looping path, in either direction,
// without withdrawing the path that it replaces. In a network with a cycle, a
// prefix that is gone then stays for ever. A path rejected by policy does
// withdraw its predecessor, so the check is switched off and done by policy.

// leaveLoopsToPolicy switches it off. Outward, the only way is to have the
// peer's AS replaced by ours; the export policy rejects every path so altered.
func leaveLoopsToPolicy(conf *api.PeerConf, external bool) {
	conf.AllowOwnAsn = math.MaxUint8
	conf.ReplacePeerAsn = external
}

// expectAS tells GoBGP the AS of a peer that may have any, before it reads the OPEN. It would
// accept the peer without, but replaces only an AS that is configured.
func expectAS(s *server.BgpServer, peer netip.Addr, as uint32) {
	withMachine(s, peer, func(m machine) { m.Config.PeerAs = as })
}

const (
	externalPeers = "phloem-external"
	internalPeers = "phloem-internal"
	ownAS         = "phloem-own-as"
	ownASTwice    = "phloem-own-as-twice"
	noExport      = "phloem-no-export"
	noAdvertise   = "phloem-no-advertise"
)

func (s *Speaker) addPolicies() error {
	// An empty set would match every peer, so each has a member that is nobody.
	peers := map[string][]string{externalPeers: {"0.0.0.0/32"}, internalPeers: {"0.0.0.0/32"}}
	for _, n := range s.sessions {
		set := s.membership(n.Neighbor)
		peers[set.GetName()] = append(peers[set.GetName()], set.GetList()...)
	}
	own := fmt.Sprintf(`\b%d\b`, s.cfg.AS)
	sets := []*api.DefinedSet{
		{DefinedType: api.DefinedType_AS_PATH, Name: ownAS, List: []string{own}},
		{DefinedType: api.DefinedType_AS_PATH, Name: ownASTwice, List: []string{own + ".*" + own}},
		{DefinedType: api.DefinedType_COMMUNITY, Name: noExport, List: []string{"no-export", "no-export-subconfed"}},
		{DefinedType: api.DefinedType_COMMUNITY, Name: noAdvertise, List: []string{"no-advertise"}},
	}
	var imports []*api.Statement
	for name, list := range peers {
		sets = append(sets, &api.DefinedSet{DefinedType: api.DefinedType_NEIGHBOR, Name: name, List: list})
		imports = append(imports, reject(name+"-loop-in", name, ownAS, api.Conditions_ROUTE_TYPE_NONE))
	}
	notInternal := &api.MatchSet{Name: internalPeers, Type: api.MatchSet_INVERT}
	exports := []*api.Statement{
		// RFC 1997 is about routes that were received. One of our own may carry these for the peer to obey.
		withhold("phloem-ebgp-no-export", notInternal, noExport, api.Conditions_ROUTE_TYPE_EXTERNAL),
		withhold("phloem-ibgp-no-export", notInternal, noExport, api.Conditions_ROUTE_TYPE_INTERNAL),
		withhold("phloem-ebgp-no-advertise", nil, noAdvertise, api.Conditions_ROUTE_TYPE_EXTERNAL),
		withhold("phloem-ibgp-no-advertise", nil, noAdvertise, api.Conditions_ROUTE_TYPE_INTERNAL),
		// Paths of our own may repeat our AS on purpose.
		reject("phloem-ebgp-loop-out", externalPeers, ownASTwice, api.Conditions_ROUTE_TYPE_EXTERNAL),
		reject("phloem-ibgp-loop-out", externalPeers, ownASTwice, api.Conditions_ROUTE_TYPE_INTERNAL),
		// An internal peer can reach us, but need not know our external links.
		{
			Name:       "phloem-next-hop-self",
			Conditions: &api.Conditions{NeighborSet: &api.MatchSet{Name: internalPeers}, RouteType: api.Conditions_ROUTE_TYPE_EXTERNAL},
			Actions:    &api.Actions{Nexthop: &api.NexthopAction{Self: true}},
		},
	}
	for _, set := range sets {
		if err := s.server.AddDefinedSet(s.ctx, &api.AddDefinedSetRequest{DefinedSet: set}); err != nil {
			return fmt.Errorf("define %s: %w", set.GetName(), err)
		}
	}
	if err := s.addPolicy("phloem-import", api.PolicyDirection_IMPORT, imports); err != nil {
		return err
	}
	return s.addPolicy("phloem-export", api.PolicyDirection_EXPORT, exports)
}

// membership is the part of a set of peers that stands for one.
func (s *Speaker) membership(n Neighbor) *api.DefinedSet {
	name := externalPeers
	if n.AS == s.cfg.AS {
		name = internalPeers
	}
	return &api.DefinedSet{DefinedType: api.DefinedType_NEIGHBOR, Name: name, List: []string{netip.PrefixFrom(n.key(), n.key().BitLen()).String()}}
}

// enrol puts a neighbour under the policies, or takes it out, once there are some.
func (s *Speaker) enrol(n Neighbor, in bool) {
	var err error
	switch {
	case !s.routerID.IsValid():
	case in:
		err = s.server.AddDefinedSet(s.ctx, &api.AddDefinedSetRequest{DefinedSet: s.membership(n)})
	default:
		err = s.server.DeleteDefinedSet(s.ctx, &api.DeleteDefinedSetRequest{DefinedSet: s.membership(n)})
	}
	if err != nil {
		s.log.Error("cannot update the BGP policies", "neighbor", n.name(), "error", err)
	}
}

func reject(name, peers, asPaths string, kind api.Conditions_RouteType) *api.Statement {
	return &api.Statement{
		Name:       name,
		Conditions: &api.Conditions{NeighborSet: &api.MatchSet{Name: peers}, AsPathSet: &api.MatchSet{Name: asPaths}, RouteType: kind},
		Actions:    &api.Actions{RouteAction: api.RouteAction_REJECT},
	}
}

func withhold(name string, peers *api.MatchSet, communities string, kind api.Conditions_RouteType) *api.Statement {
	return &api.Statement{
		Name:       name,
		Conditions: &api.Conditions{NeighborSet: peers, CommunitySet: &api.MatchSet{Name: communities}, RouteType: kind},
		Actions:    &api.Actions{RouteAction: api.RouteAction_REJECT},
	}
}

func (s *Speaker) addPolicy(name string, direction api.PolicyDirection, statements []*api.Statement) error {
	err := s.server.AddPolicy(s.ctx, &api.AddPolicyRequest{Policy: &api.Policy{Name: name, Statements: statements}})
	if err == nil {
		err = s.server.AddPolicyAssignment(s.ctx, &api.AddPolicyAssignmentRequest{Assignment: &api.PolicyAssignment{
			Name: "global", Direction: direction, Policies: []*api.Policy{{Name: name}}, DefaultAction: api.RouteAction_ACCEPT,
		}})
	}
	if err != nil {
		return fmt.Errorf("add the policy %s: %w", name, err)
	}
	return nil
}

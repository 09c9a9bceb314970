package msdp

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
)

// ownSA is why one is dropped that this router has originated.
const ownSA = "own-sa"

// A BGPRoute is an mcast.BGPRoute.
type BGPRoute struct {
	NextHop, Neighbor netip.Addr
	FirstAS, HomeAS   uint32
}

// checkRPF returns why a peer's SAs with an RP are dropped, or "", and then the peer that should bring them, if any.
func (m *Speaker) checkRPF(p *peer, rp netip.Addr) (drop string, rpfPeer netip.Addr) {
	switch {
	case !m.env.Family.IsRoot(rp) && rp != p.Address:
		return status.SABadEntry, rpfPeer
	case m.isOriginator(rp):
		return ownSA, rpfPeer
	case p.MeshGroup != "", rp == p.Address: // section 10.2, and rule (i)
		return "", rpfPeer
	case m.env.Owns(rp):
		// The peer has wrongly named the anycast address, as FRR does by default. No route can judge that. See mayPass.
		return "", rpfPeer
	}
	switch chosen := m.rpfPeer(rp, p.session.bgp); chosen {
	case p:
		return "", rpfPeer
	case nil:
		return status.SAPeerRPF, rpfPeer
	default:
		return status.SAPeerRPF, chosen.Address
	}
}

// rpfPeer applies the rules of section 10.1.3. It returns nil if none matches.
func (m *Speaker) rpfPeer(rp netip.Addr, bgp func(netip.Addr) BGPRoute) *peer {
	at := func(addr netip.Addr) *peer { return m.highest(func(p *peer) bool { return p.Address == addr }) }
	if p := at(rp); p != nil { // (i)
		return p
	}
	route, hops := bgp(rp), m.hopsTo(rp)
	if p := cmp.Or(at(route.NextHop), at(route.Neighbor)); p != nil { // (ii) and (iii)
		return p
	}
	for _, hop := range hops { // (iii)
		if p := at(hop.NextHop); p != nil {
			return p
		}
	}
	if p := m.highest(func(p *peer) bool { return route.FirstAS != 0 && bgp(p.Address).HomeAS == route.FirstAS }); p != nil { // (iv)
		return p
	}
	// Routers peer between their loopbacks, which no next hop names. So rule (iii) is
	// taken to cover a peer that is reached through the same next hop as the RP.
	onTheWay := func(p *peer) bool {
		return slices.ContainsFunc(m.hopsTo(p.Address), func(hop rpf.Hop) bool { return slices.Contains(hops, hop) })
	}
	return cmp.Or(m.firstDefault(onTheWay), m.highest(onTheWay), m.firstDefault(func(*peer) bool { return true })) // (v)
}

// hopsTo leaves out those that lead straight to the address.
func (m *Speaker) hopsTo(addr netip.Addr) []rpf.Hop {
	return slices.DeleteFunc(slices.Clone(m.env.RPF.Lookup(addr).Hops), func(hop rpf.Hop) bool { return !hop.NextHop.IsValid() })
}

// highest and firstDefault consider only peers that are established.
func (m *Speaker) highest(matches func(*peer) bool) (best *peer) {
	for _, p := range m.peers {
		if p.session != nil && (best == nil || best.Address.Less(p.Address)) && matches(p) {
			best = p
		}
	}
	return best
}

func (m *Speaker) firstDefault(matches func(*peer) bool) *peer {
	if i := slices.IndexFunc(m.peers, func(p *peer) bool { return p.session != nil && p.Default && matches(p) }); i >= 0 {
		return m.peers[i]
	}
	return nil
}

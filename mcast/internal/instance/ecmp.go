package instance

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
)

// anonymous is the ECMP number of a router that has only link-local addresses.
const anonymous = 1

// ecmpNumber is what Hellos announce. Neighbours hash on it, so it comes from an address that will be there after
// a restart too, the first of the first link, and is kept whatever becomes of that.
func (l *link) ecmpNumber() uint32 {
	in := l.instance
	if !in.config.Sparse.ECMP {
		return 0
	}
	for _, on := range append(slices.Clone(in.links.All()), l) {
		for _, p := range on.Addresses {
			if in.ecmpNumber == 0 && p.Addr().IsGlobalUnicast() && (p.IsSingleIP() || !on.Loopback) && !in.env.Ranges.IsRP(p.Addr()) {
				in.ecmpNumber = max(anonymous+1, uint32(rpf.Hash(p.Addr().AsSlice())))
			}
		}
	}
	return max(in.ecmpNumber, anonymous)
}

// spreading is the instance's rpf.ECMP.
type spreading struct{ *Instance }

func (s spreading) Identify(index int, neighbor netip.Addr) (router, link uint64) {
	l := s.links.Get(index)
	name := neighbor.AsSlice()
	if family.IsScoped(neighbor) { // which every tier's routers may have
		mac := l.Neighbors.MAC(neighbor)
		name = append(name, mac[:]...)
	}
	if router = uint64(l.Neighbors.Hello(neighbor).ECMP); router <= anonymous {
		router = rpf.Hash(name)
	}
	return router, rpf.Hash([]byte(l.Name)) ^ router
}

func (s spreading) AllSpread(index int, except []netip.Addr) bool {
	neighbors := s.links.Get(index).Neighbors
	return !slices.ContainsFunc(neighbors.Addrs(), func(addr netip.Addr) bool {
		return neighbors.Hello(addr).ECMP == 0 && !slices.Contains(except, addr)
	})
}

// configureECMP does not act on a change either.
func (in *Instance) configureECMP() {
	if in.env.RPF.ECMP = nil; in.config.Sparse.ECMP {
		in.env.RPF.ECMP = spreading{in}
	}
}

func (in *Instance) candidatesChanged(addr netip.Addr) {
	for p := range each[protocol.Spreader](in) {
		p.CandidatesChanged(addr)
	}
	in.hopsChanged(addr)
}

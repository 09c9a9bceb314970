package instance

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
)

// anonymous is the ECMP number of a router that has no address of its own but link-local ones.
const anonymous = 1

// reviewECMPNumber chooses the number that Hellos announce. Neighbours hash on it, so it comes from an address that
// will be there after a restart too, the first of the first link, and is kept whatever becomes of that.
func (in *Instance) reviewECMPNumber() {
	if in.ecmpNumber != anonymous {
		return
	}
	for _, l := range in.links.All() {
		at := slices.IndexFunc(l.Addresses, func(p netip.Prefix) bool {
			return p.Addr().IsGlobalUnicast() && (p.IsSingleIP() || !l.Loopback) && !in.env.Ranges.IsRP(p.Addr())
		})
		if at >= 0 {
			in.ecmpNumber = max(anonymous+1, uint32(rpf.Hash(l.Addresses[at].Addr().AsSlice())))
			for _, each := range in.links.All() {
				each.Neighbors.Reconfigure(each.helloSettings())
			}
			return
		}
	}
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

func (in *Instance) configureECMP() {
	if !in.config.Sparse.ECMP {
		in.env.RPF.ECMP, in.ecmpNumber = nil, 0
		return
	}
	in.env.RPF.ECMP, in.ecmpNumber = spreading{in}, max(in.ecmpNumber, anonymous)
	in.reviewECMPNumber()
}

func (in *Instance) candidatesChanged(addr netip.Addr) {
	for p := range each[protocol.Spreader](in) {
		p.CandidatesChanged(addr)
	}
	in.hopsChanged(addr)
}

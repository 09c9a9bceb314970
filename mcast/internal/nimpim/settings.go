package nimpim

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/nimpim/linkmap"
	"github.com/phloem-router/phloem/mcast/internal/nimpim/packet"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

// Settings are mcast.Nimpim.
type Settings struct {
	RouterID netip.Addr
	MapSize  int
	Policies []Policy
}

// A Policy is an mcast.NimpimPolicy.
type Policy struct {
	Groups  netip.Prefix
	Exclude []netip.Addr
}

// LinkSettings are mcast.NimpimLink.
type LinkSettings struct{ Cost uint16 }

const defaultMapSize, defaultCost = 4096, 10

// Complete fills in the defaults, and checks the result.
func (s *Settings) Complete() error {
	if s.RouterID.IsValid() && !family.IPv4.IsUnicast(s.RouterID) {
		return fmt.Errorf("the Nimpim router ID %s is not an IPv4 unicast address", s.RouterID)
	}
	if s.MapSize = cmp.Or(s.MapSize, defaultMapSize); s.MapSize < 0 {
		return fmt.Errorf("the size of Nimpim's map, %d, is negative", s.MapSize)
	}
	for i, p := range s.Policies {
		switch s.Policies[i].Exclude = slices.Clone(p.Exclude); {
		case !family.IPv4.IsGroups(p.Groups):
			return fmt.Errorf("the Nimpim policy for %s is not for a range of IPv4 groups", p.Groups)
		case len(p.Exclude) > packet.MaxExcluded:
			return fmt.Errorf("the Nimpim policy for %s excludes more than %d routers", p.Groups, packet.MaxExcluded)
		case slices.ContainsFunc(p.Exclude, func(addr netip.Addr) bool { return !family.IPv4.IsUnicast(addr) }):
			return fmt.Errorf("the Nimpim policy for %s excludes what is not an IPv4 unicast address", p.Groups)
		}
	}
	return nil
}

func (m *nimpim) settings() *Settings { return protocol.Find[*Settings](m.env.Settings) }

func (m *nimpim) mapSettings() linkmap.Settings {
	return linkmap.Settings{RouterID: m.settings().RouterID, Size: m.settings().MapSize}
}

// excluded lists addresses of the routers that a group's data must not cross.
func (m *nimpim) excluded(group netip.Addr) []netip.Addr {
	var longest Policy
	for _, p := range m.settings().Policies {
		if p.Groups.Contains(group) && p.Groups.Bits() > longest.Groups.Bits() {
			longest = p
		}
	}
	return longest.Exclude
}

// describe gives a link's cost, and the ranges that it bars whole.
func describe(l *protocol.Link) (cost uint16, boundaries []netip.Prefix) {
	for at, r := range l.Rules {
		if !r.Allow && l.Rules.Barring(r.Group) == at {
			boundaries = append(boundaries, r.Group)
		}
	}
	return cmp.Or(protocol.Find[LinkSettings](l.Settings).Cost, defaultCost), boundaries
}

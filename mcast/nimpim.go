package mcast

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/nimpim"
	"github.com/phloem-router/phloem/mcast/internal/nimpim/linkmap"
	"github.com/phloem-router/phloem/mcast/internal/nimpim/packet"
)

// Nimpim tunes the mode nimpim, which also heeds Sparse.
type Nimpim struct {
	// RouterID names the router on the map. If it is the zero Addr, one of the router's addresses does.
	RouterID netip.Addr
	// MapSize bounds the interfaces of other routers on the map, and is zero for 4096.
	MapSize int
	// Of the Policies that hold a group, that with the longest range applies.
	Policies []NimpimPolicy
}

// A NimpimPolicy keeps the data that this router asks for away from other routers.
type NimpimPolicy struct {
	Groups netip.Prefix
	// Exclude names up to 32 routers, each by any of its addresses.
	Exclude []netip.Addr
}

// NimpimLink tunes the mode nimpim on one interface.
type NimpimLink struct {
	// Cost is that of sending a packet out of the interface, and is zero for 10.
	Cost uint16
}

func (c Nimpim) check() error {
	if c.RouterID.IsValid() && !mode.IsUnicast(c.RouterID) {
		return fmt.Errorf("the Nimpim router ID %s is not an IPv4 unicast address", c.RouterID)
	}
	if c.MapSize < 0 {
		return fmt.Errorf("the size of Nimpim's map, %d, is negative", c.MapSize)
	}
	for _, p := range c.Policies {
		switch {
		case !p.Groups.IsValid() || !p.Groups.Addr().Is4() || !p.Groups.Masked().Addr().IsMulticast():
			return fmt.Errorf("the Nimpim policy for %s is not for a range of IPv4 groups", p.Groups)
		case len(p.Exclude) > packet.MaxExcluded:
			return fmt.Errorf("the Nimpim policy for %s excludes more than %d routers", p.Groups, packet.MaxExcluded)
		case slices.ContainsFunc(p.Exclude, func(addr netip.Addr) bool { return !mode.IsUnicast(addr) }):
			return fmt.Errorf("the Nimpim policy for %s excludes what is not an IPv4 unicast address", p.Groups)
		}
	}
	return nil
}

func (NimpimLink) check() error { return nil }

func (c Nimpim) clone() Nimpim {
	c.Policies = slices.Clone(c.Policies)
	for i, p := range c.Policies {
		c.Policies[i].Exclude = slices.Clone(p.Exclude)
	}
	return c
}

func (c NimpimLink) clone() NimpimLink { return c }

func (c Nimpim) excluded(group netip.Addr) []netip.Addr {
	var longest NimpimPolicy
	for _, p := range c.Policies {
		if p.Groups.Contains(group) && p.Groups.Bits() > longest.Groups.Bits() {
			longest = p
		}
	}
	return longest.Exclude
}

func (e *Engine) newNimpim() mode.Mode {
	const usualMapSize, usualCost = 4096, 10
	return nimpim.New(&e.env, nimpim.Config{
		Map: func() linkmap.Settings {
			return linkmap.Settings{RouterID: e.config.Nimpim.RouterID, Size: cmp.Or(e.config.Nimpim.MapSize, usualMapSize)}
		},
		Excluded: func(group netip.Addr) []netip.Addr { return e.config.Nimpim.excluded(group) },
		Describe: func(l *mode.Link) (uint16, []netip.Prefix) {
			s := e.settingsOf(l)
			return cmp.Or(s.Nimpim.Cost, usualCost), s.barredRanges()
		},
	})
}

package table

import (
	"net/netip"
	"reflect"
	"slices"

	"github.com/gaissmai/bart"
)

// A Link is one of the system's interfaces. Its fields are those of
// rib.Interface.
type Link struct {
	Index       int
	Name        string
	Addresses   []netip.Prefix
	Peers       []netip.Prefix
	Up          bool
	Loopback    bool
	Configured  bool
	Unaddressed bool
	MergedInto  int
	OtherVRF    string
}

// Routable reports whether an interface's address takes part in routing.
func Routable(a netip.Addr) bool { return a.IsValid() && !a.IsLoopback() && !NeedsLink(a) }

// Address returns the first of the link's addresses that will do, or the zero Addr.
func (l Link) Address(fits func(netip.Addr) bool) netip.Addr {
	for _, p := range l.Addresses {
		if fits(p.Addr()) {
			return p.Addr()
		}
	}
	return netip.Addr{}
}

// Has reports whether an address is one of the link's own.
func (l Link) Has(a netip.Addr) bool {
	return l.Address(func(own netip.Addr) bool { return own == a }).IsValid()
}

// lacksAddress reports whether the link is waiting for an address before it carries multicast of a's family.
func (l Link) lacksAddress(a netip.Addr) bool {
	if a.Is6() {
		return !l.Address(NeedsLink).IsValid()
	}
	return l.Unaddressed
}

// Networks returns the prefixes that are connected while the link is up.
func (l Link) Networks() []netip.Prefix {
	var networks []netip.Prefix
	for _, p := range slices.Concat(l.Addresses, l.Peers) {
		if p.IsValid() && Routable(p.Addr()) && !slices.Contains(networks, p.Masked()) {
			networks = append(networks, p.Masked())
		}
	}
	return networks
}

// links indexes one snapshot of the system's interfaces.
type links struct {
	all     []Link
	byIndex map[int]Link
	own     map[netip.Addr]bool
	// shared holds the interfaces of each network on which a gateway can be.
	shared    *bart.Table[[]int]
	connected map[netip.Prefix][]Route
	// otherVRFs is set if any link is in one.
	otherVRFs bool
}

func indexLinks(all []Link, pause func()) links {
	x := links{
		all:       all,
		byIndex:   map[int]Link{},
		own:       map[netip.Addr]bool{},
		shared:    new(bart.Table[[]int]),
		connected: map[netip.Prefix][]Route{},
	}
	for _, l := range all {
		pause()
		x.byIndex[l.Index], x.otherVRFs = l, x.otherVRFs || l.OtherVRF != ""
		if !l.Up {
			continue
		}
		for _, a := range l.Addresses {
			x.own[a.Addr()] = true
		}
		for _, network := range l.Networks() {
			x.connected[network] = append(x.connected[network], Route{Origin: Connected, Interface: int32(l.Index)})
			if !l.Loopback {
				others, _ := x.shared.Get(network)
				x.shared.Insert(network, append(others, l.Index))
			}
		}
	}
	return x
}

// adjacent returns the hops to a gateway that is on a connected network.
func (x links) adjacent(gateway netip.Addr) []Hop {
	if x.shared == nil || x.own[gateway] {
		return nil
	}
	indexes, _ := x.shared.Lookup(gateway)
	hops := make([]Hop, len(indexes))
	for i, index := range indexes {
		hops[i] = Hop{index, gateway}
	}
	return hops
}

// direct returns the hops by an exit that need no other route.
func (x links) direct(e exit) []Hop {
	switch link := x.byIndex[int(e.index)]; {
	case e.kind == Attached:
	case !NeedsLink(e.gateway):
		return x.adjacent(e.gateway)
	case !link.Up || link.Loopback || link.lacksAddress(e.gateway) || link.Has(e.gateway):
		return nil
	}
	return []Hop{{int(e.index), e.gateway}}
}

// Links returns what SetLinks was last given. The caller must not modify it.
func (t *Table) Links() []Link { return t.links.all }

// SetLinks replaces the links, and the connected routes with them. Any prefix
// may forward differently afterwards, which only ResendAll makes known.
func (t *Table) SetLinks(all []Link) {
	old := t.links
	t.links = indexLinks(all, t.Pause)
	changed := map[int]bool{}
	var networks bart.Lite // of those links, before and after
	for _, version := range [][]Link{old.all, all} {
		for _, l := range version {
			if t.Pause(); !reflect.DeepEqual(old.byIndex[l.Index], t.links.byIndex[l.Index]) {
				changed[l.Index] = true
				for _, network := range l.Networks() {
					networks.Insert(network)
					t.store(Change{network, fromLinks, t.links.connected[network]})
				}
			}
		}
	}
	for x := range t.exits {
		if t.Pause(); changed[int(x.index)] || networks.Contains(x.gateway) {
			t.review(netip.PrefixFrom(netip.IPv4Unspecified(), 0))
			t.review(netip.PrefixFrom(netip.IPv6Unspecified(), 0))
			return
		}
	}
	for network := range networks.All() { // No other route leaves by those links.
		t.review(network)
	}
}

package mcast

import "net/netip"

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

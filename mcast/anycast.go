package mcast

import "net/netip"

// An AnycastRP is a set of routers that share the address of a sparse-mode RP (RFC 4610).
type AnycastRP struct {
	RP netip.Addr
	// Members has an address of each router that no other has. This router's own may be among them.
	Members []netip.Addr
}

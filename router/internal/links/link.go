// Package links watches the system's network links and their addresses,
// and prepares links for the router. It acts in the process's network namespace.
package links

import (
	"net"
	"net/netip"
	"slices"
)

// A Link is one network interface at one moment. Its slices are shared between
// snapshots and must not be changed.
type Link struct {
	Index int
	Name  string
	// MAC is empty unless the link is Ethernet.
	MAC net.HardwareAddr
	MTU int
	// Enabled is the administrative state, IFF_UP.
	Enabled bool
	// Up means enabled and able to carry packets. The kernel may take up to a
	// second to tell of a lost carrier.
	Up       bool
	Loopback bool
	// Addresses are those that can be used, outside 127.0.0.0/8 and ::1. IPv4's come first, in the
	// kernel's order, which has the primary first. IPv6's follow from the oldest to the newest, with
	// the temporary and deprecated ones last. For "A peer B" the address is A alone.
	Addresses []netip.Prefix
	// LinkLocals are those of IPv6 that can be used, from the oldest. They are known even while that family is not watched.
	LinkLocals []netip.Addr
	// Peers holds each such B.
	Peers []netip.Prefix
	// Tentative addresses are still being checked for duplicates, and Duplicate ones have failed that check.
	Tentative, Duplicate []netip.Prefix
	// Ours holds the addresses that AddAddress gave it, in any process.
	Ours []netip.Prefix
	// Parent is the link that a macvlan or ipvlan stands on, if that is in this namespace.
	Parent int
	// Enslaved means that it is a port of a bridge or a bond, which gets what it receives.
	Enslaved bool
	Bridge   bool
	Flood    Flood
	// VRF is the index of the device of the VRF that it is in, which may be its own, or zero.
	VRF int
	// Table is that of a VRF's device, and zero for any other link.
	Table uint32
	// Flaps grows each time the link is seen to go down, so that going down and
	// up between two snapshots still shows.
	Flaps uint64
}

func (l Link) equal(o Link) bool {
	return l.Index == o.Index && l.Name == o.Name && l.MTU == o.MTU && l.Flaps == o.Flaps && l.Parent == o.Parent &&
		l.Enabled == o.Enabled && l.Up == o.Up && l.Loopback == o.Loopback && l.Enslaved == o.Enslaved && l.Bridge == o.Bridge && l.Flood == o.Flood && l.VRF == o.VRF && l.Table == o.Table &&
		slices.Equal(l.MAC, o.MAC) && slices.Equal(l.Addresses, o.Addresses) && slices.Equal(l.Peers, o.Peers) &&
		slices.Equal(l.LinkLocals, o.LinkLocals) && slices.Equal(l.Ours, o.Ours) && slices.Equal(l.Tentative, o.Tentative) && slices.Equal(l.Duplicate, o.Duplicate)
}

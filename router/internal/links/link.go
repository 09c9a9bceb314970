// Package links watches the system's network links and their IPv4 addresses,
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
	// Addresses are the IPv4 ones outside 127.0.0.0/8, in the kernel's order,
	// which has the primary first. For "A peer B" the address is A/32.
	Addresses []netip.Prefix
	// Peers holds each such B.
	Peers []netip.Prefix
	// Ours holds the addresses that AddAddress gave it, in any process.
	Ours []netip.Prefix
	// Parent is the link that a macvlan or ipvlan stands on, if that is in this namespace.
	Parent int
	// Flaps grows each time the link is seen to go down, so that going down and
	// up between two snapshots still shows.
	Flaps uint64
}

func (l Link) equal(o Link) bool {
	return l.Index == o.Index && l.Name == o.Name && l.MTU == o.MTU && l.Flaps == o.Flaps && l.Parent == o.Parent &&
		l.Enabled == o.Enabled && l.Up == o.Up && l.Loopback == o.Loopback &&
		slices.Equal(l.MAC, o.MAC) && slices.Equal(l.Addresses, o.Addresses) && slices.Equal(l.Peers, o.Peers) &&
		slices.Equal(l.Ours, o.Ours)
}

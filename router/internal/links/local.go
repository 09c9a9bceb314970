package links

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// SetLocal has Linux deliver the packets for an address that no interface has, or cease to.
func SetLocal(loopback int, table uint32, addr netip.Addr, local bool) error {
	route := &netlink.Route{
		LinkIndex: loopback, Dst: &net.IPNet{IP: addr.AsSlice(), Mask: net.CIDRMask(addr.BitLen(), addr.BitLen())},
		Table: int(table), Scope: unix.RT_SCOPE_HOST, Type: unix.RTN_LOCAL, Protocol: ownProtocol,
	}
	change, done := netlink.RouteDel, unix.ESRCH
	if local {
		change, done = netlink.RouteAdd, unix.EEXIST
	}
	if err := change(route); err != nil && !errors.Is(err, done) {
		return fmt.Errorf("the local route to %s: %w", addr, err)
	}
	return nil
}

// IsLocal reports whether Linux takes an address for this host's own in the VRF of a device.
func IsLocal(vrf int, addr netip.Addr) bool {
	routes, err := netlink.RouteGetWithOptions(addr.AsSlice(), &netlink.RouteGetOptions{OifIndex: vrf})
	return err == nil && len(routes) == 1 && routes[0].Type == unix.RTN_LOCAL
}

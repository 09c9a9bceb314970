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

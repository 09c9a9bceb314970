package links

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// AddAddress gives a link an address. It returns false if the link already had it.
func AddAddress(index int, p netip.Prefix) (added bool, err error) {
	switch err := netlink.AddrAdd(byIndex(index), netlinkAddr(p)); {
	case errors.Is(err, unix.EEXIST):
		return false, nil
	case err != nil:
		return false, fmt.Errorf("add address %s: %w", p, err)
	}
	return true, nil
}

// RemoveAddress takes an address from a link. It is no error if either is gone.
// Unless the link's promote_secondaries setting is on, the kernel also removes
// the addresses in the same network that were added later.
func RemoveAddress(index int, p netip.Prefix) error {
	err := netlink.AddrDel(byIndex(index), netlinkAddr(p))
	if err != nil && !errors.Is(err, unix.EADDRNOTAVAIL) && !errors.Is(err, unix.ENODEV) {
		return fmt.Errorf("remove address %s: %w", p, err)
	}
	return nil
}

// Enable sets a link administratively up.
func Enable(index int) error {
	if err := netlink.LinkSetUp(byIndex(index)); err != nil {
		return fmt.Errorf("set the link up: %w", err)
	}
	return nil
}

// byIndex names a link in a way that survives its renaming.
func byIndex(index int) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: index}}
}

func netlinkAddr(p netip.Prefix) *netlink.Addr {
	return &netlink.Addr{IPNet: &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}}
}

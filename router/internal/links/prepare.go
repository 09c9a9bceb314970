package links

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
)

// Enable sets a link administratively up. Its index survives its renaming.
func Enable(index int) error {
	if err := netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: index}}); err != nil {
		return fmt.Errorf("set the link up: %w", err)
	}
	return nil
}

// IsEnabled asks the kernel whether a link is administratively up.
func IsEnabled(index int) bool {
	link, err := netlink.LinkByIndex(index)
	return err == nil && link.Attrs().Flags&net.FlagUp != 0
}

// minMTU6 is the least with which Linux keeps IPv6 on a link (RFC 8200, section 5).
const minMTU6 = 1280

// WhyNoIPv6 returns nil unless Linux has switched that family off on a link.
func WhyNoIPv6(l Link) error {
	if l.MTU < minMTU6 {
		return fmt.Errorf("its MTU of %d is below %d", l.MTU, minMTU6)
	}
	if len(l.Tentative) > 0 || slices.ContainsFunc(l.Addresses, func(p netip.Prefix) bool { return p.Addr().Is6() }) {
		return nil
	}
	if value, err := readSysctl(ipv6Sysctl(l.Name, "disable_ipv6")); err == nil && value != "0" {
		return fmt.Errorf("the sysctl net.ipv6.conf.%s.disable_ipv6 is set", l.Name)
	}
	return nil
}

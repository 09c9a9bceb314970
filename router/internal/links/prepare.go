package links

import (
	"fmt"

	"github.com/vishvananda/netlink"
)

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

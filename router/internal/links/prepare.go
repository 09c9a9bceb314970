package links

import (
	"bytes"
	"fmt"
	"os"

	"github.com/vishvananda/netlink"
)

// Enable sets a link administratively up. Its index survives its renaming.
func Enable(index int) error {
	if err := netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: index}}); err != nil {
		return fmt.Errorf("set the link up: %w", err)
	}
	return nil
}

// EnableForwarding switches the kernel's unicast IPv4 forwarding on for good, as other programs may come
// to rely on it. It writes nothing if forwarding is on already, as a container may not be allowed to.
func EnableForwarding() error {
	const sysctl = "/proc/sys/net/ipv4/ip_forward"
	before, err := os.ReadFile(sysctl)
	if err != nil || string(bytes.TrimSpace(before)) != "0" {
		return err
	}
	return os.WriteFile(sysctl, []byte("1"), 0)
}

// Package forwarding switches on the kernel's unicast IPv4 forwarding.
package forwarding

import (
	"bytes"
	"os"
)

const sysctl = "/proc/sys/net/ipv4/ip_forward"

// Enable switches forwarding on for good, as other programs may come to rely on it. It
// writes nothing if forwarding is on already, as a container may not be allowed to.
func Enable() error {
	before, err := os.ReadFile(sysctl)
	if err != nil || string(bytes.TrimSpace(before)) != "0" {
		return err
	}
	return os.WriteFile(sysctl, []byte("1"), 0)
}

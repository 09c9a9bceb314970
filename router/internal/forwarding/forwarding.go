// Package forwarding switches on the kernel's unicast IPv4 forwarding.
package forwarding

import (
	"bytes"
	"os"
)

const sysctl = "/proc/sys/net/ipv4/ip_forward"

// Enable switches forwarding on, and returns how to put it back as it was. It
// writes nothing if forwarding is on already, as a container may not be allowed to.
func Enable() (restore func() error, err error) {
	before, err := os.ReadFile(sysctl)
	if err != nil {
		return nil, err
	}
	if string(bytes.TrimSpace(before)) != "0" {
		return func() error { return nil }, nil
	}
	if err := os.WriteFile(sysctl, []byte("1"), 0); err != nil {
		return nil, err
	}
	return func() error { return os.WriteFile(sysctl, before, 0) }, nil
}

// Package vrf keeps sockets inside one of Linux's VRFs.
//
// Binding a socket to the VRF's device is not enough. Linux gives an unbound socket the packets of every VRF, if
// raw_l3mdev_accept or tcp_l3mdev_accept says so, and a packet socket always. And what a bound socket sends leaves the
// VRF if its route has been leaked from another, or if the VRF's table has none and the main table has.
package vrf

import (
	"cmp"
	"fmt"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/sockopt"
)

// Default names the VRF of the links that are in no other.
const Default = "default"

// A VRF is safe for concurrent use. The zero value is the default VRF of a system that has no other.
type VRF struct {
	// Device is the index of its device, and Table its routing table. Both are zero for the default VRF.
	Device int
	Table  uint32
	// Member and Route serve Has and Egress, and may be nil.
	Member func(index int) bool
	Route  func(to netip.Addr) (index int, err error)
}

// Has reports whether a link is in the VRF.
func (v VRF) Has(index int) bool { return v.Member == nil || v.Member(index) }

// Egress returns the link by which a routed packet has to leave, or zero if the system may choose. It fails if the
// packet would leave the VRF.
func (v VRF) Egress(to netip.Addr) (index int, err error) {
	if v.Route == nil {
		return 0, nil
	}
	return v.Route(to)
}

// LocalTable is the table that holds the routes to the VRF's own addresses.
func (v VRF) LocalTable() uint32 { return cmp.Or(v.Table, unix.RT_TABLE_LOCAL) }

// Bind has a socket use the VRF's addresses and routes.
func (v VRF) Bind(fd int) error {
	if v.Device == 0 {
		return nil
	}
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, v.Device); err != nil {
		return fmt.Errorf("binding a socket to the VRF: %w", err)
	}
	return nil
}

// Control is that of a net.Dialer or a net.ListenConfig. It binds the socket, and then sets its other options.
func (v VRF) Control(options ...func(fd int) error) func(network, address string, c syscall.RawConn) error {
	return func(_, _ string, c syscall.RawConn) error {
		return sockopt.Control(c, func(fd int) error {
			err := v.Bind(fd)
			for i := 0; i < len(options) && err == nil; i++ {
				err = options[i](fd)
			}
			return err
		})
	}
}

package vrf

import (
	"context"
	"net"
	"slices"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/sockopt"
)

// Linux lets a VRF and the default one listen on the same port only if both sockets have SO_REUSEPORT. They
// have it only while the second is opened, so a port that is not shared stays closed to other programs.

// listeners holds those of the process, and some that have been closed.
var listeners struct {
	sync.Mutex
	all []listener
}

type listener struct {
	*net.TCPListener
	network, address string
	device           int
}

func sharePort(on bool) func(fd int) error {
	return func(fd int) error {
		return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, map[bool]int{true: 1}[on])
	}
}

// Listen opens a TCP listener beside those that the process has in other VRFs. It sets the Control of config.
func (v VRF) Listen(config net.ListenConfig, network, address string, options func(fd int) error) (*net.TCPListener, error) {
	listeners.Lock()
	defer listeners.Unlock()
	listeners.all = slices.DeleteFunc(listeners.all, func(l listener) bool { return sockopt.With(l, func(int) error { return nil }) != nil })
	opened := listener{network: network, address: address, device: v.Device}
	var sharing []listener
	taken := slices.ContainsFunc(listeners.all, func(l listener) bool { return l.network == network && l.address == address && l.device == v.Device })
	for _, l := range listeners.all {
		if !taken && l.network == network && l.address == address && (l.device == 0 || v.Device == 0) && sockopt.With(l, sharePort(true)) == nil {
			sharing = append(sharing, l)
		}
	}
	config.Control = v.Control(options, sharePort(len(sharing) > 0))
	config.SetMultipathTCP(false) // which has no signatures
	socket, err := config.Listen(context.Background(), network, address)
	if err == nil {
		opened.TCPListener = socket.(*net.TCPListener)
		listeners.all, sharing = append(listeners.all, opened), append(sharing, opened)
	}
	for _, l := range sharing {
		_ = sockopt.With(l, sharePort(false)) // it fails only if the listener has been closed
	}
	return opened.TCPListener, err
}

// Owns reports whether an accepted connection has come from within the VRF. Linux binds one from a VRF to its device.
func (v VRF) Owns(conn syscall.Conn) bool {
	var index int
	err := sockopt.With(conn, func(fd int) (err error) {
		index, err = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX)
		return err
	})
	return err == nil && (index == v.Device || v.Has(index))
}

// Package capture hears what passes an interface of a lab's node, in both directions.
package capture

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/mdlayher/packet"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/labs/internal/namespace"
)

const (
	// socketBuffer is a limit, not an allocation.
	socketBuffer = 8 << 20
	maxFrame     = 14 + 1<<16
)

// A Frame is an Ethernet frame, whose Data is only lent.
type Frame struct {
	Data     []byte
	Outgoing bool
	At       time.Time
}

// A Listener hands frames to a function, one at a time.
type Listener struct {
	conn *packet.Conn
	raw  syscall.RawConn

	mu      sync.Mutex
	use     func(Frame)
	err     error
	buffer  [maxFrame]byte
	control [64]byte
}

// Listen begins at once. The interface may be down.
func Listen(ns namespace.Namespace, name string, use func(Frame)) (*Listener, error) {
	l := &Listener{use: use}
	err := ns.Do(func() error {
		// containerlab keeps a vendor's name for a port as an alternative name, in this spelling.
		link, err := netlink.LinkByName(strings.NewReplacer("/", "-", " ", "-").Replace(name))
		if err != nil {
			return err
		}
		device := &net.Interface{Index: link.Attrs().Index, Name: link.Attrs().Name}
		// Only a socket for all protocols hears what the interface sends.
		l.conn, err = packet.Listen(device, packet.Raw, unix.ETH_P_ALL, nil)
		return err
	})
	if err != nil {
		return nil, err
	}
	if l.raw, err = l.conn.SyscallConn(); err != nil {
		return nil, errors.Join(err, l.conn.Close())
	}
	// Errors can be passed over, since Inspect reports a buffer that was too small.
	_ = l.raw.Control(func(fd uintptr) {
		if unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer) != nil {
			_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF, socketBuffer)
		}
		_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1)
	})
	go func() {
		// This ends, with an error, when the socket is closed.
		_ = l.raw.Read(func(fd uintptr) bool { l.drain(fd); return false })
	}()
	return l, nil
}

func (l *Listener) drain(fd uintptr) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for {
		n, controls, _, from, err := unix.Recvmsg(int(fd), l.buffer[:], l.control[:], unix.MSG_DONTWAIT)
		switch {
		case errors.Is(err, unix.EAGAIN):
			return
		case errors.Is(err, unix.ENETDOWN), errors.Is(err, unix.EINTR):
			// The socket hears the link again once it is up.
		case err != nil:
			l.err = err
			return
		default:
			link, ok := from.(*unix.SockaddrLinklayer)
			l.use(Frame{l.buffer[:n], ok && link.Pkttype == unix.PACKET_OUTGOING, timestamp(l.control[:controls])})
		}
	}
}

// timestamp reads the one control message that the socket asks for.
func timestamp(control []byte) time.Time {
	var at unix.Timespec
	if _, err := binary.Decode(control[min(len(control), unix.CmsgLen(0)):], binary.NativeEndian, &at); err != nil {
		return time.Now()
	}
	return time.Unix(at.Unix())
}

// Inspect calls look once every frame up to now has been handed over, and hands over none
// meanwhile. Its error tells of frames that were missed.
func (l *Listener) Inspect(look func()) error {
	err := l.raw.Control(l.drain)
	if stats, failure := l.conn.Stats(); failure != nil {
		err = errors.Join(err, failure)
	} else if stats.Drops > 0 {
		err = fmt.Errorf("%d packets came too fast to be looked at; lower the rate", stats.Drops)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	look()
	return errors.Join(err, l.err)
}

// Close returns once the last frame has been handed over.
func (l *Listener) Close() { _ = l.conn.Close() } // nothing was written that could be lost

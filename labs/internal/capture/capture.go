// Package capture hears what passes an interface of a lab's node, in both directions.
package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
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

// maxRecording keeps a lab that loops from filling the disk.
const maxRecording = 64 << 20

// Record writes an interface's frames as a pcap file until stop is called, which closes it.
// The libraries that can write one would bring all their decoders into every router.
func Record(ns namespace.Namespace, name string, file io.WriteCloser) (stop func() error, err error) {
	const nanosecondMagic, version, ethernet = 0xa1b23c4d, 4<<16 | 2, 1
	w, size := bufio.NewWriter(file), 0
	write := func(fields ...uint32) { _ = binary.Write(w, binary.LittleEndian, fields) } // Flush has any error
	write(nanosecondMagic, version, 0, 0, maxFrame, ethernet)
	l, err := Listen(ns, name, func(f Frame) {
		if size += len(f.Data); size <= maxRecording {
			write(uint32(f.At.Unix()), uint32(f.At.Nanosecond()), uint32(len(f.Data)), uint32(len(f.Data)))
			_, _ = w.Write(f.Data)
		}
	})
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return func() error {
		err := l.Inspect(func() {})
		if l.Close(); size > maxRecording {
			err = errors.Join(err, fmt.Errorf("only the first %d MiB were kept", maxRecording>>20))
		}
		return errors.Join(err, w.Flush(), file.Close())
	}, nil
}

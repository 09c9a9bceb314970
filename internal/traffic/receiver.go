package traffic

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

const (
	// receiveBuffer is a limit, not an allocation. The kernel doubles it.
	receiveBuffer = 8 << 20
	// maxQueued is more datagrams than that holds, at the kernel's price for one.
	maxQueued = 2 * receiveBuffer / 256
)

// linger is how long a receiver that has its count goes on listening for
// duplicates and stragglers.
const linger = 200 * time.Millisecond

// ReceiverConfig describes a membership. Only Group is required.
type ReceiverConfig struct {
	Group netip.Addr
	Port  uint16
	// Interface is empty to follow the routing table.
	Interface string
	// Source makes the join source-specific.
	Source netip.Addr
	// Count ends Run after so many different packets from all senders
	// together. It is 0 for no limit.
	Count uint64
	// OnStream, if set, is called by Run at the first packet of each stream.
	OnStream func(Stream)
}

// Check reports what is wrong with the configuration on any host.
func (c ReceiverConfig) Check() error { return checkAddresses(c.Group, c.Source) }

// A Receiver is a member of one group and counts what it hears. Its methods may
// be called while Run is running.
type Receiver struct {
	conn     *net.UDPConn
	raw      syscall.RawConn
	onStream func(Stream)

	mu       sync.Mutex
	counters *counters
	overflow uint64
	// stopped is when Run returned, and zero before.
	stopped time.Time
}

// NewReceiver opens a socket on the calling thread and joins the group. Packets
// wait in the socket until Run counts them.
func NewReceiver(c ReceiverConfig) (*Receiver, error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	c.Port = cmp.Or(c.Port, DefaultPort)
	index, err := interfaceIndex(c.Interface)
	if err != nil {
		return nil, err
	}
	conn, err := openSocket(c.Group, index, c.bind)
	if err != nil {
		return nil, err
	}
	raw, err := conn.SyscallConn()
	if err := cmp.Or(err, c.join(conn, index)); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return &Receiver{conn: conn, raw: raw, onStream: c.OnStream, counters: newCounters(c.Count)}, nil
}

func (c ReceiverConfig) bind(fd, index int) error {
	f := familyOf(c.Group)
	// Only CAP_NET_ADMIN may exceed net.core.rmem_max.
	err := setOption(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, receiveBuffer)
	if err != nil {
		err = setOption(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, receiveBuffer)
	}
	if err := errors.Join(err,
		setOption(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
		setOption(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1),
		// Otherwise the socket also hears what other sockets have joined.
		setOption(fd, f.level, f.all, 0),
	); err != nil {
		return err
	}
	if err := unix.Bind(fd, sockaddr(c.Group, c.Port, index)); err != nil {
		return fmt.Errorf("listen on UDP port %d: %w", c.Port, err)
	}
	return nil
}

func (c ReceiverConfig) join(conn *net.UDPConn, index int) (err error) {
	var socket interface {
		JoinGroup(device *net.Interface, group net.Addr) error
		JoinSourceSpecificGroup(device *net.Interface, group, source net.Addr) error
	} = ipv4.NewPacketConn(conn)
	if c.Group.Is6() {
		socket = ipv6.NewPacketConn(conn)
	}
	device, group := &net.Interface{Index: index}, &net.IPAddr{IP: c.Group.AsSlice()}
	if c.Source.IsValid() {
		err = socket.JoinSourceSpecificGroup(device, group, &net.IPAddr{IP: c.Source.AsSlice()})
	} else {
		err = socket.JoinGroup(device, group)
	}
	switch {
	case errors.Is(err, unix.ENODEV) && index == 0:
		return fmt.Errorf("%w to %s", ErrNoRoute, c.Group)
	case err != nil:
		return fmt.Errorf("join %s: %w", c.Group, cmp.Or(errors.Unwrap(err), err))
	}
	return nil
}

// Run counts packets until it has the configured count, ctx ends or the
// receiver is closed. None of these is an error. Packets that arrived before ctx
// ended are all counted. Call it once.
func (r *Receiver) Run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() {
		// This fails only on a closed socket, which ends the read as well.
		_ = r.conn.SetReadDeadline(time.Now())
	})

	var d datagram
	var err error
	lingering := false
	for err == nil {
		var readErr error
		err = r.raw.Read(func(fd uintptr) bool {
			readErr = d.read(fd)
			return !errors.Is(readErr, unix.EAGAIN)
		})
		if err = cmp.Or(err, readErr); err == nil && r.count(&d) && !lingering {
			lingering = true
			time.AfterFunc(linger, cancel)
		}
	}
	end := time.Now()
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = r.raw.Control(func(fd uintptr) {
			for i := 0; i < maxQueued && d.read(fd) == nil; i++ {
				r.count(&d)
			}
		})
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	r.readOverflow()
	r.stopped = end
	if errors.Is(err, net.ErrClosed) {
		return nil
	}
	return err
}

// count adds a datagram to the counters, and reports whether the configured count is reached.
func (r *Receiver) count(d *datagram) bool {
	r.mu.Lock()
	first, isNew := r.counters.add(d.data, d.from, d.arrived)
	full := r.counters.full()
	r.mu.Unlock()
	if isNew && r.onStream != nil {
		r.onStream(first)
	}
	return full
}

// Report returns what has been counted so far.
func (r *Receiver) Report() Report {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.readOverflow()
	report := r.counters.report(cmp.Or(r.stopped, time.Now()))
	report.Overflow = r.overflow
	return report
}

// readOverflow keeps the last reading once Run has returned or the socket is
// closed, since what is dropped then was not going to be counted.
func (r *Receiver) readOverflow() {
	if !r.stopped.IsZero() {
		return
	}
	_ = r.raw.Control(func(fd uintptr) {
		if drops, err := socketDrops(fd); err == nil {
			r.overflow = drops
		}
	})
}

// Close leaves the group. Report still works afterwards.
func (r *Receiver) Close() error {
	r.mu.Lock()
	r.readOverflow()
	r.mu.Unlock()
	return r.conn.Close()
}

// A datagram is the last one read from a socket, without its padding.
type datagram struct {
	data []byte
	from netip.Addr
	// arrived is by the kernel's timestamp, so a busy receiver adds no delay.
	arrived time.Time

	buffer  [HeaderSize + MaxName]byte
	control [64]byte
}

func (d *datagram) read(fd uintptr) error {
	n, controlLength, _, from, err := unix.Recvmsg(int(fd), d.buffer[:], d.control[:], unix.MSG_DONTWAIT)
	if err != nil {
		return os.NewSyscallError("recvmsg", err)
	}
	d.data, d.from = d.buffer[:n], addressOf(from)
	// The timestamp is the only control message asked for: seconds, then nanoseconds.
	if timestamp := d.control[unix.CmsgLen(0):]; controlLength >= unix.CmsgLen(16) {
		d.arrived = time.Unix(int64(binary.NativeEndian.Uint64(timestamp)), int64(binary.NativeEndian.Uint64(timestamp[8:])))
	} else {
		d.arrived = time.Now()
	}
	return nil
}

package kernel

import (
	"encoding/binary"
	"fmt"
	"math"
	"syscall"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/sockopt"
)

// A conn puts requests to the kernel.
type conn struct {
	socket *nl.NetlinkSocket
	port   uint32
}

func dial() (*conn, error) {
	socket, err := nl.Subscribe(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("open a netlink socket: %w", err)
	}
	port, err := socket.GetPid()
	if err != nil {
		socket.Close()
		return nil, fmt.Errorf("open a netlink socket: %w", err)
	}
	return &conn{socket, port}, nil
}

func (c *conn) close() { c.socket.Close() }

// do makes a request and returns its outcome. It reads the reply itself, for
// the library takes a buffer of 64 kB for each. The kernel has queued the reply
// by the time the request is sent.
func (c *conn) do(kind, flags int, parts ...nl.NetlinkRequestData) error {
	request := nl.NewNetlinkRequest(kind, flags|unix.NLM_F_ACK)
	request.Data = parts
	if err := c.socket.Send(request); err != nil {
		return err
	}
	for {
		var reply [unix.SizeofNlMsghdr + 4]byte // The echo of the request is cut off.
		if _, err := unix.Read(c.socket.GetFd(), reply[:]); err != nil {
			return err
		}
		if binary.NativeEndian.Uint16(reply[4:]) != unix.NLMSG_ERROR || binary.NativeEndian.Uint32(reply[8:12]) != request.Seq {
			continue
		}
		if code := -int32(binary.NativeEndian.Uint32(reply[unix.SizeofNlMsghdr:])); code != 0 {
			return unix.Errno(code)
		}
		return nil
	}
}

// dump reads a family's table by a socket of its own, so that use may put requests.
func (c *conn) dump(family uint8, tableID uint32, use func(route)) error {
	// The kernel announces a lost link, address or nexthop before it removes
	// the routes, and since Linux 6.9 a dump does not wait for that to end. A
	// question about the loopback does, whatever its outcome.
	loopback := nl.NewIfInfomsg(unix.AF_UNSPEC)
	loopback.Index = 1
	_ = c.do(unix.RTM_GETLINK, 0, loopback)

	request := nl.NewNetlinkRequest(unix.RTM_GETROUTE, unix.NLM_F_DUMP)
	request.AddData(&nl.RtMsg{RtMsg: unix.RtMsg{Family: family}})
	return request.ExecuteIter(unix.NETLINK_ROUTE, unix.RTM_NEWROUTE, func(body []byte) bool {
		if r, ok := parseRoute(body, tableID); ok && familyOf(r.prefix) == family { // A kernel that lacks the family sends all.
			use(r)
		}
		return true
	})
}

// A subscription delivers what others do to routes and nexthop objects.
type subscription struct {
	socket *nl.NetlinkSocket
	// events is closed when some were lost.
	events chan syscall.NetlinkMessage
}

const (
	eventBuffer = 4 << 20 // bytes in the socket
	batchSize   = 256     // events or installations handled in one go
)

// subscribe listens for changes, except those made through the given port.
func subscribe(except uint32, ipv6 bool) (*subscription, error) {
	groups := []uint{unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_NEXTHOP}
	if ipv6 {
		groups = append(groups, unix.RTNLGRP_IPV6_ROUTE)
	}
	socket, err := nl.Subscribe(unix.NETLINK_ROUTE, groups...)
	if err != nil {
		return nil, fmt.Errorf("subscribe to the kernel's routes: %w", err)
	}
	if err := ignorePort(socket.GetFd(), except); err != nil {
		socket.Close()
		return nil, fmt.Errorf("filter the kernel's route events: %w", err)
	}
	_ = sockopt.GrowReceiving(socket.GetFd(), eventBuffer) // A smaller buffer only means more dumps.
	s := &subscription{socket, make(chan syscall.NetlinkMessage, batchSize)}
	go s.read()
	return s, nil
}

// ignorePort has the kernel drop the echoes of our own requests, which would
// overrun the socket when a full table is installed.
func ignorePort(fd int, port uint32) error {
	const portOffset = 12 // of nlmsg_pid, which the filter loads as big-endian
	return sockopt.Filter(fd, []bpf.Instruction{
		bpf.LoadAbsolute{Off: portOffset, Size: 4},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: binary.BigEndian.Uint32(nl.Uint32Attr(port)), SkipFalse: 1},
		bpf.RetConstant{Val: 0},
		bpf.RetConstant{Val: math.MaxUint32},
	})
}

// mark has the kernel put an acknowledgement behind the events so far.
func (s *subscription) mark() error {
	return unix.Sendto(s.socket.GetFd(), nl.NewNetlinkRequest(unix.NLMSG_NOOP, unix.NLM_F_ACK).Serialize(), 0, &unix.SockaddrNetlink{})
}

func (s *subscription) read() {
	defer close(s.events)
	for {
		messages, from, err := s.socket.Receive()
		if err != nil {
			return
		}
		if from.Pid != nl.PidKernel {
			continue
		}
		for _, m := range messages {
			s.events <- m
		}
	}
}

func (s *subscription) close() {
	s.socket.Close()
	for range s.events { // Draining lets the reader end.
	}
}

package links

import (
	"context"
	"errors"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/sockopt"
)

// eventBuffer holds the events of some thousand links made at once.
const eventBuffer = 8 << 20

// maxBatch is the most datagrams read in one go, so that a snapshot appears
// even while events never pause.
const maxBatch = 4096

// A subscription hears of every change to a link or an address. One socket
// carries both, and can be read until it is empty, which the netlink package's
// subscriptions do not offer.
type subscription struct {
	file    *os.File
	raw     syscall.RawConn
	buffer  []byte
	release func() bool
	ipv6    bool
}

// subscribe returns a subscription that closes when ctx ends.
func subscribe(ctx context.Context, bufferSize int, ipv6 bool) (*subscription, error) {
	groups := uint32(unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR)
	if ipv6 {
		groups |= unix.RTMGRP_IPV6_IFINFO
	}
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	s := &subscription{ipv6: ipv6, file: os.NewFile(uintptr(fd), "netlink"), buffer: make([]byte, 64<<10)}
	_ = sockopt.GrowReceiving(fd, bufferSize) // A smaller buffer only means more overflows to recover from.
	err = os.NewSyscallError("bind", unix.Bind(fd, &unix.SockaddrNetlink{Groups: groups}))
	if err == nil {
		s.raw, err = s.file.SyscallConn()
	}
	if err != nil {
		return nil, errors.Join(err, s.file.Close())
	}
	s.release = context.AfterFunc(ctx, func() { _ = s.file.Close() })
	return s, nil
}

func (s *subscription) close() {
	s.release()
	_ = s.file.Close() // It may have closed with its context.
}

// A batch is a run of events.
type batch struct {
	links            []report
	addressesChanged bool
	// refreshed is set instead for a new IPv6 address, as which each router advertisement renews an old one.
	// Without ipv6 it is set for any of that family, since only LinkLocals can differ.
	refreshed, ipv6 bool
}

// read returns the events that are queued. If wait is set it waits for the
// first. ENOBUFS means that some were lost.
func (s *subscription) read(wait bool) (batch, error) {
	b := batch{ipv6: s.ipv6}
	var failure error
	err := s.raw.Read(func(fd uintptr) (done bool) {
		for range maxBatch {
			n, from, err := unix.Recvfrom(int(fd), s.buffer, unix.MSG_TRUNC)
			switch sender, _ := from.(*unix.SockaddrNetlink); {
			case errors.Is(err, unix.EAGAIN):
				return !wait
			case err != nil:
				failure = os.NewSyscallError("recvfrom", err)
			case n > len(s.buffer):
				failure = unix.EMSGSIZE
			case sender != nil && sender.Pid == 0:
				failure = b.add(s.buffer[:n])
			}
			if failure != nil {
				break
			}
			wait = false
		}
		return true
	})
	return b, errors.Join(err, failure)
}

func (b *batch) add(datagram []byte) error {
	messages, err := syscall.ParseNetlinkMessage(datagram)
	for _, m := range messages {
		switch isIPv6 := len(m.Data) > 0 && m.Data[0] == unix.AF_INET6; m.Header.Type {
		case unix.RTM_NEWLINK, unix.RTM_DELLINK:
			if r, ok := parseLink(m.Data); ok {
				r.gone = m.Header.Type == unix.RTM_DELLINK
				b.links = append(b.links, r)
			} else if isIPv6 {
				// IPv6 has started on a link. Nothing else tells of its link-local address while that is tentative.
				b.addressesChanged = true
			}
		case unix.RTM_NEWADDR, unix.RTM_DELADDR:
			if isIPv6 && (m.Header.Type == unix.RTM_NEWADDR || !b.ipv6) {
				b.refreshed = true
			} else {
				b.addressesChanged = true
			}
		}
	}
	return err
}

package sockets

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"sync/atomic"

	"github.com/mdlayher/socket"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/sockopt"
	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/mcast/wire"
	"github.com/phloem-router/phloem/router/internal/congestion"
)

// sockets6 are those of IPv6. Its stack passes on what comes from the router's own addresses, so
// all PIM is read from the raw socket.
type sockets6 struct {
	pim, frames *socket.Conn
	onLink      linkSenders
	routed      *congestion.Sockets[netip.Addr]
	members     map[int]int // by interface, the descriptor that holds its groups

	closers []func() error
	closed  atomic.Bool
}

// SetIPv6 opens or closes the sockets of that family. After an error in opening, none is open.
func (s *Sockets) SetIPv6(on bool) (err error) {
	old := s.ipv6
	if on == (old != nil) {
		return nil
	}
	var opened *sockets6
	if on {
		opened = &sockets6{members: map[int]int{}}
		if err := opened.open(s.vrf); errors.Is(err, unix.EAFNOSUPPORT) {
			return errors.Join(errors.New("this kernel has no IPv6; switch it on there, or take it out of the configuration"), opened.close())
		} else if err != nil {
			return errors.Join(explain(err), opened.close())
		}
		s.readIPv6(opened)
	}
	s.mu.Lock()
	s.ipv6 = opened
	s.mu.Unlock()
	if old != nil {
		return old.close()
	}
	return nil
}

func (v *sockets6) open(in vrf.VRF) (err error) {
	if v.pim, err = socket.Socket(unix.AF_INET6, unix.SOCK_RAW, wire.ProtocolPIM, "pim6", nil); err != nil {
		return err
	}
	v.closers = append(v.closers, v.pim.Close)
	err = sockopt.With(v.pim, func(fd int) error { return errors.Join(in.Bind(fd), sockopt.GrowReceiving(fd, bufferSize)) })
	for _, option := range []int{unix.IPV6_RECVPKTINFO, unix.IPV6_RECVHOPLIMIT, unix.IPV6_RECVTCLASS} {
		err = errors.Join(err, v.pim.SetsockoptInt(unix.IPPROTO_IPV6, option, 1))
	}
	if err != nil {
		return err
	}
	if v.frames, err = openPackets(unix.ETH_P_IPV6, onlyMLD); err != nil {
		return err
	}
	v.closers = append(v.closers, v.frames.Close)
	if v.onLink, err = openLinkSenders(in, unix.AF_INET6); err != nil {
		return err
	}
	v.closers = append(v.closers, v.onLink.Close)
	if v.routed, err = openSender[netip.Addr](in, unix.AF_INET6, wire.ProtocolPIM); err != nil {
		return err
	}
	v.closers = append(v.closers, v.routed.Close)

	// Linux heeds a Packet Too Big about PIM only while a socket asks for errors. One that sends
	// would have its next packet fail for each, so this one does nothing else.
	fd, err := openSendingSocket(in, unix.AF_INET6, wire.ProtocolPIM)
	if err != nil {
		return err
	}
	v.closers = append(v.closers, func() error { return unix.Close(fd) })
	return errors.Join(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 0), unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVERR, 1))
}

func (v *sockets6) close() (err error) {
	v.closed.Store(true)
	for index := range v.members {
		err = errors.Join(err, v.leave(index))
	}
	for _, c := range v.closers {
		err = errors.Join(err, c())
	}
	return err
}

// ListenIPv6 has an interface deliver the PIM of that family, or no longer. It joins the groups afresh, since a link
// loses them while its MTU is too small.
func (s *Sockets) ListenIPv6(index int, on bool) error {
	v := s.ipv6
	if v == nil {
		return nil
	}
	if err := v.leave(index); err != nil || !on {
		return err
	}
	// A socket of its own, as in IPv4. Here the bound is the sysctl net.core.optmem_max.
	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("socket", err)
	}
	// PIM's, and for switches that snoop those of MLDv2's reports and of Done (RFC 3810, section 7).
	for _, last := range []byte{0x0d, 0x16, 0x02} {
		group := [16]byte{0xff, 0x02, 15: last}
		if err := unix.SetsockoptIPv6Mreq(fd, unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP, &unix.IPv6Mreq{Multiaddr: group, Interface: uint32(index)}); err != nil {
			return errors.Join(fmt.Errorf("joining %s: %w", netip.AddrFrom16(group), err), unix.Close(fd))
		}
	}
	v.members[index] = fd
	return nil
}

func (v *sockets6) leave(index int) error {
	fd, listening := v.members[index]
	if !listening {
		return nil
	}
	delete(v.members, index)
	return unix.Close(fd)
}

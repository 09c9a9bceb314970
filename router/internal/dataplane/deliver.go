package dataplane

import (
	"encoding/binary"
	"errors"
	"math"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/sockopt"
)

// A localSender gives packets to the router's own programs as if they had arrived on a link. Linux loops a
// multicast back to them, and sends it no further if its TTL is zero. No reverse-path filter applies to that.
type localSender struct {
	// sockets has those that are open, by address family.
	sockets map[int]int
	packet  []byte
}

// deliver counts only a failure, as the link's copy has been counted.
func (r *relay) deliver(index int, packet []byte) {
	if r.local.send(index, packet) != nil {
		r.counters.add(sendFailed, 1)
		r.noteLoss(packet, 1, index, sendFailed)
	}
}

// send routes the packet as one for all hosts. If the last program has just left its own group,
// IPv4 would put it on the link whatever its TTL.
func (s *localSender) send(index int, packet []byte) error {
	s.packet = append(s.packet[:0], packet...)
	*ipheader.TTL(s.packet) = 0
	family, control := unix.AF_INET, unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(index)})
	var to unix.Sockaddr = &unix.SockaddrInet4{Addr: [4]byte{224, 0, 0, 1}}
	if ipheader.Is6(packet) {
		family, control, to = unix.AF_INET6, nil, &unix.SockaddrInet6{Addr: [16]byte{0xff, 2, 15: 1}, ZoneId: uint32(index)}
	} else if id := s.packet[4:6]; binary.BigEndian.Uint16(id) == 0 { // or each fragment would get another
		binary.BigEndian.PutUint16(id, math.MaxUint16)
	}
	fd, err := s.socket(family)
	if err != nil {
		return err
	}
	return unix.Sendmsg(fd, s.packet, control, to, unix.MSG_DONTWAIT)
}

func (s *localSender) socket(family int) (int, error) {
	if fd, open := s.sockets[family]; open {
		return fd, nil
	}
	fd, err := unix.Socket(family, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_RAW)
	if err != nil {
		return 0, err
	}
	if err := sockopt.Filter(fd, []bpf.Instruction{bpf.RetConstant{Val: 0}}); err != nil {
		return 0, errors.Join(err, unix.Close(fd))
	}
	if s.sockets == nil {
		s.sockets = map[int]int{}
	}
	s.sockets[family] = fd
	return fd, nil
}

func (s *localSender) close() (err error) {
	for _, fd := range s.sockets {
		err = errors.Join(err, unix.Close(fd))
	}
	clear(s.sockets)
	return err
}

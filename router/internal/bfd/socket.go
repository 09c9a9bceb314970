package bfd

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/internal/vrf"
)

// The sockets are raw, and so get copies of what comes for the port without having it. Another program can
// bind the port at any time, and loses no packet. Each session has its own, so a flood fills only one queue.

// RFC 5881, sections 4 and 5.
const (
	port                    = 3784
	firstSource, sourceSpan = 49152, 16384
	hopLimit                = 255
)

const (
	udpSize    = 8
	controlTOS = 0xc0
)

// A socket is a session's, or with the zero Key hears all of one family.
type socket struct {
	Key
	fd      int
	ipv6    bool
	source  uint16
	onClose func()

	// These bound what is read of it. overflows is the kernel's count.
	window    time.Duration
	read      int
	paused    bool
	overflows uint32
	buffer    [udpSize + packetSize]byte
}

func openSocket(v vrf.VRF, key Key, ipv6 bool) (*socket, error) {
	domain := unix.AF_INET
	if ipv6 {
		domain = unix.AF_INET6
	}
	fd, err := unix.Socket(domain, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.IPPROTO_UDP)
	if err != nil {
		return nil, fmt.Errorf("opening a raw socket: %w", err)
	}
	s := &socket{Key: key, fd: fd, ipv6: ipv6}
	if err := errors.Join(v.Bind(fd), s.setUp()); err != nil {
		return nil, errors.Join(fmt.Errorf("setting up a raw socket: %w", err), unix.Close(fd))
	}
	return s, nil
}

func (s *socket) setUp() error {
	// The filter sees IPv4's header, and not IPv6's.
	filter := []unix.SockFilter{
		{Code: unix.BPF_LDX | unix.BPF_B | unix.BPF_MSH},
		{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_IND, K: 2},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: port, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: 1 << 16},
		{Code: unix.BPF_RET | unix.BPF_K},
	}
	level, options := unix.IPPROTO_IP, map[int]int{
		unix.IP_PKTINFO: 1, unix.IP_TTL: hopLimit, unix.IP_MULTICAST_TTL: hopLimit, unix.IP_MULTICAST_LOOP: 0, unix.IP_TOS: controlTOS,
	}
	if s.ipv6 {
		filter[0] = unix.SockFilter{Code: unix.BPF_LDX | unix.BPF_IMM}
		level, options = unix.IPPROTO_IPV6, map[int]int{
			unix.IPV6_RECVPKTINFO: 1, unix.IPV6_RECVHOPLIMIT: 1, unix.IPV6_UNICAST_HOPS: hopLimit, unix.IPV6_MULTICAST_HOPS: hopLimit,
			unix.IPV6_MULTICAST_LOOP: 0, unix.IPV6_TCLASS: controlTOS,
		}
	}
	err := errors.Join(attach(s.fd, filter), unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1))
	for name, value := range options {
		err = errors.Join(err, unix.SetsockoptInt(s.fd, level, name, value))
	}
	if err != nil || s.Interface == 0 {
		return err
	}
	const interactive = 6 // so that a queue full of data does not hold the packets up
	return errors.Join(
		unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, s.Interface),
		unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_DONTROUTE, 1),
		unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_PRIORITY, interactive),
		unix.Bind(s.fd, s.address(s.Local)), unix.Connect(s.fd, s.address(s.Peer)))
}

func attach(fd int, filter []unix.SockFilter) error {
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
}

func (s *socket) address(a netip.Addr) unix.Sockaddr {
	if a.Is4() {
		return &unix.SockaddrInet4{Addr: a.As4()}
	}
	return &unix.SockaddrInet6{Addr: a.As16(), ZoneId: uint32(s.Interface)}
}

func (s *socket) close() {
	if _ = unix.Close(s.fd); s.onClose != nil { // which cannot fail on a socket
		s.onClose()
	}
}

func (s *socket) send(p packet) error {
	b := encapsulate(s.buffer[:0], s.Key, s.source, p)
	_, err := unix.Write(s.fd, b)
	if err != nil { // which may be an ICMP error for an earlier packet
		_, err = unix.Write(s.fd, b)
	}
	return err
}

func pseudoSum(k Key, length int) uint16 {
	sum := uint32(unix.IPPROTO_UDP + length)
	for _, addr := range [...]netip.Addr{k.Local, k.Peer} {
		bytes := addr.As16()
		sum = uint32(onesum.Add(sum, bytes[16-addr.BitLen()/8:]))
	}
	return uint16(sum)
}

// encapsulate appends a UDP datagram to an empty slice.
func encapsulate(b []byte, k Key, source uint16, p packet) []byte {
	for _, field := range [...]uint16{source, port, udpSize + packetSize, 0} {
		b = binary.BigEndian.AppendUint16(b, field)
	}
	b = p.append(b)
	binary.BigEndian.PutUint16(b[6:], onesum.Transport(pseudoSum(k, len(b)), b))
	return b
}

// decapsulate makes UDP's checks, which Linux leaves out for a raw socket. A packet from
// a virtual link may have only its pseudo-header in the checksum.
func decapsulate(k Key, b []byte) (payload []byte, drop string) {
	if len(b) < udpSize {
		return nil, "truncated"
	}
	length, checksum := int(binary.BigEndian.Uint16(b[4:])), binary.BigEndian.Uint16(b[6:])
	if length < udpSize || length > len(b) {
		return nil, "truncated"
	}
	pseudo := pseudoSum(k, length)
	if (checksum != 0 || k.Peer.Is6()) && checksum != pseudo && onesum.Add(uint32(pseudo), b[:length]) != 0xffff {
		return nil, "bad-checksum"
	}
	return b[udpSize:length], ""
}

// A reader allocates nothing, so the garbage collector never has its goroutine help.
type reader struct {
	header  unix.Msghdr
	vector  unix.Iovec
	from    unix.RawSockaddrInet6
	data    [2048]byte
	control [128]byte
}

// read returns a datagram whose payload still has the UDP header, and is nil if it is not for the port.
func (r *reader) read(s *socket) (d datagram, overflows uint32, ok bool) {
	r.vector.Base = &r.data[0]
	r.vector.SetLen(len(r.data))
	r.header = unix.Msghdr{Name: (*byte)(unsafe.Pointer(&r.from)), Namelen: unix.SizeofSockaddrInet6, Iov: &r.vector, Iovlen: 1, Control: &r.control[0]}
	r.header.SetControllen(len(r.control))
	n, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&r.header)), 0)
	if errno != 0 { // any but the first is an ICMP error, which reading has cleared
		return d, 0, errno != unix.EAGAIN
	}
	d.payload, d.Peer = r.data[:n], netip.AddrFrom16(r.from.Addr)
	for rest := r.control[:r.header.Controllen]; len(rest) >= unix.SizeofCmsghdr; {
		h, value, more, err := unix.ParseOneSocketControlMessage(rest)
		switch rest = more; {
		case err != nil:
		case h.Level == unix.SOL_SOCKET && h.Type == unix.SO_RXQ_OVFL:
			total := binary.NativeEndian.Uint32(value)
			overflows, s.overflows = total-s.overflows, total
		case h.Level == unix.IPPROTO_IP && h.Type == unix.IP_PKTINFO:
			d.Interface = int(binary.NativeEndian.Uint32(value))
		case h.Level == unix.IPPROTO_IPV6 && h.Type == unix.IPV6_PKTINFO:
			d.Local, d.Interface = netip.AddrFrom16([16]byte(value)), int(binary.NativeEndian.Uint32(value[16:]))
		case h.Level == unix.IPPROTO_IPV6 && h.Type == unix.IPV6_HOPLIMIT:
			d.ttl = int(binary.NativeEndian.Uint32(value))
		}
	}
	if b := d.payload; !s.ipv6 { // whose header the kernel has checked
		d.Peer, d.Local, d.ttl, d.payload = ipheader.Source(b), ipheader.Destination(b), int(*ipheader.TTL(b)), b[ipheader.PayloadOf(b).Start:]
	}
	if len(d.payload) < 4 || binary.BigEndian.Uint16(d.payload[2:]) != port { // it came before the filter
		d.payload = nil
	}
	return d, overflows, true
}

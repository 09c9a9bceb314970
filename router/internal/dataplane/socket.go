package dataplane

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/router/internal/dataplane/datagram"
)

const (
	// vnetLen is the size of struct virtio_net_hdr, which precedes each received
	// frame and tells what work the sender left to the hardware.
	vnetLen     = 10
	ethernetLen = 14
	maxPacket   = 0xffff
	maxFrame    = ethernetLen + maxPacket

	// socketBuffer holds some 20,000 small packets. The kernel doubles it,
	// and uses memory only for packets that wait.
	socketBuffer = 8 << 20
)

// networkIPv4 is the EtherType as a socket address holds it.
var networkIPv4 = binary.NativeEndian.Uint16([]byte{0x08, 0x00})

// A socket receives and sends IPv4 on every link. Having one for all keeps
// packets in order, and the kernel takes milliseconds to close each.
type socket struct {
	file *os.File
	conn syscall.RawConn
	// fd is for receive, which runs inside conn.Read.
	fd int
	// sender is a second socket, unknown to the runtime's poller, which each
	// packet sent would otherwise wake.
	sender int

	from    unix.RawSockaddrLinklayer
	fromLen uint32
	to      unix.SockaddrLinklayer
	in, out []byte
}

// An arrival is a received packet, valid until the next is received.
type arrival struct {
	index  int
	packet []byte
	// partial is true if the checksum of packet[sumStart:] is unfinished.
	partial             bool
	sumStart, sumOffset int
	// payloadSize is zero unless the packet is a bundle.
	payloadSize int
	// opaque is true for a bundle of anything but plain UDP.
	opaque bool
}

func openSocket(filter func(socket int) error) (*socket, error) {
	// With no protocol, a socket receives nothing until it is bound.
	const kind = unix.SOCK_RAW | unix.SOCK_NONBLOCK | unix.SOCK_CLOEXEC
	fd, err := unix.Socket(unix.AF_PACKET, kind, 0)
	if err != nil {
		return nil, fmt.Errorf("opening a packet socket, which needs CAP_NET_RAW: %w", err)
	}
	sender, err := unix.Socket(unix.AF_PACKET, kind, 0)
	if err != nil {
		return nil, fmt.Errorf("opening a packet socket: %w", errors.Join(err, unix.Close(fd)))
	}
	s := &socket{
		file:   os.NewFile(uintptr(fd), "packet socket"),
		fd:     fd,
		sender: sender,
		to:     unix.SockaddrLinklayer{Protocol: networkIPv4},
		in:     make([]byte, vnetLen+maxFrame),
		out:    make([]byte, maxFrame),
	}
	s.conn, err = s.file.SyscallConn()
	err = errors.Join(err,
		filter(fd),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1),
		growBuffer(fd, unix.SO_RCVBUFFORCE, unix.SO_RCVBUF),
		growBuffer(sender, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: networkIPv4}),
	)
	if err != nil {
		return nil, fmt.Errorf("setting up the packet socket: %w", errors.Join(err, s.file.Close(), unix.Close(sender)))
	}
	return s, nil
}

// growBuffer settles for the system's limit where it may not exceed it.
func growBuffer(fd, forced, limited int) error {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, socketBuffer) == nil {
		return nil
	}
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, limited, socketBuffer)
}

// receive does not wait. It makes the system call itself because unix.Recvfrom
// allocates.
func (s *socket) receive() (arrival, unix.Errno) {
	s.fromLen = unix.SizeofSockaddrLinklayer
	n, _, errno := unix.Syscall6(unix.SYS_RECVFROM, uintptr(s.fd),
		uintptr(unsafe.Pointer(&s.in[0])), uintptr(len(s.in)), 0,
		uintptr(unsafe.Pointer(&s.from)), uintptr(unsafe.Pointer(&s.fromLen)))
	if errno != 0 {
		return arrival{}, errno
	}
	link := 0
	if s.from.Hatype == unix.ARPHRD_ETHER {
		link = ethernetLen
	}
	flags, bundle := s.in[0], s.in[1]
	return arrival{
		index:       int(s.from.Ifindex),
		packet:      s.in[min(vnetLen+link, int(n)):n],
		partial:     flags&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM != 0,
		opaque:      bundle != unix.VIRTIO_NET_HDR_GSO_NONE && bundle != unix.VIRTIO_NET_HDR_GSO_UDP_L4,
		payloadSize: int(binary.NativeEndian.Uint16(s.in[4:])),
		sumStart:    int(binary.NativeEndian.Uint16(s.in[6:])) - link,
		sumOffset:   int(binary.NativeEndian.Uint16(s.in[8:])),
	}, 0
}

// send does not wait either, so that a congested link holds up no other.
func (s *socket) send(to output, packet []byte) error {
	frame := s.out[:0]
	if to.mac != nil {
		group := datagram.GroupMAC(packet)
		frame = append(append(frame, group[:]...), to.mac[:]...)
		frame = binary.BigEndian.AppendUint16(frame, unix.ETH_P_IP)
	}
	s.to.Ifindex = to.index
	return unix.Sendto(s.sender, append(frame, packet...), 0, &s.to)
}

// overflows returns how many packets found the buffer full since the last call.
func (s *socket) overflows() (int, error) {
	var stats *unix.TpacketStats
	var failure error
	err := s.conn.Control(func(fd uintptr) {
		stats, failure = unix.GetsockoptTpacketStats(int(fd), unix.SOL_PACKET, unix.PACKET_STATISTICS)
	})
	if err := errors.Join(err, failure); err != nil {
		return 0, fmt.Errorf("reading the packet socket's statistics: %w", err)
	}
	return int(stats.Drops), nil
}

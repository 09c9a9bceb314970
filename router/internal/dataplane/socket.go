package dataplane

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"syscall"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/mmsg"
	"github.com/phloem-router/phloem/internal/sockopt"
)

const (
	// vnetLen is the size of struct virtio_net_hdr, which precedes each received
	// frame and tells what work the sender left to the hardware.
	vnetLen     = 10
	ethernetLen = 14
	maxPacket   = ipheader.Len6 + 0xffff
	maxFrame    = ethernetLen + maxPacket

	// socketBuffer holds some 20,000 small packets. The kernel doubles it,
	// and uses memory only for packets that wait.
	socketBuffer = 8 << 20

	// batchSize is the most frames that one system call receives or sends.
	batchSize = 64

	// errOpaque says that the kernel discarded a bundle that it cannot describe.
	errOpaque = unix.EINVAL
)

// A socket receives one protocol on every link. Having one for all keeps
// packets in order, and the kernel takes milliseconds to close each.
type socket struct {
	file *os.File
	conn syscall.RawConn
	// fd is for calls that cannot overlap the file's closing.
	fd int

	batch *mmsg.Batch
	// buffers is mapped apart from the heap, so that only what packets fill takes memory.
	buffers []byte
	// waiting is the number of packets queued up to the last call of readStats, less
	// those received up to now. Like the kernel's counts, it may wrap.
	waiting int32
}

// An arrival is a received packet, valid until the next batch is received.
type arrival struct {
	index int
	// sender and receiver are the addresses of an Ethernet frame.
	sender, receiver [6]byte
	packet           []byte
	// ipv6 is what the frame's type says.
	ipv6 bool
	// originated is true if a program on the router has sent it on the link.
	originated bool
	// partial is true if the checksum of packet[sumStart:] is unfinished.
	partial             bool
	sumStart, sumOffset int
	// payloadSize is zero unless the packet is a bundle.
	payloadSize int
	// opaque is true for a bundle of anything but plain UDP.
	opaque bool
}

// openPacketSocket returns one that receives nothing until it is bound.
func openPacketSocket() (int, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, fmt.Errorf("opening a packet socket, which needs CAP_NET_RAW: %w", err)
	}
	return fd, nil
}

func openSocket(protocol uint16, filter []bpf.Instruction) (*socket, error) {
	fd, err := openPacketSocket()
	if err != nil {
		return nil, err
	}
	s := &socket{file: os.NewFile(uintptr(fd), "packet socket"), fd: fd, batch: mmsg.New(batchSize)}
	s.conn, err = s.file.SyscallConn()
	err = errors.Join(err,
		s.mapBuffers(),
		sockopt.Filter(fd, filter),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1),
		sockopt.GrowReceiving(fd, socketBuffer),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: mmsg.Protocol(protocol)}),
	)
	if err != nil {
		return nil, fmt.Errorf("setting up the packet socket: %w", errors.Join(err, s.file.Close(), s.unmapBuffers()))
	}
	return s, nil
}

func (s *socket) mapBuffers() (err error) {
	const size = vnetLen + maxFrame
	s.buffers, err = unix.Mmap(-1, 0, batchSize*size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	for i := 0; i < batchSize && err == nil; i++ {
		s.batch.Set(i, s.buffers[i*size:][:size])
	}
	return err
}

// unmapBuffers must wait until nothing reads the socket.
func (s *socket) unmapBuffers() error {
	if s.buffers == nil {
		return nil
	}
	return unix.Munmap(s.buffers)
}

// receive does not wait, and returns the number of arrivals.
func (s *socket) receive() (int, unix.Errno) {
	n, errno := s.batch.Receive(s.fd)
	if s.waiting -= int32(n); errno == errOpaque {
		s.waiting--
	}
	return n, errno
}

func (s *socket) arrival(place int) arrival {
	in, from, link := s.batch.Received(place), &s.batch.Links[place], 0
	if from.Hatype == unix.ARPHRD_ETHER || from.Hatype == unix.ARPHRD_LOOPBACK {
		link = ethernetLen
	}
	flags, bundle := in[0], in[1]
	a := arrival{
		index:       int(from.Ifindex),
		packet:      in[min(vnetLen+link, len(in)):],
		ipv6:        from.Protocol == mmsg.Protocol(unix.ETH_P_IPV6),
		partial:     flags&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM != 0,
		opaque:      bundle != unix.VIRTIO_NET_HDR_GSO_NONE && bundle != unix.VIRTIO_NET_HDR_GSO_UDP_L4,
		payloadSize: int(binary.NativeEndian.Uint16(in[4:])),
		sumStart:    int(binary.NativeEndian.Uint16(in[6:])) - link,
		sumOffset:   int(binary.NativeEndian.Uint16(in[8:])),
	}
	if link != 0 {
		a.sender = [6]byte(from.Addr[:])
	}
	copy(a.receiver[:], in[vnetLen:])
	return a
}

// readStats brings waiting up to date, and returns how many packets found the
// buffer full since the last call.
func (s *socket) readStats() (lost int, err error) {
	stats, err := unix.GetsockoptTpacketStats(s.fd, unix.SOL_PACKET, unix.PACKET_STATISTICS)
	if err != nil {
		return 0, fmt.Errorf("reading the packet socket's statistics: %w", err)
	}
	s.waiting += int32(stats.Packets - stats.Drops)
	return int(stats.Drops), nil
}

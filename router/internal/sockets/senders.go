package sockets

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/mdlayher/socket"
	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/sockopt"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	helloStart   = 0x20 // PIM version 2, type 0
	pimHeaderLen = 4
	// seenLen holds the longest IP header, and the PIM header after it.
	seenLen = 60 + pimHeaderLen

	// maxSeen bounds each of two generations. Those that no Hello claims,
	// because a firewall dropped it, leave with the older one.
	maxSeen = 4096
	// maxDrain is more than the socket holds, and stops only a flood.
	maxDrain = 1 << 16
	// tapDelay bounds the wait for a Hello's frame, which may be a moment behind.
	tapDelay = 2 * time.Millisecond
)

// senders tells the Ethernet source of Hellos, which a raw IP socket does not.
// One goroutine may use it.
type senders struct {
	// tap is for IPv4 alone, since a socket for every protocol would also look at each packet
	// that eBPF forwards. Recent kernels serve it just after the IP stack.
	tap           *socket.Conn
	recent, older map[helloKey]seenHello
}

// A helloKey is enough of a Hello to know it again.
type helloKey struct {
	index  int
	source netip.Addr
	id     int
	header [pimHeaderLen]byte // with the message's checksum
}

// A seenHello stands for the unclaimed frames with one key, and has the last's source.
type seenHello struct {
	mac    [6]byte
	frames int
}

func openSenders() (*senders, error) {
	const fragmentOffset, offsetMask = 6, 0x1fff
	tap, err := openPackets(unix.ETH_P_IP, []bpf.Instruction{ // only Hellos
		bpf.LoadAbsolute{Off: protocolOffset, Size: 1},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: wire.ProtocolPIM, SkipFalse: 6},
		bpf.LoadAbsolute{Off: fragmentOffset, Size: 2},
		bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: offsetMask, SkipTrue: 4},
		bpf.LoadMemShift{Off: 0},
		bpf.LoadIndirect{Off: 0, Size: 1},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: helloStart, SkipFalse: 1},
		bpf.RetConstant{Val: seenLen},
		bpf.RetConstant{Val: 0},
	})
	if err != nil {
		return nil, err
	}
	return &senders{tap: tap, recent: map[helloKey]seenHello{}}, nil
}

func isHello(p mcast.Packet) bool {
	return p.Protocol == wire.ProtocolPIM && len(p.Payload) >= pimHeaderLen && p.Payload[0] == helloStart
}

// ethernetSource is zero on any other kind of link.
func ethernetSource(link *unix.SockaddrLinklayer) [6]byte {
	if link.Hatype != unix.ARPHRD_ETHER {
		return [6]byte{}
	}
	return [6]byte(link.Addr[:])
}

// claim returns the source of the frame that held a Hello with an IP ID, or zero.
func (s *senders) claim(hello mcast.Packet, id int) [6]byte {
	key := helloKey{hello.Interface, hello.Source, id, [pimHeaderLen]byte(hello.Payload)}
	var seen seenHello
	_ = sockopt.With(s.tap, func(fd int) error { // which fails only once it is closed
		for began := time.Now(); ; awaitFrame(fd) {
			_ = s.drain(fd) // ends with an empty socket
			if seen = s.take(key); seen.frames > 0 || time.Since(began) >= tapDelay {
				return nil
			}
		}
	})
	if seen.frames--; seen.frames > 0 {
		s.put(key, seen)
	}
	return seen.mac
}

func awaitFrame(fd int) {
	_, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, int(tapDelay.Milliseconds())) // at worst it ends early
}

func (s *senders) drain(fd int) error {
	var buffer [seenLen]byte
	for range maxDrain {
		n, from, err := unix.Recvfrom(fd, buffer[:], unix.MSG_DONTWAIT)
		if err != nil {
			return err
		}
		if link, ok := from.(*unix.SockaddrLinklayer); ok && link.Pkttype != unix.PACKET_OTHERHOST {
			s.note(link, buffer[:n])
		}
	}
	return nil
}

func (s *senders) note(link *unix.SockaddrLinklayer, start []byte) {
	const idOffset, sourceOffset = 4, 12
	if len(start) < ipv4.HeaderLen {
		return
	}
	message := start[min(len(start), int(start[0]&0x0f)*4):]
	if len(message) < pimHeaderLen {
		return
	}
	source := netip.AddrFrom4([4]byte(start[sourceOffset:]))
	key := helloKey{link.Ifindex, source, int(binary.BigEndian.Uint16(start[idOffset:])), [pimHeaderLen]byte(message)}
	s.put(key, seenHello{mac: ethernetSource(link), frames: s.take(key).frames + 1})
}

func (s *senders) take(key helloKey) seenHello {
	seen, ok := s.recent[key]
	if !ok {
		seen = s.older[key]
	}
	delete(s.recent, key)
	delete(s.older, key)
	return seen
}

func (s *senders) put(key helloKey, seen seenHello) {
	if len(s.recent) >= maxSeen {
		s.recent, s.older = map[helloKey]seenHello{}, s.recent
	}
	s.recent[key] = seen
}

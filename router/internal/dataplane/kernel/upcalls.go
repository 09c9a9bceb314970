package kernel

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"

	"github.com/cilium/ebpf/ringbuf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/mcast/fib"
)

// Loopback is the index of the link on which the program hands packets up. Each
// is an IP packet in an Ethernet frame whose source address names an interface.
const Loopback = 1

// The types of those frames, which IEEE 802 reserves for local use.
const (
	// Diverted is a packet as it arrived on the interface.
	Diverted = unix.ETH_P_802_EX1
	// Punted is a copy, with its TTL decremented, that exceeds the interface's MTU
	// or that the kernel cannot give a UMP option. It has its final destination.
	Punted = 0x88b6
)

// unnamed marks, in a label's interface index, a Punted copy that has yet to name
// the next router. It is UNNAMED in bpf/upstream.h.
const unnamed = 1 << 31

// Interface returns the index that a frame's source address names.
func Interface(source [6]byte) int { return int(binary.BigEndian.Uint32(source[2:]) &^ unnamed) }

// IsOriginated reports whether a program on the router has sent a Diverted packet.
func IsOriginated(source [6]byte) bool { return source[1]&1 != 0 }

// IsDelivered reports whether it is instead a copy that has left by the interface, for the programs that have joined there.
func IsDelivered(source [6]byte) bool { return source[1]&2 != 0 }

// NextHop returns the router that a Punted copy is to name in its UMP option, if
// any. Half of that address stands in place of the packet's header checksum.
func NextHop(source [6]byte, packet []byte) netip.Addr {
	const checksum = 10
	if binary.BigEndian.Uint32(source[2:])&unnamed == 0 {
		return netip.Addr{}
	}
	return netip.AddrFrom4([4]byte{source[0], source[1], packet[checksum], packet[checksum+1]})
}

// Origin returns the interface on which the packet of a Punted copy arrived. It is zero for IPv4.
func (f *Forwarder) Origin(source [6]byte) int {
	slot := int(binary.BigEndian.Uint16(source[:])) - 1
	if binary.BigEndian.Uint32(source[2:])&unnamed != 0 || slot < 0 || slot >= maxPorts {
		return 0
	}
	return int(f.indexes[slot].Load())
}

func indexAddress(index int) (source [6]byte) {
	binary.BigEndian.PutUint32(source[2:], uint32(index))
	return source
}

// label returns the end of an Ethernet header as the program holds it.
func label(source [6]byte, protocol uint16) uint64 {
	return binary.NativeEndian.Uint64(binary.BigEndian.AppendUint16(source[:], protocol))
}

// openUpcalls brings the loopback up, which in a new namespace it is not.
func (f *Forwarder) openUpcalls() error {
	loopback, err := netlink.LinkByIndex(Loopback)
	if err == nil && loopback.Attrs().Flags&net.FlagUp == 0 {
		err = netlink.LinkSetUp(loopback)
	}
	if err != nil {
		return fmt.Errorf("bringing the loopback up: %w", err)
	}
	if f.notices, err = ringbuf.NewReader(f.maps["notices"]); err != nil {
		return fmt.Errorf("mapping the eBPF program's notices: %w", err)
	}
	return nil
}

// NextNotice waits for a notice, or for Close. It may be called by a goroutine
// of its own.
func (f *Forwarder) NextNotice() (fib.Upcall, error) {
	notice, err := f.notices.Read()
	if err != nil {
		return fib.Upcall{}, fmt.Errorf("reading the eBPF program's notices: %w", err)
	}
	r := read(notice.RawSample, 4, 32) // struct notice in bpf/maps.h
	u := fib.Upcall{Interface: r.word(), Source: r.address(), Group: r.address()}
	if tunnel := (fib.Tunnel{From: r.address(), To: r.address()}); !tunnel.To.IsUnspecified() {
		u.Tunnel = tunnel
	}
	u.Event, u.MAC, u.FirstMAC, u.First = fib.Event(r.word()), [6]byte(r.bytes(8)), [6]byte(r.bytes(8)), r.word()
	if u.Originated = r.word() != 0; u.Event == fib.Hello {
		u.Group = netip.Addr{}
	}
	return u, nil
}

package family

import (
	"encoding/binary"

	"github.com/phloem-router/phloem/internal/onesum"
)

// A Packet is an IP datagram of either family. All methods but HasHeader need a whole header.
type Packet []byte

func (p Packet) family() Family {
	if p[0]>>4 == 6 {
		return IPv6
	}
	return IPv4
}

func (p Packet) headerLen() int { return pick(p.family(), int(p[0]&0x0f)*4, IPv6.HeaderSize()) }

// HasHeader reports whether the packet is long enough for the header that it begins with.
func (p Packet) HasHeader() bool {
	return len(p) > 0 && len(p) >= max(p.family().HeaderSize(), p.headerLen())
}

// TTL is the hop limit in IPv6.
func (p Packet) TTL() uint8 { return p[pick(p.family(), 8, 7)] }

// TOS is the traffic class in IPv6.
func (p Packet) TOS() uint8 { return pick(p.family(), p[1], p[0]<<4|p[1]>>4) }

// SetTOS keeps the header's checksum right.
func (p Packet) SetTOS(tos uint8) {
	if p.family() == IPv6 {
		p[0], p[1] = p[0]&0xf0|tos>>4, tos<<4|p[1]&0x0f
		return
	}
	p[1], p[10], p[11] = tos, 0, 0
	binary.BigEndian.PutUint16(p[10:], ^onesum.Add(0, p[:p.headerLen()]))
}

// Immutable gives the parts that no router changes, but for the addresses: the length, IPv4's
// identity and fragment fields, the protocol and the payload.
func (p Packet) Immutable() [3][]byte {
	if p.family() == IPv6 {
		return [3][]byte{p[4:6], p[6:7], p[p.headerLen():]}
	}
	return [3][]byte{p[2:8], p[9:10], p[p.headerLen():]}
}

// Transport returns the protocol, its header and payload, and the two addresses of its pseudo-header.
// The payload is nil in a fragment.
func (p Packet) Transport() (protocol uint8, payload, addresses []byte) {
	const fragmentField = 0x3fff
	const hopByHop, fragment, destinationOptions = 0, 44, 60
	if payload = p[p.headerLen():]; p.family() == IPv4 {
		if binary.BigEndian.Uint16(p[6:])&fragmentField != 0 {
			payload = nil
		}
		return p[9], payload, p[12:20]
	}
	for protocol = p[6]; (protocol == hopByHop || protocol == destinationOptions) && len(payload) >= 8; {
		protocol, payload = payload[0], payload[min(len(payload), 8+8*int(payload[1])):]
	}
	if protocol == fragment {
		payload = nil
	}
	return protocol, payload, p[8:40]
}

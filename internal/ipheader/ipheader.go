// Package ipheader reads the headers of an IP packet of either family (RFC 791 and RFC 8200).
//
// A packet is IPv6 if its version says so, and otherwise is read as IPv4. Unless it says
// otherwise, a function expects one that is not Short, and makes no other assumption.
package ipheader

import (
	"encoding/binary"
	"net/netip"

	"github.com/phloem-router/phloem/internal/onesum"
)

// The sizes of the headers without options or extensions.
const (
	Len4 = 20
	Len6 = 40
)

// Their layout.
const (
	length4, id4, fragment4, ttl4, protocol4, source4, group4 = 2, 4, 6, 8, 9, 12, 16
	length6, next6, ttl6, source6, group6                     = 4, 6, 7, 8, 24
)

// The extension headers that PayloadOf looks behind, and how many of them. The eBPF program does the same.
const (
	hopByHop, routing, fragment, destination = 0, 43, 44, 60

	maxExtensions = 6
	extensionUnit = 8
)

func get(p []byte, offset int) int { return int(binary.BigEndian.Uint16(p[offset:])) }

// Is6 takes any bytes.
func Is6(p []byte) bool { return len(p) > 0 && p[0]>>4 == 6 }

// Len is the size of a packet's header without options or extensions. It takes any bytes.
func Len(p []byte) int {
	if Is6(p) {
		return Len6
	}
	return Len4
}

// Short reports whether any bytes are too few for their header.
func Short(p []byte) bool { return len(p) < Len(p) }

// Source is the packet's source address.
func Source(p []byte) netip.Addr {
	if Is6(p) {
		return netip.AddrFrom16([16]byte(p[source6:]))
	}
	return netip.AddrFrom4([4]byte(p[source4:]))
}

// Destination is the packet's destination address.
func Destination(p []byte) netip.Addr {
	if Is6(p) {
		return netip.AddrFrom16([16]byte(p[group6:]))
	}
	return netip.AddrFrom4([4]byte(p[group4:]))
}

// Addresses returns the bytes of the source and then the destination.
func Addresses(p []byte) []byte {
	if Is6(p) {
		return p[source6:Len6]
	}
	return p[source4:Len4]
}

// Length is the size that the packet claims, with all its headers.
func Length(p []byte) int {
	if Is6(p) {
		return Len6 + get(p, length6)
	}
	return get(p, length4)
}

// IsJumbogram reports whether an IPv6 packet leaves its length to a hop-by-hop option (RFC 2675).
func IsJumbogram(p []byte) bool { return Is6(p) && get(p, length6) == 0 && p[next6] == hopByHop }

// TTL points to the TTL, or the hop limit.
func TTL(p []byte) *byte {
	if Is6(p) {
		return &p[ttl6]
	}
	return &p[ttl4]
}

// PseudoSum is the sum of the pseudo-header for a payload of the packet.
func PseudoSum(p []byte, protocol byte, length int) uint16 {
	return onesum.Add(uint32(protocol)+uint32(length), Addresses(p))
}

// A Payload is what follows a packet's options or extension headers.
type Payload struct {
	Protocol byte
	// More and Offset, in bytes, place a fragment in the datagram with that ID.
	More   bool
	Offset uint16
	// ID is zero in an IPv6 packet without a fragment header.
	ID uint32
	// Start is where it begins. In IPv4 that is only what the header claims.
	Start int
}

// IsFragment reports whether it is a part of a datagram.
func (p Payload) IsFragment() bool { return p.More || p.Offset != 0 }

// PayloadOf finds it. An extension header that is cut short, or follows too many, counts as payload.
func PayloadOf(p []byte) Payload {
	if Is6(p) {
		return payload6(p)
	}
	const more = 0x2000
	field := uint16(get(p, fragment4))
	return Payload{Protocol: p[protocol4], More: field&more != 0, Offset: field << 3, ID: uint32(get(p, id4)), Start: int(p[0]&0x0f) * 4}
}

func payload6(p []byte) Payload {
	found, end := Payload{Protocol: p[next6], Start: Len6}, min(len(p), Length(p))
	for range maxExtensions {
		at, size := found.Start, extensionUnit
		if found.Offset != 0 || at+size > end {
			break
		}
		switch found.Protocol {
		case fragment:
			field := uint16(get(p, at+2))
			found.More, found.Offset, found.ID = field&1 != 0, field&^7, binary.BigEndian.Uint32(p[at+4:])
		case hopByHop, routing, destination:
			if size += int(p[at+1]) * extensionUnit; at+size > end {
				return found
			}
		default:
			return found
		}
		found.Protocol, found.Start = p[at], at+size
	}
	return found
}

// Package nlattr reads the attributes of netlink messages. The library's parser allocates for
// each, and panics if the last lacks its padding.
package nlattr

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"
)

// A Value is that of an attribute, or a list of them. One that is absent is nil, and reads as zero.
type Value []byte

// After returns the list that follows a message's header.
func After(headerLen int, message []byte) Value { return message[min(headerLen, len(message)):] }

// All yields the type and value of each attribute in a list, up to any that is malformed.
func (v Value) All(yield func(uint16, Value) bool) {
	for len(v) >= unix.SizeofRtAttr {
		length, kind := int(binary.NativeEndian.Uint16(v)), binary.NativeEndian.Uint16(v[2:])&^(unix.NLA_F_NESTED|unix.NLA_F_NET_BYTEORDER)
		if length < unix.SizeofRtAttr || length > len(v) || !yield(kind, v[unix.SizeofRtAttr:length]) {
			return
		}
		v = v[min((length+3)&^3, len(v)):]
	}
}

// Get returns the first of a type.
func (v Value) Get(wanted uint16) Value {
	for kind, value := range v.All {
		if kind == wanted {
			return value
		}
	}
	return nil
}

// Uint32 reads a number in the host's byte order.
func (v Value) Uint32() uint32 {
	if len(v) != 4 {
		return 0
	}
	return binary.NativeEndian.Uint32(v)
}

// Addr reads an IP address.
func (v Value) Addr() netip.Addr {
	addr, _ := netip.AddrFromSlice(v)
	return addr
}

func (v Value) String() string { return unix.ByteSliceToString(v) }

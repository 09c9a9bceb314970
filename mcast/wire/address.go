package wire

import "net/netip"

// The encoded addresses of RFC 7761, section 4.9.1.
const (
	familyIPv4     = 1
	familyIPv6     = 2
	nativeEncoding = 0

	groupBidir = 0x80
	groupZone  = 0x01

	sourceSparse   = 0x04
	sourceWildcard = 0x02
	sourceRPT      = 0x01

	// maskedPrologue is what precedes the address of a group or a source:
	// family, encoding, flags and mask length.
	maskedPrologue = 4
	// unicastPrologue is the family and the encoding.
	unicastPrologue = 2
	ipv4Size        = 4
	ipv6Size        = 16
)

// family reads the family and the encoding, and returns the address's size.
func (r *reader) family() int {
	family, encoding := r.uint8(), r.uint8()
	switch {
	case encoding != nativeEncoding:
		r.fail(ErrUnsupported, "address encoding %d", encoding)
	case family == familyIPv4:
		return ipv4Size
	case family == familyIPv6:
		return ipv6Size
	default:
		r.fail(ErrUnsupported, "address family %d", family)
	}
	return 0
}

func (r *reader) unicast() netip.Addr { return r.addr(r.family()) }

func (r *reader) groupRange() GroupRange {
	size := r.family()
	flags, bits := r.uint8(), int(r.uint8())
	addr := r.addr(size)
	if bits > addr.BitLen() {
		r.fail(ErrMalformed, "group %s has mask length %d", addr, bits)
	}
	return GroupRange{Prefix: netip.PrefixFrom(addr, bits), Bidir: flags&groupBidir != 0, Zone: flags&groupZone != 0}
}

// groupAndSource reads how a Register-Stop and an Assert begin: one group, and
// a source that is all zeros if there is none.
func (r *reader) groupAndSource() (group, source netip.Addr) {
	groups, source := r.groupRange().Prefix, r.unicast()
	r.sameFamily(groups.Addr(), source)
	if !groups.IsSingleIP() {
		r.fail(ErrUnsupported, "the range %s in place of one group", groups)
	}
	if source.IsUnspecified() {
		source = netip.Addr{}
	}
	return groups.Addr(), source
}

func (r *reader) sameFamily(a, b netip.Addr) {
	if a.BitLen() != b.BitLen() {
		r.fail(ErrMalformed, "%s and %s are of different families", a, b)
	}
}

func (r *reader) source() Source {
	size := r.family()
	flags, bits := r.uint8(), int(r.uint8())
	addr := r.addr(size)
	if bits != addr.BitLen() {
		r.fail(ErrMalformed, "source %s has mask length %d", addr, bits)
	}
	return Source{
		Addr:     addr,
		Sparse:   flags&sourceSparse != 0,
		Wildcard: flags&sourceWildcard != 0,
		RPT:      flags&sourceRPT != 0,
	}
}

func addrSize(a netip.Addr) int {
	if a.Is6() {
		return ipv6Size
	}
	return ipv4Size
}

// appendAddr writes a bare address of 4 or 16 bytes, or zeros if it has another size.
func appendAddr(b []byte, a netip.Addr, size int) []byte {
	if a.BitLen() != 8*size {
		return append(b, make([]byte, size)...)
	}
	bytes := a.As16()
	return append(b, bytes[ipv6Size-size:]...)
}

// appendEncoded writes an encoded address. With no flags and mask length, it
// is a unicast one.
func appendEncoded(b []byte, a netip.Addr, flagsAndMask ...byte) []byte {
	family := byte(familyIPv4)
	if a.Is6() {
		family = familyIPv6
	}
	return appendAddr(append(append(b, family, nativeEncoding), flagsAndMask...), a, addrSize(a))
}

func appendGroupRange(b []byte, g GroupRange) []byte {
	flags := flag[uint8](g.Bidir, groupBidir) | flag[uint8](g.Zone, groupZone)
	return appendEncoded(b, g.Prefix.Addr(), flags, uint8(max(g.Prefix.Bits(), 0)))
}

func appendGroupAndSource(b []byte, group, source netip.Addr) []byte {
	if group.Is6() && !source.IsValid() {
		source = netip.IPv6Unspecified()
	}
	return appendEncoded(appendEncoded(b, group, 0, uint8(8*addrSize(group))), source)
}

func appendSource(b []byte, s Source) []byte {
	flags := flag[uint8](s.Sparse, sourceSparse) | flag[uint8](s.Wildcard, sourceWildcard) | flag[uint8](s.RPT, sourceRPT)
	return appendEncoded(b, s.Addr, flags, uint8(8*addrSize(s.Addr)))
}

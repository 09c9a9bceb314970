package wire

import (
	"encoding/binary"
	"net/netip"
	"slices"
)

const (
	// registerHeaderSize is what a Register's checksum covers: the PIM header
	// and the word of flags.
	registerHeaderSize = 8
	registerNull       = 0x40

	ipv4Version    = 4
	ipv4HeaderSize = 20
	// Where an IPv4 header keeps its fields.
	ipv4ChecksumAt = 10
	ipv4SourceAt   = 12

	ipv6Version    = 6
	ipv6HeaderSize = 40
	ipv6SourceAt   = 8
)

// A Register carries a source's packet to the RP (RFC 7761, section 4.9.3).
// Marshal's checksum leaves the packet out. ParsePIM also accepts one that
// covers it.
type Register struct {
	// Null marks a probe, whose Packet is only a dummy header.
	Null bool
	// Packet starts with an IPv4 header. ParsePIM sees to it that 20 bytes are
	// there, but checks neither the header's lengths nor, unless Null is set,
	// its checksum. ParsePIM6 does the like for the 40 bytes of an IPv6 header.
	Packet []byte
}

// NullRegister returns the probe for one source and group.
func NullRegister(source, group netip.Addr) *Register {
	const ttl = 1
	if group.Is6() {
		packet := []byte{ipv6Version << 4, 0, 0, 0, 0, pimHeaderSize, ProtocolPIM, ttl}
		packet = append(appendAddrs(packet, []netip.Addr{source, group}, ipv6Size), make([]byte, pimHeaderSize)...)
		pseudoHeader{source, group, ProtocolPIM}.setChecksum(packet[ipv6HeaderSize:])
		return &Register{Null: true, Packet: packet}
	}
	header := []byte{ipv4Version<<4 | ipv4HeaderSize/4, 0, 0, ipv4HeaderSize, 0, 0, 0, 0, ttl, ProtocolPIM, 0, 0}
	header = appendAddrs(header, []netip.Addr{source, group}, ipv4Size)
	binary.BigEndian.PutUint16(header[ipv4ChecksumAt:], checksum(header))
	return &Register{Null: true, Packet: header}
}

// Addresses returns the source and the destination of Packet, or zero Addrs if
// it is too short to have any.
func (m *Register) Addresses() (source, group netip.Addr) {
	if len(m.Packet) < ipv4HeaderSize {
		return netip.Addr{}, netip.Addr{}
	}
	r, size := reader{rest: m.Packet[ipv4SourceAt:]}, ipv4Size
	if m.Packet[0]>>4 == ipv6Version && len(m.Packet) >= ipv6HeaderSize {
		r.rest, size = m.Packet[ipv6SourceAt:], ipv6Size
	}
	return r.addr(size), r.addr(size)
}

func (*Register) isMessage() {}

// Name returns "register" or "null-register".
func (m *Register) Name() string {
	if m.Null {
		return "null-register"
	}
	return "register"
}

// Marshal implements Message.
func (m *Register) Marshal() []byte {
	b := pimHeader(typeRegister, 0, registerHeaderSize-pimHeaderSize+len(m.Packet))
	b = append(b, flag[uint8](m.Null, registerNull), 0, 0, 0)
	return append(withChecksum(b), m.Packet...)
}

func parseRegister(r *reader, inIPv6 bool) Message {
	m := &Register{Null: r.uint8()&registerNull != 0}
	r.take(3) // reserved
	m.Packet = slices.Clone(r.rest)
	version, size, isIntact := byte(ipv4Version), ipv4HeaderSize, dummyHeaderIntact
	if inIPv6 {
		version, size, isIntact = ipv6Version, ipv6HeaderSize, dummyPIMHeaderIntact
	}
	switch header := r.take(size); {
	case header == nil:
	case (!m.Null || inIPv6) && header[0]>>4 != version:
		r.fail(ErrUnsupported, "Register of a packet of IP version %d", header[0]>>4)
	case m.Null && !isIntact(m.Packet):
		r.fail(ErrChecksum, "in the dummy header of a Null-Register")
	}
	return m
}

// dummyPIMHeaderIntact judges what follows an IPv6 Null-Register's IP header, if anything does.
func dummyPIMHeaderIntact(packet []byte) bool {
	source, group := (&Register{Packet: packet}).Addresses()
	dummy := atMost(packet[ipv6HeaderSize:], pimHeaderSize)
	return len(dummy) < pimHeaderSize || pseudoHeader{source, group, ProtocolPIM}.checksum(dummy) == 0
}

// dummyHeaderIntact judges a Null-Register's header by its checksum alone, and
// not even by that if it is zero.
func dummyHeaderIntact(packet []byte) bool {
	size := min(max(4*int(packet[0]&0x0f), ipv4HeaderSize), len(packet))
	return binary.BigEndian.Uint16(packet[ipv4ChecksumAt:]) == 0 || checksum(packet[:size]) == 0
}

// A RegisterStop asks a first hop to stop sending Registers (RFC 7761, section
// 4.9.4).
type RegisterStop struct {
	Group netip.Addr
	// Source is the zero Addr for every source.
	Source netip.Addr
}

func (*RegisterStop) isMessage() {}

// Name returns "register-stop".
func (*RegisterStop) Name() string { return "register-stop" }

// Marshal implements Message.
func (m *RegisterStop) Marshal() []byte {
	return withChecksum(appendGroupAndSource(pimHeader(typeRegisterStop, 0, 16), m.Group, m.Source))
}

func parseRegisterStop(r *reader) Message {
	m := &RegisterStop{}
	m.Group, m.Source = r.groupAndSource()
	return m
}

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
)

// A Register carries a source's packet to the RP (RFC 7761, section 4.9.3).
// Marshal's checksum leaves the packet out. ParsePIM also accepts one that
// covers it.
type Register struct {
	// Null marks a probe, whose Packet is only a dummy header.
	Null bool
	// Packet starts with an IPv4 header. ParsePIM sees to it that 20 bytes are
	// there, but checks neither the header's lengths nor, unless Null is set,
	// its checksum.
	Packet []byte
}

// NullRegister returns the probe for one source and group.
func NullRegister(source, group netip.Addr) *Register {
	const ttl = 1
	header := []byte{ipv4Version<<4 | ipv4HeaderSize/4, 0, 0, ipv4HeaderSize, 0, 0, 0, 0, ttl, ProtocolPIM, 0, 0}
	header = appendIPv4(appendIPv4(header, source), group)
	binary.BigEndian.PutUint16(header[ipv4ChecksumAt:], checksum(header))
	return &Register{Null: true, Packet: header}
}

// Addresses returns the source and the destination of Packet, or zero Addrs if
// it is too short to have any.
func (m *Register) Addresses() (source, group netip.Addr) {
	if len(m.Packet) < ipv4HeaderSize {
		return netip.Addr{}, netip.Addr{}
	}
	r := reader{rest: m.Packet[ipv4SourceAt:]}
	return r.addr(ipv4Size), r.addr(ipv4Size)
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

func parseRegister(r *reader) Message {
	m := &Register{Null: r.uint8()&registerNull != 0}
	r.take(3) // reserved
	m.Packet = slices.Clone(r.rest)
	switch header := r.take(ipv4HeaderSize); {
	case header == nil:
	case m.Null && !dummyHeaderIntact(m.Packet):
		r.fail(ErrChecksum, "in the dummy header of a Null-Register")
	case !m.Null && header[0]>>4 != ipv4Version:
		r.fail(ErrUnsupported, "Register of a packet of IP version %d", header[0]>>4)
	}
	return m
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

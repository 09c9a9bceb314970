package wire

import (
	"math"
	"math/bits"
	"net/netip"
	"time"
)

const (
	suppressBit   = 0x08
	maxRobustness = 0x07
	// responseUnit is the unit of the Max Resp Code.
	responseUnit = time.Second / 10
	// v1Response is what a version 1 query stands for (RFC 2236, section 4).
	v1Response = 10 * time.Second
)

// A Query asks hosts what they listen to (RFC 9776, section 4.1). Marshal
// ignores the fields that its Version does not have.
type Query struct {
	// Version is 1, 2 or 3. Marshal takes any other value as 3. MLDv1 has 2, and MLDv2 has 3.
	Version int
	// Group is the zero Addr in a general query, the only kind in version 1.
	Group netip.Addr
	// MaxResponse is always 10 s in version 1. Marshal rounds it down to a
	// time that can be encoded, but in version 2 not to zero.
	MaxResponse time.Duration

	// The rest are in version 3 only.

	Sources []netip.Addr
	// Suppress is the S flag: other routers must not lower their timers.
	Suppress bool
	// Robustness is the QRV. Zero means unstated, and is sent for more than 7.
	Robustness int
	// Interval is the QQI, or zero if unstated. Marshal rounds it up to a time
	// that can be encoded, so that other routers never expect a query too soon.
	Interval time.Duration
}

func (*Query) isMessage() {}

// Name returns "query".
func (*Query) Name() string { return "query" }

// Marshal implements Message.
func (m *Query) Marshal() []byte {
	switch m.Version {
	case 1:
		return withChecksum(igmpPrefix(typeQuery, 0, netip.Addr{}))
	case 2:
		code := max(1, unitsDown(m.MaxResponse, responseUnit, math.MaxUint8))
		return withChecksum(igmpPrefix(typeQuery, uint8(code), m.Group))
	}
	code := codeDown(uint32(unitsDown(m.MaxResponse, responseUnit, maxCoded)), igmpMantissa)
	return withChecksum(m.appendExtension(igmpPrefix(typeQuery, uint8(code), m.Group), ipv4Size))
}

// appendExtension writes the fields that the latest version has added, given the size of an address.
func (m *Query) appendExtension(b []byte, size int) []byte {
	flags := flag[uint8](m.Suppress, suppressBit)
	if m.Robustness > 0 && m.Robustness <= maxRobustness {
		flags |= uint8(m.Robustness)
	}
	b, sources := appendCount(append(b, flags, codeUp(unitsUp(m.Interval, time.Second, maxCoded))), m.Sources)
	return appendAddrs(b, sources, size)
}

func (m *Query) readExtension(r *reader, size int) {
	flags := r.uint8()
	m.Suppress, m.Robustness = flags&suppressBit != 0, int(flags&maxRobustness)
	m.Interval = time.Duration(decode(uint16(r.uint8()), igmpMantissa)) * time.Second
	m.Sources = r.addrs(int(r.uint16()), size)
}

func (r *reader) queriedGroup(size int) netip.Addr {
	if group := r.addr(size); !group.IsUnspecified() {
		return group
	}
	return netip.Addr{}
}

// parseQuery tells the versions apart as RFC 9776, section 7.1, does.
func parseQuery(r *reader, code uint8) Message {
	m := &Query{Group: r.queriedGroup(ipv4Size)}
	switch {
	case len(r.rest) == 0 && code == 0:
		return &Query{Version: 1, MaxResponse: v1Response}
	case len(r.rest) == 0:
		m.Version, m.MaxResponse = 2, time.Duration(code)*responseUnit
	default:
		m.Version, m.MaxResponse = 3, time.Duration(decode(uint16(code), igmpMantissa))*responseUnit
		m.readExtension(r, ipv4Size)
	}
	return m
}

// The Max Resp Code and the QQIC are plain numbers while their first bit is clear. Otherwise they have three
// bits of exponent and four of mantissa (RFC 9776, figures 2 and 3), or in MLD's Maximum Response Code twelve.
const (
	igmpMantissa, maxCoded   = 4, 0x1f << 10
	mldMantissa, maxMLDCoded = 12, 0x1fff << 10
)

func decode(code uint16, mantissaBits int) uint32 {
	implied := uint32(1) << mantissaBits
	if uint32(code) < implied<<3 {
		return uint32(code)
	}
	return (uint32(code)&(implied-1) | implied) << (code>>mantissaBits&0x07 + 3)
}

// codeDown is the highest code for at most n, which must not exceed what can be coded.
func codeDown(n uint32, mantissaBits int) uint16 {
	implied := uint32(1) << mantissaBits
	if n < implied<<3 {
		return uint16(n)
	}
	exponent := bits.Len32(n) - mantissaBits - 4
	return uint16(implied<<3 | uint32(exponent)<<mantissaBits | n>>(exponent+3)&(implied-1))
}

// codeUp is the lowest QQIC for at least n, which must not exceed maxCoded.
func codeUp(n uint16) uint8 {
	code := codeDown(uint32(n), igmpMantissa)
	if decode(code, igmpMantissa) < uint32(n) {
		code++
	}
	return uint8(code)
}

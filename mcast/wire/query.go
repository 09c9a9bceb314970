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
	// Version is 1, 2 or 3. Marshal takes any other value as 3.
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
	flags := flag[uint8](m.Suppress, suppressBit)
	if m.Robustness > 0 && m.Robustness <= maxRobustness {
		flags |= uint8(m.Robustness)
	}
	b := igmpPrefix(typeQuery, codeDown(unitsDown(m.MaxResponse, responseUnit, maxCoded)), m.Group)
	b = append(b, flags, codeUp(unitsUp(m.Interval, time.Second, maxCoded)))
	return withChecksum(appendIPv4List(appendCount(b, m.Sources)))
}

// parseQuery tells the versions apart as RFC 9776, section 7.1, does.
func parseQuery(r *reader, code uint8) Message {
	m := &Query{}
	if group := r.addr(ipv4Size); !group.IsUnspecified() {
		m.Group = group
	}
	switch {
	case len(r.rest) == 0 && code == 0:
		return &Query{Version: 1, MaxResponse: v1Response}
	case len(r.rest) == 0:
		m.Version, m.MaxResponse = 2, time.Duration(code)*responseUnit
	default:
		m.Version, m.MaxResponse = 3, time.Duration(decode(code))*responseUnit
		flags := r.uint8()
		m.Suppress, m.Robustness = flags&suppressBit != 0, int(flags&maxRobustness)
		m.Interval = time.Duration(decode(r.uint8())) * time.Second
		m.Sources = r.ipv4List(int(r.uint16()))
	}
	return m
}

// The Max Resp Code and the QQIC are plain numbers below 128. From there they
// have three bits of exponent and four of mantissa (RFC 9776, figures 2 and 3).
const (
	firstFloat = 0x80
	maxCoded   = 0x1f << 10
)

func decode(code uint8) uint16 {
	if code < firstFloat {
		return uint16(code)
	}
	exponent, mantissa := code>>4&0x07, uint16(code&0x0f)
	return (mantissa | 0x10) << (exponent + 3)
}

// codeDown is the highest code for at most n, which must not exceed maxCoded.
func codeDown(n uint16) uint8 {
	if n < firstFloat {
		return uint8(n)
	}
	exponent := bits.Len16(n) - 8
	return firstFloat | uint8(exponent)<<4 | uint8(n>>(exponent+3))&0x0f
}

// codeUp is the lowest code for at least n, which must not exceed maxCoded.
func codeUp(n uint16) uint8 {
	code := codeDown(n)
	if decode(code) < n {
		code++
	}
	return code
}

package bfd

import (
	"encoding/binary"
	"time"
)

// A state is that of RFC 5880, section 4.1.
type state uint8

const (
	adminDown state = iota
	down
	initial
	up
)

func (s state) String() string { return [...]string{"admin-down", "down", "init", "up"}[s] }

// The diagnostic codes that Phloem sends.
const (
	noDiagnostic     = 0
	detectionExpired = 1
	signaledDown     = 3
	disabled         = 7
)

// The flags, which share a byte with the state.
const (
	flagPoll       = 0x20
	flagFinal      = 0x10
	flagAuth       = 0x04
	flagDemand     = 0x02
	flagMultipoint = 0x01
)

const (
	version    = 1
	packetSize = 24
)

// A packet is the mandatory section of a BFD Control packet (section 4.1).
type packet struct {
	diagnostic                    uint8
	state                         state
	flags                         uint8
	multiplier                    uint8
	mine, yours                   uint32
	desiredTx, requiredRx, echoRx time.Duration
}

func (p packet) has(flag uint8) bool { return p.flags&flag != 0 }

func (p packet) append(b []byte) []byte {
	b = append(b, version<<5|p.diagnostic, byte(p.state)<<6|p.flags, p.multiplier, packetSize)
	b = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, p.mine), p.yours)
	for _, d := range [...]time.Duration{p.desiredTx, p.requiredRx, p.echoRx} {
		b = binary.BigEndian.AppendUint32(b, uint32(d.Microseconds()))
	}
	return b
}

// parse makes those checks of section 6.8.6 that need no session, and returns the reason for a drop.
func parse(b []byte) (p packet, drop string) {
	switch {
	case len(b) > 0 && b[0]>>5 != version:
		return p, "bad-version"
	case len(b) < packetSize || int(b[3]) > len(b):
		return p, "truncated"
	case b[3] < packetSize:
		return p, "malformed"
	}
	word := func(at int) uint32 { return binary.BigEndian.Uint32(b[at:]) }
	span := func(at int) time.Duration { return time.Duration(word(at)) * time.Microsecond }
	p = packet{
		diagnostic: b[0] & 0x1f, state: state(b[1] >> 6), flags: b[1] & 0x3f, multiplier: b[2],
		mine: word(4), yours: word(8), desiredTx: span(12), requiredRx: span(16), echoRx: span(20),
	}
	switch {
	case p.multiplier == 0 || p.mine == 0:
		return p, "malformed"
	case p.has(flagMultipoint) && (p.yours != 0 || p.state == initial || p.desiredTx == 0):
		return p, "malformed"
	case !p.has(flagMultipoint) && p.yours == 0 && p.state > down:
		return p, "malformed"
	case p.has(flagAuth):
		return p, "authentication"
	}
	return p, ""
}

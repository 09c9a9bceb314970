package wire

import (
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"
	"time"
)

// The common header (RFC 7761, section 4.9; RFC 5015, section 3.7.1; RFC 5059,
// section 4; RFC 3973, section 4.7.1).
const (
	pimVersion    = 2
	pimHeaderSize = 4

	typeHello        = 0
	typeRegister     = 1
	typeRegisterStop = 2
	typeJoinPrune    = 3
	typeBootstrap    = 4
	typeAssert       = 5
	typeGraft        = 6
	typeGraftAck     = 7
	typeCandidateRP  = 8
	typeStateRefresh = 9
	typeElection     = 10
)

// Forever is the hold time of state that never expires, 0xffff on the wire.
// Marshal rounds any other hold time up to whole seconds, and clamps it to one
// second less than this.
const Forever time.Duration = math.MaxUint16 * time.Second

// ParsePIM decodes the payload of a datagram of ProtocolPIM. The result shares
// no memory with b.
func ParsePIM(b []byte) (Message, error) { return parsePIM(b, pseudoHeader{}) }

// ParsePIM6 is ParsePIM for an IPv6 packet between two addresses.
func ParsePIM6(b []byte, source, destination netip.Addr) (Message, error) {
	return parsePIM(b, pseudoHeader{source, destination, ProtocolPIM})
}

func parsePIM(b []byte, header pseudoHeader) (Message, error) {
	if len(b) < pimHeaderSize {
		return nil, fmt.Errorf("%w: %d bytes are less than a PIM header", ErrTruncated, len(b))
	}
	if version := b[0] >> 4; version != pimVersion {
		return nil, fmt.Errorf("%w: PIM version %d", ErrUnsupported, version)
	}
	// The type comes before the checksum because it decides what the checksum
	// covers: a Register's leaves the data out.
	var parse func(*reader) Message
	kind := b[0] & 0x0f
	switch kind {
	case typeHello:
		parse = parseHello
	case typeRegister:
		parse = func(r *reader) Message { return parseRegister(r, header.isIPv6()) }
	case typeRegisterStop:
		parse = parseRegisterStop
	case typeJoinPrune:
		parse = parseJoinPrune
	case typeBootstrap:
		parse = func(r *reader) Message { return parseBootstrap(r, b[1]) }
	case typeAssert:
		parse = parseAssert
	case typeGraft, typeGraftAck:
		parse = func(r *reader) Message { return &Graft{Ack: kind == typeGraftAck, Body: *r.joinPrune()} }
	case typeStateRefresh:
		parse = parseStateRefresh
	case typeCandidateRP:
		parse = parseCandidateRP
	case typeElection:
		parse = func(r *reader) Message { return parseElection(r, ElectionKind(b[1]>>4)) }
	default:
		return nil, fmt.Errorf("%w: PIM type %d", ErrUnsupported, kind)
	}
	headerOnly := kind == typeRegister && header.checksum(atMost(b, registerHeaderSize)) == 0
	if !headerOnly && header.checksum(b) != 0 {
		return nil, ErrChecksum
	}
	r := &reader{rest: b[pimHeaderSize:]}
	return r.result(parse(r))
}

// pimHeader starts a message, leaving room for a body of the expected size.
func pimHeader(kind, subtype uint8, body int) []byte {
	return append(make([]byte, 0, pimHeaderSize+body), pimVersion<<4|kind, subtype<<4, 0, 0)
}

func (r *reader) holdTime() time.Duration { return time.Duration(r.uint16()) * time.Second }

func appendHoldTime(b []byte, d time.Duration) []byte {
	if d == Forever {
		return binary.BigEndian.AppendUint16(b, math.MaxUint16)
	}
	return binary.BigEndian.AppendUint16(b, unitsUp(d, time.Second, math.MaxUint16-1))
}

// Package wire encodes and decodes the messages of PIM (RFC 7761, RFC 5015,
// RFC 5059, RFC 3973), IGMP (RFC 9776, RFC 2236) and MLD (RFC 3810, RFC 2710). It works on IP
// payloads and judges their form only: whether a sender or a group is acceptable is for the caller
// to decide.
//
// ParsePIM, ParseIGMP and the method Marshal are for IPv4. ParsePIM6, ParseMLD and Marshal6 are for
// IPv6, whose checksums cover the packet's addresses. Those inside a PIM message may be of either family.
//
// The set of messages will grow, and so will their fields. Give a type switch a
// default case, and name the fields in a composite literal.
package wire

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"github.com/phloem-router/phloem/internal/onesum"
)

// The IP protocol numbers.
const (
	ProtocolIGMP = 2
	ProtocolPIM  = 103
	// ProtocolICMPv6 carries MLD.
	ProtocolICMPv6 = 58
)

// Every error from a parser wraps exactly one of these.
var (
	// ErrTruncated means that the message ends before its fields do.
	ErrTruncated = errors.New("truncated message")
	// ErrChecksum means that the checksum does not match the message.
	ErrChecksum = errors.New("wrong checksum")
	// ErrMalformed means that a field has a value that its format forbids.
	ErrMalformed = errors.New("malformed message")
	// ErrUnsupported means a version, message type or address encoding that
	// this package does not implement.
	ErrUnsupported = errors.New("unsupported message")
)

// A Message is a *Hello, *Register, *RegisterStop, *JoinPrune, *Bootstrap,
// *Assert, *CandidateRP, *Election, *Graft, *StateRefresh, *Query, *Report or *Leave.
type Message interface {
	// Name is "hello", "register", "null-register", "register-stop",
	// "join-prune", "bootstrap", "assert", "candidate-rp", "offer", "winner",
	// "backoff", "pass", "graft", "graft-ack", "state-refresh", "query", "report" or "leave".
	Name() string
	// Marshal returns the IPv4 payload, checksum included. It cannot fail: a
	// time that is out of its field's range is clamped, a list that is longer
	// than its count can say is cut short, and the zero Addr becomes 0.0.0.0.
	Marshal() []byte

	isMessage()
}

// checksum is the Internet checksum. It is zero over an intact message.
func checksum(b []byte) uint16 { return ^onesum.Add(0, b) }

// withChecksum fills in bytes 2 and 3, where both protocols keep the checksum.
func withChecksum(b []byte) []byte {
	binary.BigEndian.PutUint16(b[2:], checksum(b))
	return b
}

// Marshal6 is Message.Marshal for an IPv6 packet between two addresses. It makes MLD of a Query, a
// Report or a Leave, and takes their Version 1 for 2.
func Marshal6(m Message, source, destination netip.Addr) []byte {
	header, b := pseudoHeader{source, destination, ProtocolICMPv6}, marshalMLD(m)
	if b == nil {
		header.protocol, b = ProtocolPIM, m.Marshal()
	}
	if _, isRegister := m.(*Register); isRegister {
		header.setChecksum(b[:registerHeaderSize])
	} else {
		header.setChecksum(b)
	}
	return b
}

// A pseudoHeader is that of IPv6 (RFC 8200, section 8.1). Its zero value stands for IPv4, where these protocols have none.
type pseudoHeader struct {
	source, destination netip.Addr
	protocol            uint8
}

func (h pseudoHeader) isIPv6() bool { return h.protocol != 0 }

// checksum is zero over an intact message.
func (h pseudoHeader) checksum(b []byte) uint16 {
	if !h.isIPv6() {
		return checksum(b)
	}
	source, destination := h.source.As16(), h.destination.As16()
	sum := onesum.Add(uint32(len(b))+uint32(h.protocol), source[:])
	return ^onesum.Add(uint32(onesum.Add(uint32(sum), destination[:])), b)
}

func (h pseudoHeader) setChecksum(b []byte) {
	b[2], b[3] = 0, 0
	binary.BigEndian.PutUint16(b[2:], h.checksum(b))
}

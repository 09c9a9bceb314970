// Package wire encodes and decodes the messages of PIM (RFC 7761, RFC 5015,
// RFC 5059, RFC 3973) and IGMP (RFC 9776, RFC 2236). It works on IP payloads and judges
// their form only: whether a sender or a group is acceptable is for the caller
// to decide.
//
// Checksums are those of IPv4, with no pseudo-header. The addresses inside a PIM
// message may be of either family.
//
// The set of messages will grow, and so will their fields. Give a type switch a
// default case, and name the fields in a composite literal.
package wire

import (
	"encoding/binary"
	"errors"

	"github.com/phloem-router/phloem/internal/onesum"
)

// The IP protocol numbers.
const (
	ProtocolIGMP = 2
	ProtocolPIM  = 103
	// ProtocolICMPv6 carries MLD.
	ProtocolICMPv6 = 58
)

// Every error from ParsePIM and ParseIGMP wraps exactly one of these.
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
	// Marshal returns the IP payload, checksum included. It cannot fail: a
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

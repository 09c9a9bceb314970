// Package filter decides what GoBGP hears of a peer. It has no sockets or clock.
//
// GoBGP parses in goroutines of its own, where a panic ends the process, and it knows
// many more families and attributes than Phloem needs. So no message is handed on as it came.
// Each is taken apart here, checked against RFC 4271 and RFC 7606, and written anew in one
// narrow form: the multiprotocol attributes only for IPv6 routes and next hops, a single next
// hop, four-octet AS numbers, and each attribute once, in order, with its proper flags and length.
//
// The other way, it puts in the IPv6 next hops, of which GoBGP knows too little.
package filter

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net/netip"
	"slices"
)

// The message types of RFC 4271, section 4.1, and RFC 2918.
const (
	typeOpen = iota + 1
	typeUpdate
	typeNotification
	typeKeepalive
	typeRouteRefresh
)

const (
	headerLength = 19
	maxLength    = 4096
	// maxErrorData holds a shutdown message (RFC 9003).
	maxErrorData = 256
)

var (
	marker = bytes.Repeat([]byte{0xff}, 16)
	be     = binary.BigEndian
)

// An Error ends the session.
type Error struct {
	Code, Subcode uint8
	Data          []byte
	Reason        string
}

// The error codes of RFC 4271, section 4.5.
const (
	headerError = iota + 1
	openError
	updateError
	_
	stateError
	cease
)

func (e *Error) Error() string { return e.Reason }

// Notification returns the message that tells the peer.
func (e *Error) Notification() []byte {
	return message(typeNotification, []byte{e.Code, e.Subcode}, e.Data[:min(len(e.Data), maxErrorData)])
}

func message(kind uint8, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	return slices.Concat(marker, be.AppendUint16(nil, uint16(headerLength+len(body))), []byte{kind}, body)
}

// Read returns the next message. A header that is wrong gives an *Error.
func Read(r io.Reader) ([]byte, error) {
	header := make([]byte, headerLength)
	if _, err := io.ReadFull(r, header); err != nil {
		return nil, err
	}
	if !bytes.HasPrefix(header, marker) {
		return nil, &Error{headerError, 1, nil, "a message does not start with the marker"}
	}
	length := int(be.Uint16(header[16:]))
	if length < headerLength || length > maxLength {
		return nil, badLength(header)
	}
	m := append(header, make([]byte, length-headerLength)...) //nolint:gocritic,makezero // The body follows the header.
	_, err := io.ReadFull(r, m[headerLength:])
	return m, err
}

func badLength(m []byte) *Error {
	return &Error{headerError, 2, m[16:18], fmt.Sprintf("a message of type %d has the length %d", m[18], be.Uint16(m[16:]))}
}

// A Session follows what a peer sends on one connection.
type Session struct {
	// LocalAS, RouterID and LocalAddress are those of our end.
	LocalAS                uint32
	RouterID, LocalAddress netip.Addr
	// Families are those that we offer. After the peer's OPEN they are those of both ends.
	Families Family
	// OnLink means that the peer's link-local next hops can be used.
	OnLink bool
	// ExtendedNextHop means that IPv4 routes have IPv6 next hops (RFC 8950). A peer that cannot take those shares no IPv4.
	ExtendedNextHop bool
	// External refuses a peer of our own AS.
	External bool
	// Prefixes counts what the peer has announced.
	Prefixes *Prefixes

	opened, established bool
	peerAS              uint32
	// asSize is the length of an AS number in the peer's attributes.
	asSize int
}

func (s *Session) external() bool { return s.peerAS != s.LocalAS }

// A Result is what becomes of a message.
type Result struct {
	// Messages are for GoBGP. There may be none, or several in a row.
	Messages []byte
	// Refresh means that they ask for all our routes of that family, unless it is zero.
	Refresh Family
	// PeerAS is set for an OPEN.
	PeerAS uint32
	// Fault says why the routes in Refused were treated as withdrawn or, if there
	// are none, why a part of the message was discarded.
	Fault   string
	Refused []netip.Prefix
}

// Filter takes a message from Read. Its error is an *Error.
func (s *Session) Filter(m []byte) (Result, error) {
	kind, body := m[headerLength-1], m[headerLength:]
	switch {
	case kind < typeOpen || kind > typeRouteRefresh:
		return Result{}, &Error{headerError, 3, []byte{kind}, fmt.Sprintf("a message has the unknown type %d", kind)}
	case kind == typeOpen && len(body) < 10, kind == typeUpdate && len(body) < 4, kind == typeNotification && len(body) < 2,
		kind == typeKeepalive && len(body) != 0, kind == typeRouteRefresh && len(body) < 4:
		return Result{}, badLength(m)
	case kind == typeNotification:
		return Result{Messages: (&Error{Code: body[0], Subcode: body[1], Data: body[2:]}).Notification()}, nil
	case kind == typeOpen && !s.opened:
		return s.open(body)
	case kind == typeKeepalive && s.opened:
		if !s.established {
			s.established = true
			s.Prefixes.markStale()
		}
		return Result{Messages: message(typeKeepalive)}, nil
	case kind == typeUpdate && s.established:
		return s.update(body)
	case kind == typeRouteRefresh && s.established:
		for f := range s.Families.All {
			if bytes.HasPrefix(body, f.long()) {
				return Result{Messages: message(typeRouteRefresh, f.long()), Refresh: f}, nil
			}
		}
		return Result{}, nil // RFC 2918, section 4
	}
	return Result{}, &Error{stateError, 0, nil, fmt.Sprintf("a message of type %d came out of turn", kind)}
}

// cut takes from b a field that follows its own length, of one octet or two.
func cut(b []byte, lengthSize int) (field, rest []byte, ok bool) {
	if len(b) < lengthSize {
		return nil, nil, false
	}
	length := int(number(b[:lengthSize]))
	if b = b[lengthSize:]; length > len(b) {
		return nil, nil, false
	}
	return b[:length:length], b[length:], true
}

// number reads an integer of up to four octets.
func number(b []byte) (n uint32) {
	for _, octet := range b {
		n = n<<8 | uint32(octet)
	}
	return n
}

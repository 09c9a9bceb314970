package wire

import (
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"
	"time"
)

// MLD is IGMP with longer addresses, so it has the same messages here, under the Version of IGMP that
// it was made from: 2 is MLDv1 (RFC 2710), and 3 is MLDv2 (RFC 3810).
const (
	typeMLDQuery    = 130
	typeMLDReportV1 = 131
	typeMLDDone     = 132
	typeMLDReportV2 = 143

	// mldMinSize is an MLDv2 Report with no records.
	mldMinSize = 8
)

// ParseMLD decodes an ICMPv6 message, given the addresses of its IPv6 header. A Done is a *Leave. The
// result shares no memory with b. Bytes after the last field count only toward the checksum.
func ParseMLD(b []byte, source, destination netip.Addr) (Message, error) {
	if len(b) < mldMinSize {
		return nil, fmt.Errorf("%w: %d bytes are less than any MLD message", ErrTruncated, len(b))
	}
	if (pseudoHeader{source, destination, ProtocolICMPv6}).checksum(b) != 0 {
		return nil, ErrChecksum
	}
	r := &reader{rest: b[igmpHeaderSize:]}
	if b[0] == typeMLDReportV2 {
		return r.result(parseReport(r, ipv6Size))
	}
	code := r.uint16()
	r.take(2) // reserved
	switch b[0] {
	case typeMLDQuery:
		return r.result(parseMLDQuery(r, code))
	case typeMLDReportV1:
		return r.result(parseOldReport(r, 2, ipv6Size))
	case typeMLDDone:
		return r.result(&Leave{Group: r.addr(ipv6Size)})
	default:
		return nil, fmt.Errorf("%w: ICMPv6 type %d", ErrUnsupported, b[0])
	}
}

// parseMLDQuery tells the versions apart as RFC 3810, section 8.1, does.
func parseMLDQuery(r *reader, code uint16) Message {
	m := &Query{Version: 2, Group: r.queriedGroup(ipv6Size), MaxResponse: time.Duration(code) * time.Millisecond}
	if len(r.rest) > 0 {
		m.Version, m.MaxResponse = 3, time.Duration(decode(code, mldMantissa))*time.Millisecond
		m.readExtension(r, ipv6Size)
	}
	return m
}

// mldPrefix is the 24 bytes with which all but an MLDv2 Report begin.
func mldPrefix(kind uint8, code uint16, group netip.Addr) []byte {
	return appendAddr(append(binary.BigEndian.AppendUint16([]byte{kind, 0, 0, 0}, code), 0, 0), group, ipv6Size)
}

// marshalMLD leaves the checksum zero. It returns nil for a message of PIM.
func marshalMLD(message Message) []byte {
	isOld := func(version int) bool { return version == 1 || version == 2 }
	switch m := message.(type) {
	case *Query:
		if isOld(m.Version) {
			return mldPrefix(typeMLDQuery, unitsDown(m.MaxResponse, time.Millisecond, math.MaxUint16), m.Group)
		}
		delay := uint32(min(max(m.MaxResponse.Milliseconds(), 0), maxMLDCoded))
		return m.appendExtension(mldPrefix(typeMLDQuery, codeDown(delay, mldMantissa), m.Group), ipv6Size)
	case *Report:
		if isOld(m.Version) {
			return mldPrefix(typeMLDReportV1, 0, m.firstGroup())
		}
		return m.marshalRecords(typeMLDReportV2, ipv6Size)
	case *Leave:
		return mldPrefix(typeMLDDone, 0, m.Group)
	}
	return nil
}

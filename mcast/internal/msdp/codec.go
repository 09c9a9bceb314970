package msdp

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/ipheader"
)

// The types of TLV (section 12.2).
const (
	typeSourceActive = 1
	typeKeepAlive    = 4
	// typePiece is from the experimental range (section 19.2). It carries part of an SA whose data makes it
	// longer than maxTLV: a byte that is zero in the last piece, and then the SA's next bytes.
	typePiece = 240
)

const (
	headerLen   = 3
	saHeaderLen = 8
	entryLen    = 12
	maxEntries  = 255
	// maxTLV is the longest that may be sent. Any length is accepted.
	maxTLV = 9192
	// maxData is what the length of an SA with one entry can count.
	maxData = 1<<16 - 1 - saHeaderLen - entryLen
)

// A channel is a source and its group.
type channel struct{ source, group netip.Addr }

// A sourceActive is an SA message (section 12.2.1).
type sourceActive struct {
	rp netip.Addr
	// entries have the zero Addr for a source whose prefix length was not 32.
	entries []channel
	// data is whatever follows them.
	data []byte
}

// A tlv is a whole message, with its type and length.
type tlv []byte

// cut returns no TLV if the stream does not yet hold a whole one.
func cut(stream []byte) (first tlv, rest []byte, err error) {
	if len(stream) < headerLen {
		return nil, stream, nil
	}
	switch kind, length := stream[0], int(binary.BigEndian.Uint16(stream[1:])); {
	case length < headerLen, kind == typeKeepAlive && length != headerLen, kind == typeSourceActive && length < saHeaderLen:
		return nil, nil, fmt.Errorf("a TLV of type %d has the length %d", kind, length)
	case length > len(stream):
		return nil, stream, nil
	default:
		return tlv(stream[:length:length]), stream[length:], nil
	}
}

// parseSourceActive takes a TLV of that type from cut. The data shares its bytes.
func parseSourceActive(t tlv) (sourceActive, error) {
	count := int(t[headerLen])
	end := saHeaderLen + count*entryLen
	if end > len(t) {
		return sourceActive{}, fmt.Errorf("an SA of %d bytes claims %d entries", len(t), count)
	}
	sa := sourceActive{rp: netip.AddrFrom4([4]byte(t[4:])), entries: make([]channel, 0, count), data: t[end:]}
	for entry := range slices.Chunk(t[saHeaderLen:end], entryLen) {
		c := channel{group: netip.AddrFrom4([4]byte(entry[4:]))}
		if entry[3] == 32 {
			c.source = netip.AddrFrom4([4]byte(entry[8:]))
		}
		sa.entries = append(sa.entries, c)
	}
	return sa, nil
}

// packet returns the data if that is an IPv4 packet of the last entry, and otherwise nil.
func (sa sourceActive) packet() []byte {
	p := sa.data
	if len(sa.entries) == 0 || ipheader.Short(p) || p[0]>>4 != 4 || ipheader.Length(p) > min(len(p), maxData) {
		return nil
	}
	if p = p[:ipheader.Length(p)]; ipheader.Short(p) || (channel{ipheader.Source(p), ipheader.Destination(p)}) != sa.entries[len(sa.entries)-1] {
		return nil
	}
	return p
}

func appendHeader(b []byte, kind byte, length int) []byte {
	return binary.BigEndian.AppendUint16(append(b, kind), uint16(length))
}

func keepAlive() []byte { return appendHeader(nil, typeKeepAlive, headerLen) }

// appendTo sends in pieces what one TLV may not hold.
func (sa sourceActive) appendTo(stream []byte) []byte {
	start, length := len(stream), saHeaderLen+len(sa.entries)*entryLen+len(sa.data)
	stream = append(appendHeader(stream, typeSourceActive, length), byte(len(sa.entries)))
	stream = append(stream, sa.rp.AsSlice()...)
	for _, c := range sa.entries {
		stream = append(append(append(stream, 0, 0, 0, 32), c.group.AsSlice()...), c.source.AsSlice()...)
	}
	if stream = append(stream, sa.data...); length <= maxTLV {
		return stream
	}
	whole := slices.Clone(stream[start:])
	stream = stream[:start]
	for piece := range slices.Chunk(whole, maxTLV-headerLen-1) {
		length -= len(piece)
		stream = append(append(appendHeader(stream, typePiece, headerLen+1+len(piece)), byte(min(length, 1))), piece...)
	}
	return stream
}

// A decoder finds the TLVs in a connection's bytes, and puts pieces together.
type decoder struct{ unread, pieces []byte }

func (d *decoder) write(b []byte) { d.unread = append(d.unread, b...) }

// next returns nil if it needs more bytes. A TLV is never overwritten. An error is a format error (section 13).
func (d *decoder) next() (t tlv, err error) {
	for {
		if t, d.unread, err = cut(d.unread); t == nil || t[0] != typePiece || len(t) == headerLen {
			return t, err
		}
		// Others may have their own use for the type, so pieces that make no SA are only unknown TLVs.
		if d.pieces = append(d.pieces, t[headerLen+1:]...); t[headerLen] != 0 && len(d.pieces) < 1<<16 {
			continue
		}
		whole, rest, _ := cut(d.pieces)
		if d.pieces = nil; whole != nil && len(rest) == 0 && whole[0] == typeSourceActive {
			return whole, nil
		}
		return t, nil
	}
}

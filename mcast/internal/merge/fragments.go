package merge

import (
	"encoding/binary"
	"slices"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/onesum"
)

// Two trees may cut a datagram differently, and a Register carries whole what a narrow link cuts.
// A receiver discards a datagram whose fragments overlap. So a merger splits a packet where the
// other tree's fragments begin and end, and lets each range of bytes pass once.

const (
	offsetLength, offsetID, offsetFragment, offsetProtocol, offsetChecksum = 2, 4, 6, 9, 10

	dontFragment, moreFragments, offsetMask = 0x4000, 0x2000, 0x1fff
	fragmentUnit                            = 8
	// maxPieces are remembered of one IP ID, which a sender may use for all its packets.
	maxPieces = 256
)

type datagramID struct {
	id       uint16
	protocol byte
}

// A span is the part of a datagram's payload that a packet holds.
type span struct {
	start, end int
	more       bool
}

// A piece is an unpaired packet that could be cut.
type piece struct {
	span
	from Side
	id   uint64
	// awaited counts the bytes that the other tree has yet to bring.
	awaited int
}

func headerLen(packet []byte) int { return int(packet[0]&0x0f) * 4 }

// spanOf reports false for a packet that no router cuts, such as any of IPv6.
func spanOf(packet []byte) (datagramID, span, bool) {
	if packet == nil || ipheader.Is6(packet) {
		return datagramID{}, span{}, false
	}
	field := int(binary.BigEndian.Uint16(packet[offsetFragment:]))
	start := field & offsetMask * fragmentUnit
	return datagramID{binary.BigEndian.Uint16(packet[offsetID:]), packet[offsetProtocol]},
		span{start, start + len(packet) - headerLen(packet), field&moreFragments != 0}, field&dontFragment == 0
}

func (s span) isWhole() bool { return s.start == 0 && !s.more }

// isOtherCut reports whether the other tree's piece holds some of the same bytes, and cannot be told by its fingerprint.
func (p piece) isOtherCut(s span, from Side) bool {
	return p.from != from && p.span != s && p.start < s.end && s.start < p.end && (p.more || s.more || p.start != s.start)
}

// split returns parts of which each lies wholly within a piece from the other tree, or outside all.
func (m *Merger) split(packet []byte, from Side) [][]byte {
	key, s, divisible := spanOf(packet)
	cuts := []int{s.start, s.end}
	for _, p := range m.pieces[key] {
		for _, at := range [...]int{p.start, p.end} {
			if divisible && p.isOtherCut(s, from) && s.start < at && at < s.end && at%fragmentUnit == 0 && at/fragmentUnit <= offsetMask {
				cuts = append(cuts, at)
			}
		}
	}
	if len(cuts) == 2 {
		return [][]byte{packet}
	}
	slices.Sort(cuts)
	cuts = slices.Compact(cuts)
	parts := make([][]byte, len(cuts)-1)
	for i := range parts {
		parts[i] = cut(packet, s, span{cuts[i], cuts[i+1], s.more || cuts[i+1] < s.end})
	}
	return parts
}

// cut makes a fragment. Every one keeps the packet's options, which receivers ignore in all but the first.
func cut(packet []byte, whole, part span) []byte {
	header := headerLen(packet)
	fragment := slices.Concat(packet[:header], packet[header+part.start-whole.start:header+part.end-whole.start])
	field := part.start / fragmentUnit
	if part.more {
		field |= moreFragments
	}
	binary.BigEndian.PutUint16(fragment[offsetLength:], uint16(len(fragment)))
	binary.BigEndian.PutUint16(fragment[offsetFragment:], uint16(field))
	binary.BigEndian.PutUint16(fragment[offsetChecksum:], 0)
	binary.BigEndian.PutUint16(fragment[offsetChecksum:], ^onesum.Add(0, fragment[:header]))
	return fragment
}

func (m *Merger) notePiece(packet []byte, id uint64, from Side) {
	if key, s, divisible := spanOf(packet); divisible && m.unpaired[id].count > 0 && len(m.pieces[key]) < maxPieces {
		m.pieces[key] = append(m.pieces[key], piece{s, from, id, s.end - s.start})
	}
}

// pairPiece is pair for a packet that is the whole of a piece, or a part of one.
func (m *Merger) pairPiece(packet []byte, id uint64, from Side) (served []int, paired bool) {
	key, s, divisible := spanOf(packet)
	pieces := m.pieces[key]
	at := slices.IndexFunc(pieces, func(p piece) bool { return p.id == id && p.from != from })
	if at < 0 {
		at = slices.IndexFunc(pieces, func(p piece) bool {
			// Routers differ in which options they leave in a fragment, and its length is part of its fingerprint.
			return p.start <= s.start && s.end <= p.end && (p.isOtherCut(s, from) || p.from != from && !s.isWhole() && headerLen(packet) > minHeaderLen)
		})
	}
	if !divisible || at < 0 {
		return nil, false
	}
	p := &pieces[at]
	seen := m.unpaired[p.id]
	if p.awaited -= s.end - s.start; p.awaited > 0 {
		return seen.served, true
	}
	if seen.count > 0 && seen.from != from {
		m.pair(p.id, from, nil)
	}
	if m.pieces[key] = slices.Delete(pieces, at, at+1); len(pieces) == 1 {
		delete(m.pieces, key)
	}
	return seen.served, true
}

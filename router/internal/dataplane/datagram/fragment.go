package datagram

import "github.com/phloem-router/phloem/internal/ipheader"

const (
	dontFragment  = 0x4000
	moreFragments = 0x2000
	offsetMask    = 0x1fff
	fragmentUnit  = 8
	maxDatagram   = 0xffff

	optionEnd    = 0
	optionNop    = 1
	optionCopied = 0x80
)

// ForbidsFragments reports whether a packet has DF set, or is IPv6.
func ForbidsFragments(p []byte) bool { return ipheader.Is6(p) || get(p, ipFragment)&dontFragment != 0 }

// AllowFragments clears IPv4's DF. A packet that is not a fragment already gets a new
// ID, since its sender was free to give all such packets the same one (RFC 6864,
// section 4.1).
func AllowFragments(p []byte, id uint16) {
	field := get(p, ipFragment) &^ dontFragment
	if field&(moreFragments|offsetMask) == 0 {
		put(p, ipID, int(id))
	}
	put(p, ipFragment, field)
	finishHeader(p)
}

// Fragments returns the number of pieces in which a packet, itself perhaps a
// fragment, crosses a link. It is zero if the packet neither fits nor may be cut.
func Fragments(p []byte, mtu int) int {
	if len(p) <= mtu {
		return 1
	}
	field, room, payload := get(p, ipFragment), fragmentRoom(p, mtu), len(p)-headerLen(p)
	if ForbidsFragments(p) || room <= 0 || (field&offsetMask)*fragmentUnit+payload > maxDatagram {
		return 0
	}
	// The last piece need not be a multiple of the unit, so it can fill the MTU.
	return 1 + (len(p)-mtu+room-1)/room
}

// Fragment builds in buf piece number i of a packet that exceeds the MTU
// (RFC 791, section 3.2).
func Fragment(buf, p []byte, mtu, i int) []byte {
	header, room := headerLen(p), fragmentRoom(p, mtu)
	payload := p[header+i*room:]
	field := get(p, ipFragment) + i*room/fragmentUnit
	if header+len(payload) > mtu {
		payload = payload[:room]
		field |= moreFragments
	}
	piece := append(append(buf[:0], p[:header]...), payload...)
	put(piece, ipFragment, field)
	if i > 0 {
		blankUncopied(piece[ipHeaderLen:header])
	}
	return finishHeader(piece)
}

func fragmentRoom(p []byte, mtu int) int {
	return (mtu - headerLen(p)) / fragmentUnit * fragmentUnit
}

// blankUncopied overwrites the options that belong in the first fragment only.
// It stops at one that is malformed.
func blankUncopied(options []byte) {
	for len(options) > 1 && options[0] != optionEnd {
		length := 1
		if options[0] != optionNop {
			if length = int(options[1]); length < 2 || length > len(options) {
				return
			}
		}
		if options[0]&optionCopied == 0 {
			for i := range length {
				options[i] = optionNop
			}
		}
		options = options[length:]
	}
}

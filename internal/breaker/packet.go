package breaker

import (
	"encoding/binary"

	"github.com/phloem-router/phloem/internal/onesum"
)

// The layout of the IPv4 (RFC 791) and UDP (RFC 768) headers.
const (
	offsetLength   = 2
	offsetID       = 4
	offsetFragment = 6
	offsetTTL      = 8
	offsetProtocol = 9
	offsetSource   = 12
	offsetGroup    = 16
	minHeaderLen   = 20

	moreFragments  = 0x2000
	fragmentOffset = 0x1fff

	protocolUDP  = 17
	udpLength    = 4
	udpChecksum  = 6
	udpHeaderLen = 8
)

// These describe a PIM Hello (RFC 7761, section 4.9).
const (
	protocolPIM   = 103
	allPIMRouters = 0xe000000d
	pimHeaderLen  = 4
	helloStart    = 0x20 // version 2, type 0
	// maxHello is as much as the eBPF program can add up.
	maxHello = 10_240
)

// prefixLen is how much of a payload goes into its digest.
const prefixLen = 32

func get(p []byte, offset int) int { return int(binary.BigEndian.Uint16(p[offset:])) }
func headerLen(p []byte) int       { return int(p[0]&0x0f) * 4 }

func mix(digest, word uint64) uint64 {
	digest = (digest ^ word) * 0x9e3779b97f4a7c15
	return digest ^ digest>>32
}

// identify digests what no router changes in a sound packet. A first fragment so equals its whole
// datagram, and a bundle its first datagram. The place of UDP's checksum is returned apart,
// since a router may finish what the sender left to its network card.
func identify(p []byte, segmentSize int) (digest uint64, checksum uint16) {
	start, end := headerLen(p), get(p, offsetLength)
	isBundle := segmentSize > 0 && end-start > udpHeaderLen+segmentSize
	if isBundle {
		end = start + udpHeaderLen + segmentSize
	}
	udp := wordAt(p[:end], start)
	if isBundle {
		udp = udp&^0xffffffff | uint64(end-start)<<16
	}
	header := uint64(binary.BigEndian.Uint32(p[offsetID:])&(0xffff<<16|fragmentOffset)) | uint64(p[offsetProtocol])<<32 | uint64(min(end-start, prefixLen))<<40

	// The two halves do not wait for each other.
	first := mix(mix(mix(0, binary.BigEndian.Uint64(p[offsetSource:])), header), udp>>16)
	rest := mix(mix(mix(0, wordAt(p[:end], start+8)), wordAt(p[:end], start+16)), wordAt(p[:end], start+24))
	return mix(first, rest), uint16(udp)
}

// wordAt reads eight bytes after a packet's header, with zeros for those beyond its end.
func wordAt(p []byte, offset int) uint64 {
	within := min(offset, len(p)-8)
	return binary.BigEndian.Uint64(p[within:]) << (8 * uint(offset-within))
}

// mayBeEqual reports whether two packets with one digest, of which p is either, can be the
// same. A checksum says nothing if it is zero, or holds only the sum of the pseudo-header.
func mayBeEqual(a, b uint16, p []byte) bool {
	if a == b || a == 0 || b == 0 {
		return true
	}
	// A packet with a checksum has the length that precedes it.
	unfinished := onesum.Add(uint32(protocolUDP+get(p, headerLen(p)+udpLength)), p[offsetSource:minHeaderLen])
	return a == unfinished || b == unfinished
}

// isHello reports whether p, which may be anything, is a PIM Hello that a socket should get.
func isHello(p []byte) bool {
	if len(p) < minHeaderLen || p[offsetProtocol] != protocolPIM || binary.BigEndian.Uint32(p[offsetGroup:]) != allPIMRouters {
		return false
	}
	header, total, first := headerLen(p), get(p, offsetLength), p[offsetSource]
	return p[0]>>4 == 4 && header >= minHeaderLen && total >= header+pimHeaderLen && total <= min(len(p), maxHello) &&
		get(p, offsetFragment)&(moreFragments|fragmentOffset) == 0 && first != 0 && first != 127 && first < 224 &&
		p[header] == helloStart && onesum.Add(0, p[:header]) == 0xffff && onesum.Add(0, p[header:total]) == 0xffff
}

package breaker

import (
	"encoding/binary"
	"net/netip"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/onesum"
)

// The layout of the UDP header (RFC 768).
const (
	protocolUDP  = 17
	udpLength    = 4
	udpChecksum  = 6
	udpHeaderLen = 8
)

// These describe a PIM Hello (RFC 7761, section 4.9).
const (
	protocolPIM  = 103
	pimHeaderLen = 4
	helloStart   = 0x20 // version 2, type 0
	// maxHello is as much as the eBPF program can add up.
	maxHello = 10_240
)

var allPIMRouters4, allPIMRouters6 = netip.MustParseAddr("224.0.0.13"), netip.MustParseAddr("ff02::d")

// prefixLen is how much of a payload goes into its digest.
const prefixLen = 32

func get(p []byte, offset int) int { return int(binary.BigEndian.Uint16(p[offset:])) }

func mix(digest, word uint64) uint64 {
	digest = (digest ^ word) * 0x9e3779b97f4a7c15
	return digest ^ digest>>32
}

// identify digests what no router changes in a sound packet. A first fragment so equals its whole
// datagram, and a bundle its first datagram. The place of UDP's checksum is returned apart,
// since a router may finish what the sender left to its network card.
//
// IPv6 has an ID only in fragments, but no router changes its payload's length, so all of that counts. Its flow
// label does not: a router may set one, and a sender gives the same to all packets of a flow.
func identify(p []byte, segmentSize int) (digest uint64, checksum uint16) {
	payload := ipheader.PayloadOf(p)
	start, end := payload.Start, ipheader.Length(p)
	isBundle := segmentSize > 0 && end-start > udpHeaderLen+segmentSize
	if isBundle {
		end = start + udpHeaderLen + segmentSize
	}
	udp := wordAt(p[:end], start)
	if isBundle {
		udp = udp&^0xffffffff | uint64(end-start)<<16
	}
	size := end - start
	if !ipheader.Is6(p) {
		size = min(size, prefixLen)
	}
	header := uint64(payload.ID)<<32 | uint64(payload.Offset)<<16 | uint64(size)
	var addresses uint64
	for rest := ipheader.Addresses(p); len(rest) >= 8; rest = rest[8:] {
		addresses = mix(addresses, binary.BigEndian.Uint64(rest))
	}

	// The two halves do not wait for each other.
	first := mix(mix(addresses, header), udp>>16|uint64(payload.Protocol)<<48)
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
	unfinished := ipheader.PseudoSum(p, protocolUDP, get(p, ipheader.PayloadOf(p).Start+udpLength))
	return a == unfinished || b == unfinished
}

// isHello reports whether p, which may be anything, is a PIM Hello that a socket should get.
func isHello(p []byte) bool {
	if ipheader.Short(p) {
		return false
	}
	payload, total := ipheader.PayloadOf(p), ipheader.Length(p)
	if payload.Protocol != protocolPIM || payload.IsFragment() || total < payload.Start+pimHeaderLen || total > min(len(p), maxHello) {
		return false
	}
	source, group, message := ipheader.Source(p), ipheader.Destination(p), p[payload.Start:total]
	var pseudo uint16
	if ipheader.Is6(p) {
		if group != allPIMRouters6 || source.Is4In6() || !source.IsLinkLocalUnicast() {
			return false
		}
		pseudo = ipheader.PseudoSum(p, protocolPIM, len(message))
	} else if first := source.As4()[0]; group != allPIMRouters4 || first == 0 || first == 127 || first >= 224 ||
		p[0]>>4 != 4 || payload.Start < ipheader.Len4 || onesum.Add(0, p[:payload.Start]) != 0xffff {
		return false
	}
	return message[0] == helloStart && onesum.Add(uint32(pseudo), message) == 0xffff
}

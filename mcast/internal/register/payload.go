package register

import (
	"encoding/binary"
	"slices"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/wire"
)

const badPayload = "bad-payload"

// Unwrap returns the packet of a Register, ready to be forwarded, or the reason
// to drop it. A Null-Register gives neither.
func Unwrap(m *wire.Register, outerTOS uint8) ([]byte, fib.Drop) {
	if m.Null {
		return nil, 0
	}
	packet, drop := fib.Hop(slices.Clone(m.Packet))
	if drop == 0 { // so its lengths can be trusted
		keepCongestionMark(packet, outerTOS)
		finishChecksum(packet)
	}
	return packet, drop
}

const (
	protocolUDP  = 17
	udpHeaderLen = 8
	ecnBits      = 0x03 // both set means "congestion experienced"
)

// keepCongestionMark carries over a mark that the Register got on its way
// (RFC 7761, section 4.4.2).
func keepCongestionMark(packet []byte, outerTOS uint8) {
	if outerTOS&ecnBits == ecnBits && ipheader.TOS(packet)&ecnBits != 0 {
		ipheader.SetTOS(packet, ipheader.TOS(packet)|ecnBits)
	}
}

// finishChecksum completes a UDP checksum that was left for a network card to
// do. A first hop that forwards with Linux's multicast routing registers such a
// packet as it came off a veth, and every receiver would discard it. The field
// then holds the sum of the pseudo-header alone. If a finished checksum happens
// to have that value, computing it again changes nothing.
func finishChecksum(packet []byte) {
	payload := ipheader.PayloadOf(packet)
	udp := packet[payload.Start:]
	if payload.Protocol != protocolUDP || payload.IsFragment() || len(udp) < udpHeaderLen {
		return
	}
	if binary.BigEndian.Uint16(udp[6:]) != ipheader.PseudoSum(packet, protocolUDP, len(udp)) {
		return
	}
	binary.BigEndian.PutUint16(udp[6:], onesum.Transport(0, udp))
}

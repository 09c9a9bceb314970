package register

import (
	"encoding/binary"
	"slices"

	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/family"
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
func keepCongestionMark(packet family.Packet, outerTOS uint8) {
	if outerTOS&ecnBits == ecnBits && packet.TOS()&ecnBits != 0 {
		packet.SetTOS(packet.TOS() | ecnBits)
	}
}

// finishChecksum completes a UDP checksum that was left for a network card to
// do. A first hop that forwards with Linux's multicast routing registers such a
// packet as it came off a veth, and every receiver would discard it. The field
// then holds the sum of the pseudo-header alone. If a finished checksum happens
// to have that value, computing it again changes nothing.
func finishChecksum(packet family.Packet) {
	protocol, udp, addresses := packet.Transport()
	if protocol != protocolUDP || len(udp) < udpHeaderLen || binary.BigEndian.Uint16(udp[6:]) != onesum.Add(protocolUDP+uint32(len(udp)), addresses) {
		return
	}
	binary.BigEndian.PutUint16(udp[6:], onesum.Transport(0, udp))
}

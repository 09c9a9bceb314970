package datagram

import (
	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/onesum"
)

// Measure returns the number of datagrams in a packet, and the size of the
// largest. A bundle is one UDP header and the payloads of several datagrams,
// each but the last of payloadSize bytes; that is zero for any other packet.
// The packet need only be as long as an IP header.
func Measure(p []byte, payloadSize int) (count, largest int) {
	total := ipheader.Length(p)
	if payloadSize == 0 {
		return 1, total
	}
	headers := headerLen(p) + udpHeaderLen
	if total <= headers+payloadSize {
		return 1, total
	}
	return (total - headers + payloadSize - 1) / payloadSize, headers + payloadSize
}

// Unbundle builds a bundle's datagram number i in buf.
func Unbundle(buf, bundle []byte, payloadSize, i int) []byte {
	headers := headerLen(bundle) + udpHeaderLen
	payload := bundle[headers+i*payloadSize:]
	p := append(append(buf[:0], bundle[:headers]...), payload[:min(payloadSize, len(payload))]...)
	if !ipheader.Is6(p) {
		put(p, ipID, get(p, ipID)+i)
	}

	udp := p[headers-udpHeaderLen:]
	put(udp, udpLength, len(udp))
	put(udp, udpChecksum, 0)
	pseudo := ipheader.PseudoSum(p, protocolUDP, len(udp))
	put(udp, udpChecksum, int(onesum.Transport(pseudo, udp)))
	return finishHeader(p)
}

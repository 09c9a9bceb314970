package sim

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/mcast"
)

const autoRPPort, udpHeaderLen = 496, 8

func isAutoRP(packet []byte) bool {
	payload := ipheader.PayloadOf(packet)
	return payload.Protocol == protocolUDP && binary.BigEndian.Uint16(packet[payload.Start+2:]) == autoRPPort
}

// hearAutoRP does what the router's socket does, beside the data plane.
func (p *Port) hearAutoRP(packet []byte) {
	p.Router.receive(mcast.Packet{
		Interface: p.index, Source: ipheader.Source(packet), Destination: ipheader.Destination(packet),
		Protocol: protocolUDP, TTL: int(*ipheader.TTL(packet)), Payload: packet[ipheader.Len4:],
	})
}

// SendAutoRP puts a message of that protocol on the link, from any address and with no checksum.
func (l *Link) SendAutoRP(from, to netip.Addr, ttl int, message []byte) {
	var header []byte
	for _, field := range []int{autoRPPort, autoRPPort, udpHeaderLen + len(message), 0} {
		header = binary.BigEndian.AppendUint16(header, uint16(field))
	}
	packet := mcast.Packet{Source: from, Destination: to, Protocol: protocolUDP, TTL: ttl, Payload: slices.Concat(header, message)}
	l.net.carry(Frame{Link: l, Packet: Datagram(packet)})
}

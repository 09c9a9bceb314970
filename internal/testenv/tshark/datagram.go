package tshark

import (
	"net/netip"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// Datagram puts an IPv4 header with TTL 1 in front of a payload.
func Datagram(t testing.TB, protocol uint8, from, to netip.Addr, payload []byte) []byte {
	t.Helper()
	header := &layers.IPv4{Version: 4, TTL: 1, Protocol: layers.IPProtocol(protocol), SrcIP: from.AsSlice(), DstIP: to.AsSlice()}
	buffer := gopacket.NewSerializeBuffer()
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := gopacket.SerializeLayers(buffer, options, header, gopacket.Payload(payload)); err != nil {
		t.Fatal(err)
	}
	return buffer.Bytes()
}

package register

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/mcast/wire"
)

func headerLen(packet []byte) int { return int(packet[0]&0x0f) * 4 }

// unfinishedIPv6 has destination options, and then a UDP checksum that covers only the pseudo-header.
func unfinishedIPv6() []byte {
	addresses := slices.Concat(netip.MustParseAddr("2001:db8::9").AsSlice(), netip.MustParseAddr("ff05::1").AsSlice())
	udp := binary.BigEndian.AppendUint16([]byte{0x0f, 0xa0, 0x13, 0x88, 0, 11}, onesum.Add(protocolUDP+11, addresses))
	return slices.Concat([]byte{0x6b, 0xa1, 0x23, 0x45, 0, 19, 60, 9}, addresses, []byte{protocolUDP, 0, 1, 4, 0, 0, 0, 0}, udp, []byte("odd"))
}

func TestAnIPv6PacketLeavesItsRegisterWithItsChecksumAndItsCongestionMark(t *testing.T) {
	packet, drop := Unwrap(&wire.Register{Packet: unfinishedIPv6()}, ecnBits)
	if drop != 0 {
		t.Fatal(drop)
	}
	if want := []byte{0x6b, 0xb1, 0x23, 0x45, 0, 19, 60, 8}; !bytes.HasPrefix(packet, want) {
		t.Errorf("the header begins with %x, want %x", packet[:8], want)
	}
	if sum := onesum.Add(uint32(onesum.Add(protocolUDP+11, packet[8:40])), packet[48:]); sum != 0xffff {
		t.Errorf("the datagram sums to %#x", sum)
	}
}

func FuzzUnwrap(f *testing.F) {
	unfinished := []byte{
		0x45, 0x02, 0, 31, 0, 0, 0, 0, 9, protocolUDP, 0, 0, 10, 1, 0, 9, 238, 1, 1, 1,
		0x0f, 0xa0, 0x13, 0x88, 0, 11, 0xf9, 0x28, 'o', 'd', 'd',
	}
	f.Add(unfinished, uint8(ecnBits))
	f.Add(slices.Concat(unfinished, []byte("padding")), uint8(0))
	f.Add(unfinished[:24], uint8(0))
	f.Add(unfinishedIPv6(), uint8(ecnBits))
	f.Fuzz(func(t *testing.T, inner []byte, outerTOS uint8) {
		// Hardly any mutation would get past the header's checksum.
		if inner = slices.Clone(inner); len(inner) >= 20 && inner[0]>>4 == 4 && headerLen(inner) <= len(inner) {
			inner[10], inner[11] = 0, 0
			binary.BigEndian.PutUint16(inner[10:], ^onesum.Add(0, inner[:headerLen(inner)]))
		}
		m := &wire.Register{Packet: slices.Clone(inner)}
		packet, drop := Unwrap(m, outerTOS)
		if !bytes.Equal(m.Packet, inner) || (packet == nil) != (drop != 0) {
			t.Fatalf("got %x and the reason %v, and the Register now holds %x", packet, drop, m.Packet)
		}
		if drop != 0 {
			return
		}
		if packet[0]>>4 == 6 {
			changed := 0
			for i := 8; i < len(packet); i++ {
				changed += min(1, int(packet[i]^inner[i]))
			}
			if packet[7] != inner[7]-1 || changed > 2 {
				t.Errorf("got %x from %x, in which only the hop limit, the class and a checksum may change", packet, inner)
			}
			return
		}
		size := headerLen(packet)
		want := inner[:binary.BigEndian.Uint16(inner[2:])]
		want[1] |= packet[1] & outerTOS & ecnBits
		want[8]--
		copy(want[10:12], packet[10:])
		if want[9] == protocolUDP && len(want) >= size+udpHeaderLen {
			copy(want[size+6:size+8], packet[size+6:])
		}
		if !bytes.Equal(packet, want) || onesum.Add(0, packet[:size]) != 0xffff {
			t.Errorf("got %x, want %x with a good checksum", packet, want)
		}
	})
}

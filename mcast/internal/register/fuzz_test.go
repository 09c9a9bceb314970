package register

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/mcast/wire"
)

func FuzzUnwrap(f *testing.F) {
	unfinished := []byte{
		0x45, 0x02, 0, 31, 0, 0, 0, 0, 9, protocolUDP, 0, 0, 10, 1, 0, 9, 238, 1, 1, 1,
		0x0f, 0xa0, 0x13, 0x88, 0, 11, 0xf9, 0x28, 'o', 'd', 'd',
	}
	f.Add(unfinished, uint8(ecnBits))
	f.Add(slices.Concat(unfinished, []byte("padding")), uint8(0))
	f.Add(unfinished[:24], uint8(0))
	f.Fuzz(func(t *testing.T, inner []byte, outerTOS uint8) {
		// Hardly any mutation would get past the header's checksum.
		if inner = slices.Clone(inner); len(inner) >= 20 && headerLen(inner) <= len(inner) {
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

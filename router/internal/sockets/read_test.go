package sockets

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv/tshark"
	"github.com/phloem-router/phloem/mcast/wire"
)

var message = []byte{0x16, 0, 0xf9, 0xfc, 239, 1, 1, 1}

func datagram(t testing.TB) []byte {
	return tshark.Datagram(t, wire.ProtocolIGMP, netip.MustParseAddr("10.0.0.9"), netip.MustParseAddr("239.1.1.1"), message)
}

func TestEthernetPaddingIsNotPartOfTheMessage(t *testing.T) {
	h, payload, ok := parseDatagram(append(datagram(t), make([]byte, 14)...))
	if !ok || !bytes.Equal(payload, message) || newPacket(1, h, payload).Source.String() != "10.0.0.9" {
		t.Errorf("got %v, %x, %t", h, payload, ok)
	}
}

func TestADamagedHeaderIsRefused(t *testing.T) {
	good := datagram(t)
	for size := range good {
		if _, _, ok := parseDatagram(good[:size]); ok {
			t.Errorf("accepted the first %d bytes", size)
		}
	}
	for bit := range 8 * (len(good) - len(message)) {
		bad := slices.Clone(good)
		bad[bit/8] ^= 1 << (bit % 8)
		if _, _, ok := parseDatagram(bad); ok {
			t.Errorf("accepted a flip of bit %d", bit)
		}
	}
}

func FuzzParseDatagram(f *testing.F) {
	f.Add(datagram(f))
	f.Fuzz(func(t *testing.T, b []byte) {
		if h, payload, ok := parseDatagram(b); ok && h.Len+len(payload) != h.TotalLen {
			t.Errorf("%d bytes of payload under %v", len(payload), h)
		}
	})
}

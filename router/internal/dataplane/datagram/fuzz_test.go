package datagram

import (
	"bytes"
	"slices"
	"testing"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/onesum"
)

func checkHeader(t *testing.T, p []byte) {
	t.Helper()
	if !Whole(p) || len(Trim(p)) != len(p) || !ipheader.Is6(p) && onesum.Add(0, p[:headerLen(p)]) != 0xffff {
		t.Fatalf("the length or the checksum of %x is wrong", p)
	}
}

// packet6 has a hop-by-hop header before its UDP.
func packet6(payload int) []byte {
	p := make([]byte, ipheader.Len6+8+payload)
	p[0], p[ipheader.Len6] = 0x60, protocolUDP
	return finishHeader(p)
}

// FuzzFragment puts the pieces together again.
func FuzzFragment(f *testing.F) {
	f.Add(packet(0, nil, 168), uint16(107))
	f.Add(packet(moreFragments|3, []byte{7, 3, 4, 0x94, 4, 0, 0, 0}, 100), uint16(68))
	f.Add(packet(offsetMask-20, []byte{7, 0, 7, 2}, 150), uint16(68))
	f.Add(packet(dontFragment, nil, 81), uint16(100))
	f.Add(packet6(100), uint16(100))
	f.Fuzz(func(t *testing.T, p []byte, size uint16) {
		if !Whole(p) {
			return
		}
		p, mtu := Trim(p), int(size)
		if len(p) <= mtu {
			return
		}
		count, whole := Fragments(p, mtu), get(p, ipFragment)
		if count > 0 && ipheader.Is6(p) {
			t.Fatal("IPv6 is fragmented")
		}
		var payload []byte
		for i := range count {
			piece := Fragment(nil, p, mtu, i)
			checkHeader(t, piece)
			field, more := get(piece, ipFragment), i < count-1 || whole&moreFragments != 0
			if len(piece) > mtu || (field&moreFragments != 0) != more || (field&offsetMask-whole&offsetMask)*fragmentUnit != len(payload) {
				t.Fatalf("piece %d of %d, after %d bytes, is %x", i, count, len(payload), piece)
			}
			payload = append(payload, piece[headerLen(piece):]...)
		}
		if count > 0 && !bytes.Equal(payload, p[headerLen(p):]) {
			t.Errorf("the pieces hold %x", payload)
		}
	})
}

// FuzzOffload takes the numbers that a sender passes to the hardware.
func FuzzOffload(f *testing.F) {
	f.Add(packet(0, nil, udpHeaderLen+25), uint16(10), int16(ipHeaderLen), uint16(udpChecksum))
	f.Add(packet(0, []byte{0x94, 4, 0, 0}, udpHeaderLen+2), uint16(1), int16(-14), uint16(0))
	f.Add(packet6(udpHeaderLen+25), uint16(10), int16(ipheader.Len6+8), uint16(udpChecksum))
	f.Add(packet(0, nil, 3), uint16(0), int16(ipHeaderLen), uint16(2))
	f.Fuzz(func(t *testing.T, p []byte, payloadSize uint16, start int16, offset uint16) {
		if !Whole(p) {
			return
		}
		p = Trim(p)
		if finished := slices.Clone(p); FinishChecksum(finished, int(start), int(offset)) && !bytes.HasPrefix(finished, p[:headerLen(p)]) {
			t.Errorf("the header became %x", finished[:headerLen(p)])
		}
		count, largest := Measure(p, int(payloadSize))
		if count == 1 {
			return
		}
		var payload []byte
		for i := range count {
			single := Unbundle(nil, p, int(payloadSize), i)
			checkHeader(t, single)
			udp := single[headerLen(p):]
			if len(single) > largest || get(udp, udpLength) != len(udp) ||
				onesum.Add(uint32(protocolUDP+len(udp)), slices.Concat(ipheader.Addresses(single), udp)) != 0xffff {
				t.Fatalf("datagram %d of %d is %x", i, count, single)
			}
			payload = append(payload, udp[udpHeaderLen:]...)
		}
		if !bytes.Equal(payload, p[headerLen(p)+udpHeaderLen:]) {
			t.Errorf("the datagrams hold %x", payload)
		}
	})
}

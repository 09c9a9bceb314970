package datagram

import (
	"bytes"
	"slices"
	"testing"

	"github.com/phloem-router/phloem/internal/ipheader"
)

// The dataplane package's tests hold ordinary packets to the kernel's output.
// These cover what a well-behaved sender never produces.

func packet(fragment int, options []byte, payload int) []byte {
	p := slices.Concat(make([]byte, ipHeaderLen), options, make([]byte, payload))
	p[0] = 0x40 | byte(ipHeaderLen+len(options))/4
	put(p, ipFragment, fragment)
	return finishHeader(p)
}

func TestFragments(t *testing.T) {
	for _, c := range []struct {
		name      string
		packet    []byte
		mtu, want int
	}{
		{"fits with DF", packet(dontFragment, nil, 80), 100, 1},
		{"exceeds with DF", packet(dontFragment, nil, 81), 100, 0},
		{"last piece fills the MTU", packet(0, nil, 80+87), 107, 2},
		{"one byte more", packet(0, nil, 80+88), 107, 3},
		{"no room beside the header", packet(0, make([]byte, 40), 100), 67, 0},
		{"offset would wrap", packet(offsetMask, nil, 200), 100, 0},
	} {
		if got := Fragments(c.packet, c.mtu); got != c.want {
			t.Errorf("%s: %d pieces, want %d", c.name, got, c.want)
		}
	}
}

func TestLaterFragmentsLoseUncopiedOptions(t *testing.T) {
	for _, c := range []struct{ options, want []byte }{
		{[]byte{7, 3, 4, 0x94, 4, 0, 0, 0}, []byte{1, 1, 1, 0x94, 4, 0, 0, 0}},
		{[]byte{0, 7, 3, 4}, []byte{0, 7, 3, 4}},
		{[]byte{7, 0, 7, 2}, []byte{7, 0, 7, 2}},
		{[]byte{7, 2, 7, 3}, []byte{1, 1, 7, 3}},
		{[]byte{1, 1, 1, 7}, []byte{1, 1, 1, 7}},
	} {
		if got := Fragment(nil, packet(0, c.options, 100), 100, 1)[ipHeaderLen:]; !bytes.HasPrefix(got, c.want) {
			t.Errorf("%v became %v, want %v", c.options, got[:len(c.want)], c.want)
		}
	}
}

func TestFinishChecksum(t *testing.T) {
	p := packet(0, nil, 8)
	if FinishChecksum(p, 19, 0) || FinishChecksum(p, 20, 7) {
		t.Error("wrote a checksum outside the payload")
	}
	put(p, 20, 0xffff)
	if !FinishChecksum(p, 20, 6) || get(p, 26) != 0xffff {
		t.Errorf("a checksum of zero was sent as %#x", get(p, 26))
	}
}

func TestRefragmentKeepsHopByHopOptionsInEveryPiece(t *testing.T) {
	const hopByHop, udp, fragment = 0, 17, 44
	header := make([]byte, 40)
	header[0], header[6] = 0x60, hopByHop
	options, data := []byte{udp, 0, 1, 4, 0, 0, 0, 0}, bytes.Repeat([]byte{1, 2, 3}, 1000)
	p := slices.Concat(header, options, data)
	put(p, payloadLength6, len(p)-len(header))
	var whole []byte
	var pieces [][]byte
	Refragment(nil, p, 7, func(piece []byte) { pieces = append(pieces, piece) })
	for i, piece := range pieces {
		want := ipheader.Payload{Protocol: udp, More: i < len(pieces)-1, Offset: uint16(len(whole)), ID: 7, Start: 56}
		if got := ipheader.PayloadOf(piece); got != want || len(piece) > minMTU6 || ipheader.Length(piece) != len(piece) || piece[40] != fragment {
			t.Fatalf("piece %d has %d bytes and %+v, want %+v", i, len(piece), got, want)
		}
		whole = append(whole, piece[want.Start:]...)
	}
	if !bytes.Equal(whole, data) {
		t.Fatalf("%d pieces hold %d of %d bytes", len(pieces), len(whole), len(data))
	}
	p[41] = 200 // options that leave no room
	if Refragment(nil, pieces[0], 8, nil) || Refragment(nil, p, 8, nil) {
		t.Error("a fragment, or a packet with huge options, was divided")
	}
}

package sockets

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
)

const joinStart = 0x23

func pimOn(link int, start byte, size int) mcast.Packet {
	payload := make([]byte, size)
	payload[0] = start
	return mcast.Packet{Interface: link, Destination: netip.MustParseAddr("224.0.0.13"), Protocol: wire.ProtocolPIM, Payload: payload}
}

func TestALinksPacketsKeepTheirOrder(t *testing.T) {
	in, sent := newInbox(), []byte{joinStart, helloStart, helloStart, joinStart, 0x2a, joinStart}
	for _, start := range sent {
		in.put(pimOn(1, start, 10))
	}
	var got []byte
	for p, ok := in.take(); ok; p, ok = in.take() {
		got = append(got, p.Payload[0])
	}
	if !slices.Equal(got, sent) || in.bytes != 0 || len(in.links) != 0 {
		t.Errorf("took %x of %x, and %d bytes on %d links remain", got, sent, in.bytes, len(in.links))
	}
}

func TestAFloodDisplacesNeitherHellosNorOtherLinks(t *testing.T) {
	const flooded, each = 6, 10_000
	in, join := newInbox(), pimOn(0, joinStart, 1400)
	for i := range flooded * each {
		join.Interface = 1 + i%flooded
		in.put(join)
	}
	if limit := inboxLimit + flooded*laneFloor; in.bytes > limit {
		t.Errorf("holds %d bytes, over %d", in.bytes, limit)
	}
	in.put(pimOn(1, helloStart, 10))
	in.put(pimOn(99, joinStart, 10))

	var taken, small uint64
	for p, ok := in.take(); ok; p, ok = in.take() {
		if taken++; len(p.Payload) == 10 && taken <= 2*(flooded+1) {
			small++
		}
	}
	if small != 2 {
		t.Errorf("%d of the Hello and the other link's Join came within two turns", small)
	}
	if refused := in.refusals(pim4); refused == 0 || taken+refused != flooded*each+2 {
		t.Errorf("%d taken and %d refused", taken, refused)
	}
}

func TestAFloodOfOffersDoesNotDisplaceABootstrap(t *testing.T) {
	const bootstrapStart, offerStart = 0x24, 0x28
	in := newInbox()
	for in.refusals(pim4) == 0 {
		in.put(pimOn(1, offerStart, 1400))
	}
	if in.put(pimOn(1, bootstrapStart, 1400)); in.refusals(pim4) != 1 {
		t.Error("the Bootstrap was refused")
	}
}

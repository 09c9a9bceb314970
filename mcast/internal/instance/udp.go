package instance

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A protocol with a Port has its messages in UDP over IPv4, and its groups are routed. What it sends
// therefore leaves as data does: by the data plane, within the boundaries, and in fragments if need be.

const udpHeaderSize = 8

func pseudoSum(p Packet, length int) uint16 {
	return onesum.Add(uint32(p.Protocol+length), slices.Concat(p.Source.AsSlice(), p.Destination.AsSlice()))
}

// udpPayload makes the checks that the system has not made for a raw socket.
func udpPayload(p Packet, port uint16) ([]byte, error) {
	b := p.Payload
	if len(b) < udpHeaderSize || len(b) < int(binary.BigEndian.Uint16(b[4:])) {
		return nil, fmt.Errorf("%w: %d bytes of UDP", wire.ErrTruncated, len(b))
	}
	to, length, checksum := binary.BigEndian.Uint16(b[2:]), int(binary.BigEndian.Uint16(b[4:])), binary.BigEndian.Uint16(b[6:])
	// A sender on this machine leaves the sum of the pseudo-header there, for a network card to finish.
	switch pseudo := pseudoSum(p, length); {
	case length < udpHeaderSize:
		return nil, fmt.Errorf("%w: a UDP length of %d", wire.ErrMalformed, length)
	case to != port:
		return nil, fmt.Errorf("%w: UDP port %d", wire.ErrUnsupported, to)
	case checksum != 0 && checksum != pseudo && onesum.Add(uint32(pseudo), b[:length]) != math.MaxUint16:
		return nil, wire.ErrChecksum
	}
	return b[udpHeaderSize:length], nil
}

// transmitUDP is Transmit for such a protocol.
func (in *Instance) transmitUDP(d protocol.Dispatch, port uint16, m protocol.Message) {
	var out []int
	for _, l := range in.links.All() {
		if !l.Loopback && !l.Passive && !l.Bars(d.To) && (d.Link == nil || d.Link == &l.Link) {
			out = append(out, l.Index)
		}
	}
	p, payload := Packet{Source: d.From, Destination: d.To, Protocol: d.Protocol}, m.Marshal()
	length := udpHeaderSize + len(payload)
	b := slices.Concat([]byte{0x45, protocol.ControlTOS, 0, 0, 0, 0, 0, 0, byte(d.TTL), byte(d.Protocol), 0, 0},
		d.From.AsSlice(), d.To.AsSlice(), make([]byte, udpHeaderSize), payload)
	header, udp, put := b[:ipheader.Len4], b[ipheader.Len4:], binary.BigEndian.PutUint16
	put(header[2:], uint16(len(b)))
	put(header[4:], uint16(1+in.env.Dice.IntN(math.MaxUint16)))
	put(header[10:], ^onesum.Add(0, header))
	put(udp, port)
	put(udp[2:], port)
	put(udp[4:], uint16(length))
	put(udp[6:], onesum.Transport(pseudoSum(p, length), udp))

	before := len(in.data)
	if in.Emit(b, out); len(in.data) > before {
		in.counters[counter{p.Protocol, "sent", m.Name()}] += uint64(len(in.data[before].Out))
		in.debug("sent", p, m)
	}
}

package sim

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
)

// maxCopies ends the following of a packet that multiplies in a loop.
const maxCopies = 10_000

// Copies counts how often one data packet crossed each link. Every host on a
// link hears every copy there.
type Copies map[*Link]int

const protocolUDP = 17

// Send follows one data packet through the forwarding tables as they stand. No
// time passes and no engine hears of it, which suits bidirectional trees.
func (h *Host) Send(group netip.Addr) Copies {
	type frame struct {
		link   *Link
		from   *Port
		packet []byte
	}
	first := Datagram(mcast.Packet{Source: h.Addr, Destination: group, Protocol: protocolUDP, TTL: 255, Payload: make([]byte, 8)})
	copies, queue := Copies{}, []frame{{link: h.Link, packet: first}}
	for followed := 0; len(queue) > 0 && followed < maxCopies; followed++ {
		f := queue[0]
		queue = queue[1:]
		if f.link.down {
			continue
		}
		copies[f.link]++
		for _, in := range f.link.Ports {
			if in == f.from || !in.Router.Running() {
				continue
			}
			packet := slices.Clone(f.packet)
			outputs := in.Router.table.Forward(in.index, packet, nil).Out
			for _, index := range outputs {
				out := in.Router.Ports[index-firstPort]
				queue = append(queue, frame{out.Link, out, packet})
			}
		}
	}
	return copies
}

// Datagram puts an IPv4 header on a packet.
func Datagram(p mcast.Packet) []byte {
	header := slices.Concat(make([]byte, 12), p.Source.AsSlice(), p.Destination.AsSlice())
	if p.Protocol == wire.ProtocolIGMP {
		header = append(header, 148, 4, 0, 0) // Router Alert
	}
	header[0], header[8], header[9] = 0x40|byte(len(header)/4), byte(p.TTL), byte(p.Protocol)
	binary.BigEndian.PutUint16(header[2:], uint16(len(header)+len(p.Payload)))
	binary.BigEndian.PutUint16(header[10:], ^onesum.Add(0, header))
	return append(header, p.Payload...)
}

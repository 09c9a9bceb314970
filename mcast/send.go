package mcast

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	ipHeaderSize = 20
	// maxPacketSize is what IPv4 can say, whatever the link could carry.
	maxPacketSize = 65535
	// The size of a Hello up to its address list, and of each address in it.
	helloSize, helloAddressSize = 42, 6
)

func allPIMRouters() netip.Addr { return netip.AddrFrom4([4]byte{224, 0, 0, 13}) }

// room is the size of the largest PIM message that the link carries whole.
func (l *link) room() int { return min(l.mtu, maxPacketSize) - ipHeaderSize }

// secondary lists as many of the other addresses as fit a Hello.
func (l *link) secondary() []netip.Addr {
	var addrs []netip.Addr
	for _, p := range l.Addresses {
		fits := helloSize+helloAddressSize*(len(addrs)+1) <= l.room()
		if fits && p.Addr() != l.Addr && !slices.Contains(addrs, p.Addr()) {
			addrs = append(addrs, p.Addr())
		}
	}
	return addrs
}

func (l *link) sendHello(h *wire.Hello) { l.emit(wire.ProtocolPIM, allPIMRouters(), h) }

func (l *link) sendPIM(m wire.Message) {
	l.Neighbors.Introduce()
	l.emit(wire.ProtocolPIM, allPIMRouters(), m)
}

func (l *link) sendJoins() {
	for _, m := range l.Joins.Drain(l.room()) {
		l.sendPIM(m)
	}
}

func (l *link) emit(protocol int, to netip.Addr, m wire.Message) {
	e := l.engine
	e.counters[counter{protocol, "sent", m.Name()}]++
	e.packets = append(e.packets, Packet{
		Interface: l.Index, Source: l.Addr, Destination: to,
		Protocol: protocol, TTL: 1, Payload: m.Marshal(),
	})
}

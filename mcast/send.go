package mcast

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	ipHeaderSize = 20
	// maxPacketSize is what IPv4 can say, whatever the link could carry.
	maxPacketSize = 65535
	// The size of a Hello up to its address list, and of each address in it.
	helloSize, helloAddressSize = 58, 6
)

func allPIMRouters() netip.Addr { return netip.AddrFrom4([4]byte{224, 0, 0, 13}) }

// secondary lists as many of the other addresses as fit a Hello.
func (l *link) secondary() []netip.Addr {
	var addrs []netip.Addr
	for _, p := range l.Addresses {
		fits := helloSize+helloAddressSize*(len(addrs)+1) <= l.Room
		if fits && p.Addr() != l.Addr && !slices.Contains(addrs, p.Addr()) {
			addrs = append(addrs, p.Addr())
		}
	}
	return addrs
}

func (l *link) sendHello(h *wire.Hello) {
	if h.Hearing != nil && l.tellsMappings() {
		h.Mappings = l.engine.mappings
	}
	if h.HoldTime > 0 {
		h.Networks = l.routed.announced
	}
	if len(h.Marshal()) > l.Room {
		h.Mappings = nil
	}
	if len(h.Networks) > 0 && len(h.Marshal()) > l.Room {
		h.Networks = nil
	}
	if len(h.Marshal()) > l.Room {
		h.Hearing = nil
	}
	l.emit(wire.ProtocolPIM, allPIMRouters(), h)
}

func (l *link) sendPIM(m wire.Message) {
	l.Neighbors.Introduce()
	l.emit(wire.ProtocolPIM, allPIMRouters(), m)
}

func (l *link) sendJoins(messages []*wire.JoinPrune) {
	for _, m := range messages {
		l.sendPIM(m)
	}
}

func (l *link) emit(protocol int, to netip.Addr, m wire.Message) {
	l.engine.send(Packet{Interface: l.Index, Source: l.Addr, Destination: to, Protocol: protocol, TTL: 1, TOS: mode.ControlTOS}, m)
}

func (e *Engine) unicast(from, to netip.Addr, tos uint8, m wire.Message) {
	p := Packet{Source: from, Destination: to, Protocol: wire.ProtocolPIM, TOS: tos}
	if register, ok := m.(*wire.Register); ok {
		if source, group := register.Addresses(); e.linkToward(to).denies(fib.Out, source, group, packetsIn(register)) {
			e.drop(p, boundary, nil)
			return
		}
	}
	e.send(p, m)
}

func packetsIn(m *wire.Register) uint64 {
	if m.Null {
		return 0
	}
	return 1
}

func (e *Engine) linkToward(addr netip.Addr) *link { return e.links[e.env.RPF.Path(addr).Interface] }

func (e *Engine) mayRegister(rp, source, group netip.Addr) bool {
	return !e.linkToward(rp).denies(fib.Out, source, group, 0)
}

// emit forwards a data packet.
func (e *Engine) emit(packet []byte, out []int) {
	source, group := netip.AddrFrom4([4]byte(packet[12:])), netip.AddrFrom4([4]byte(packet[16:]))
	out = slices.DeleteFunc(slices.Clone(out), func(index int) bool {
		return e.links[index].isClosedBelow(source, group) || e.links[index].denies(fib.Out, source, group, 1)
	})
	if len(out) > 0 {
		e.data = append(e.data, Datagram{packet, out})
		e.noteRelayed(source, group)
	}
}

func (e *Engine) send(p Packet, m mode.Message) {
	p.Payload = m.Marshal()
	e.counters[counter{p.Protocol, "sent", m.Name()}]++
	e.debug("sent", p, m)
	e.packets = append(e.packets, p)
}

package instance

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/register"
	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	// maxPacketSize is what IP can say, whatever the link could carry.
	maxPacketSize = 65535
	// The size of a Hello up to its address list, and of what precedes each address in it.
	helloSize, addressPrologue = 58, 2
)

// secondary lists as many of the other addresses as fit a Hello.
func (l *link) secondary() []netip.Addr {
	var addrs []netip.Addr
	ecmpSize := 0
	if l.instance.config.Sparse.ECMP {
		ecmpSize = 12
	}
	for _, p := range l.Addresses {
		fits := helloSize+ecmpSize+(addressPrologue+l.family().AddrSize())*(len(addrs)+1) <= l.Room
		if fits && p.Addr() != l.Addr && !slices.Contains(addrs, p.Addr()) {
			addrs = append(addrs, p.Addr())
		}
	}
	return addrs
}

func (l *link) sendHello(h *wire.Hello) {
	if h.Hearing != nil && l.tellsMappings() {
		h.Mappings = l.instance.mappings
	}
	if h.HoldTime > 0 {
		h.Networks, h.Unreached = l.routed.announced, l.unreachedElsewhere()
		h.Addresses = slices.Concat(h.Addresses, l.linkLocals())
	}
	if len(h.Marshal()) > l.Room {
		h.Mappings = nil
	}
	if len(h.Networks) > 0 && len(h.Marshal()) > l.Room {
		h.Networks = nil
	}
	if len(h.Unreached) > 0 && len(h.Marshal()) > l.Room {
		h.Unreached = nil
	}
	if len(h.Marshal()) > l.Room {
		h.Hearing = nil
	}
	if len(h.Marshal()) > l.Room {
		h.Addresses = l.secondary()
	}
	l.emit(wire.ProtocolPIM, l.family().AllPIMRouters(), h)
}

func (l *link) sendPIM(m wire.Message) {
	if !l.Stopped {
		l.Neighbors.Introduce()
		l.emit(wire.ProtocolPIM, l.family().AllPIMRouters(), m)
	}
}

func (l *link) sendJoins(messages []*wire.JoinPrune) {
	for _, m := range messages {
		l.sendPIM(m)
	}
}

func (l *link) emit(number int, to netip.Addr, m wire.Message) {
	l.instance.Transmit(protocol.Dispatch{Protocol: number, Link: &l.Link, To: to}, m)
}

// Transmit is that of protocol.Sender.
func (in *Instance) Transmit(d protocol.Dispatch, m protocol.Message) {
	if h := in.handlerOf(d.Protocol); h != nil && h.Port != 0 {
		in.transmitUDP(d, h.Port, m)
		return
	}
	p := Packet{Source: d.From, Destination: d.To, Protocol: d.Protocol, TOS: d.TOS, TTL: d.TTL}
	switch {
	case d.Link != nil && (d.Link.Stopped || d.Link.Passive && d.Protocol != in.env.Family.Membership()):
		return
	case d.Link != nil:
		p.Interface, p.Source, p.TTL, p.TOS = d.Link.Index, cmp.Or(d.From, d.Link.Addr), 1, protocol.ControlTOS
	case !d.From.IsValid() && in.env.Family == family.IPv6: // whose checksum covers the source
		if p.Source = in.Routable(nil, d.To); !p.Source.IsValid() {
			in.drop(p, "no-global-address", nil)
			return
		}
	}
	if r, ok := m.(*wire.Register); ok {
		source, group := r.Addresses()
		if l := in.LinkToward(d.To); l != nil && l.Denies(fib.Out, source, group, register.PacketsIn(r)) {
			in.drop(p, protocol.Boundary, nil)
			return
		}
	}
	p.Payload = in.env.Family.Marshal(m, p.Source, p.Destination)
	in.counters[counter{p.Protocol, "sent", m.Name()}]++
	in.debug("sent", p, m)
	in.packets = append(in.packets, p)
}

// LinkToward is that of protocol.Addressing.
func (in *Instance) LinkToward(addr netip.Addr) *protocol.Link {
	if l := in.links.Get(in.env.RPF.Path(addr).Interface); l != nil {
		return &l.Link
	}
	return nil
}

// Emit is that of protocol.Sender.
func (in *Instance) Emit(packet []byte, out []int) {
	if packet == nil {
		return
	}
	source, group := fib.Addresses(packet)
	out = slices.DeleteFunc(slices.Clone(out), func(index int) bool {
		return index == in.originatedOn || in.links.Get(index) == nil || in.links.Get(index).isClosedBelow(source, group) || in.links.Get(index).denies(fib.Out, source, group, 1)
	})
	if len(out) > 0 {
		in.data = append(in.data, Datagram{packet, out})
		in.noteRelayed(source, group)
	}
}

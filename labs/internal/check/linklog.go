package check

import (
	"cmp"
	"maps"
	"net"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/packet"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A linkLog is what has passed a link.
type linkLog struct {
	names
	// data counts packets for routable groups, and kinds holds its keys in the
	// order of their first packets. No field of a key is zero or Any.
	data  map[expect.Packets]int
	kinds []expect.Packets
	// messages has each kind of entry in a Join/Prune after the message itself.
	messages []message
}

// A message is one that was heard, with the groups that it is about.
type message struct {
	expect.Message
	groups []netip.Addr
	// by is the node that put it on the link, which a Register's sender need not be.
	by string
}

func (h linkLog) clone() linkLog {
	return linkLog{h.names, maps.Clone(h.data), slices.Clone(h.kinds), slices.Clone(h.messages)}
}

// ipPacket returns what an Ethernet frame holds, if that is a whole IP packet or a first fragment.
func ipPacket(frame []byte) (packet.Packet, bool) {
	p, ok := packet.Parse(packet.InFrame(frame))
	return p, ok && !p.Later && !p.Cut
}

func parsePIM(p packet.Packet) (wire.Message, error) {
	if p.Source.Is6() {
		return wire.ParsePIM6(p.Payload, p.Source, p.Destination)
	}
	return wire.ParsePIM(p.Payload)
}

// add takes an Ethernet frame. A first fragment stands for the whole.
func (h *linkLog) add(frame []byte) {
	p, ok := ipPacket(frame)
	if !ok {
		return
	}
	to, by := net.HardwareAddr(frame[:6]), net.HardwareAddr(frame[6:12])
	switch {
	case p.Protocol == wire.ProtocolPIM:
		if m, err := parsePIM(p); err == nil {
			h.messages = append(h.messages, contents(m, h.sender(p.Source, by), h.station(by))...)
		}
	case !p.IsMembership() && groupaddr.IsRoutable(p.Destination):
		kind := expect.Packets{
			Channel: expect.Channel{Group: p.Destination, Source: p.Source},
			UMP:     expect.None, By: h.station(by), UnicastTo: expect.None,
		}
		if upstream, ok := umpOption(p.Options()); ok {
			kind.UMP = h.router(upstream)
		}
		if to[0]&1 == 0 {
			kind.UnicastTo = h.station(to)
		}
		if h.data == nil {
			h.data = map[expect.Packets]int{}
		}
		if h.data[kind]++; h.data[kind] == 1 {
			h.kinds = append(h.kinds, kind)
		}
	}
}

// umpOption returns the address in IP option 152, and the zero Addr if that
// option is malformed. It shares no code with the routers, whose work it judges.
func umpOption(options []byte) (upstream netip.Addr, found bool) {
	const end, padding, ump = 0, 1, 152
	for len(options) > 1 && options[0] != end {
		length := int(options[1])
		switch {
		case options[0] == padding:
			length = 1
		case options[0] == ump:
			if length == 8 && len(options) >= length && options[2] == 0 && options[3] == 0 {
				upstream = netip.AddrFrom4([4]byte(options[4:]))
			}
			return upstream, true
		case length < 2 || length > len(options):
			return upstream, false
		}
		options = options[length:]
	}
	return upstream, false
}

// contents lists a PIM message, and then each kind of entry that it holds.
func contents(pim wire.Message, from, by string) []message {
	all := []message{{Message: expect.Message{Type: pim.Name(), From: from}, by: by}}
	note := func(kind string, group netip.Addr) {
		i := slices.IndexFunc(all, func(m message) bool { return m.Type == kind })
		if i < 0 {
			i, all = len(all), append(all, message{Message: expect.Message{Type: kind, From: from}, by: by})
		}
		all[i].groups = append(all[i].groups, group)
	}
	entries := func(group netip.Addr, sources []wire.Source, shared, rpt, source string) {
		for _, s := range sources {
			switch {
			case s.Wildcard:
				note(shared, group)
			case s.RPT:
				note(rpt, group)
			default:
				note(source, group)
			}
		}
	}
	switch m := pim.(type) {
	case *wire.JoinPrune:
		for _, set := range m.Groups {
			note(m.Name(), set.Group.Addr())
			entries(set.Group.Addr(), set.Joins, expect.SharedJoin, expect.RPTJoin, expect.SourceJoin)
			entries(set.Group.Addr(), set.Prunes, expect.SharedPrune, expect.RPTPrune, expect.SourcePrune)
		}
	case *wire.Register:
		_, group := m.Addresses()
		note(m.Name(), group)
	case *wire.RegisterStop:
		note(m.Name(), m.Group)
	case *wire.Graft:
		for _, set := range m.Body.Groups {
			note(m.Name(), set.Group.Addr())
		}
	case *wire.StateRefresh:
		note(m.Name(), m.Group)
	case *wire.Assert:
		note(m.Name(), m.Group)
	}
	return all
}

// about returns the messages that concern a group, or all for the zero Addr.
func (h linkLog) about(group netip.Addr) []expect.Message {
	var found []expect.Message
	for _, m := range h.messages {
		if !group.IsValid() || slices.Contains(m.groups, group) {
			found = append(found, m.Message)
		}
	}
	return found
}

// count returns how many data packets match, and what the first was like.
func (h linkLog) count(want expect.Packets) (packets int, first expect.Packets) {
	names := func(want, got string) bool {
		return want == "" || want == got || want == expect.Any && got != expect.None
	}
	for _, k := range h.kinds {
		if cmp.Or(want.Group, k.Group) == k.Group && cmp.Or(want.Source, k.Source) == k.Source &&
			cmp.Or(want.By, k.By) == k.By && names(want.UMP, k.UMP) && names(want.UnicastTo, k.UnicastTo) {
			packets, first = packets+h.data[k], cmp.Or(first, k)
		}
	}
	return packets, first
}

package check

import (
	"cmp"
	"encoding/binary"
	"maps"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/mcast/wire"
)

const ethernetHeader = 14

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

// ipPacket returns what an Ethernet frame holds, if that is a whole IPv4 packet or a first fragment.
func ipPacket(frame []byte) (header *ipv4.Header, payload []byte, ok bool) {
	if len(frame) < ethernetHeader || binary.BigEndian.Uint16(frame[12:]) != unix.ETH_P_IP {
		return nil, nil, false
	}
	packet := frame[ethernetHeader:]
	header, err := ipv4.ParseHeader(packet)
	if err != nil || header.Len > header.TotalLen || header.TotalLen > len(packet) || header.FragOff != 0 {
		return nil, nil, false
	}
	return header, packet[header.Len:header.TotalLen], true
}

// add takes an Ethernet frame. A first fragment stands for the whole.
func (h *linkLog) add(frame []byte) {
	header, payload, ok := ipPacket(frame)
	if !ok {
		return
	}
	to, by := net.HardwareAddr(frame[:6]), net.HardwareAddr(frame[6:12])
	source, _ := netip.AddrFromSlice(header.Src.To4())
	destination, _ := netip.AddrFromSlice(header.Dst.To4())
	switch {
	case header.Protocol == wire.ProtocolPIM:
		if m, err := wire.ParsePIM(payload); err == nil {
			h.messages = append(h.messages, contents(m, h.router(source), h.station(by))...)
		}
	case header.Protocol != wire.ProtocolIGMP && expect.Routable(destination):
		kind := expect.Packets{
			Channel: expect.Channel{Group: destination, Source: source},
			UMP:     expect.None, By: h.station(by), UnicastTo: expect.None,
		}
		if upstream, ok := umpOption(header.Options); ok {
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

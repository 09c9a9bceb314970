package sockets

import (
	"bytes"
	"context"
	"net"
	"net/netip"

	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	nextHeaderOffset = 6
	// These are options of RFC 8200, section 4.2, and of RFC 2711 with the value that stands for MLD.
	pad1, pad2, routerAlert6 = 0, "\x01\x00", "\x05\x02\x00\x00"
)

// onlyMLD takes its four types of ICMPv6, behind hop-by-hop options, destination options, both or neither.
var onlyMLD = func() []bpf.Instruction {
	// A holds the type of the header that starts at X.
	skip := func(header uint32) []bpf.Instruction {
		return []bpf.Instruction{
			bpf.JumpIf{Cond: bpf.JumpEqual, Val: header, SkipFalse: 8},
			bpf.LoadIndirect{Off: 0, Size: 1},
			bpf.StoreScratch{Src: bpf.RegA},
			bpf.LoadIndirect{Off: 1, Size: 1},
			bpf.ALUOpConstant{Op: bpf.ALUOpAdd, Val: 1},
			bpf.ALUOpConstant{Op: bpf.ALUOpShiftLeft, Val: 3},
			bpf.ALUOpX{Op: bpf.ALUOpAdd},
			bpf.TAX{},
			bpf.LoadScratch{Dst: bpf.RegA},
		}
	}
	program := []bpf.Instruction{
		bpf.LoadAbsolute{Off: nextHeaderOffset, Size: 1},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.IPPROTO_UDP, SkipFalse: 1},
		bpf.RetConstant{Val: 0},
		bpf.LoadConstant{Dst: bpf.RegX, Val: ipv6.HeaderLen},
	}
	program = append(append(program, skip(unix.IPPROTO_HOPOPTS)...), skip(unix.IPPROTO_DSTOPTS)...)
	return append(program,
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: wire.ProtocolICMPv6, SkipFalse: 5},
		bpf.LoadIndirect{Off: 0, Size: 1},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(ipv6.ICMPTypeVersion2MulticastListenerReport), SkipTrue: 2},
		bpf.JumpIf{Cond: bpf.JumpLessThan, Val: uint32(ipv6.ICMPTypeMulticastListenerQuery), SkipTrue: 2},
		bpf.JumpIf{Cond: bpf.JumpGreaterThan, Val: uint32(ipv6.ICMPTypeMulticastListenerDone), SkipTrue: 1},
		bpf.RetConstant{Val: maxDatagram},
		bpf.RetConstant{Val: 0},
	)
}()

func (s *Sockets) readIPv6(v *sockets6) {
	control := ipv6.NewControlMessage(ipv6.FlagTrafficClass | ipv6.FlagHopLimit | ipv6.FlagDst | ipv6.FlagInterface)
	nextPIM := func(buffer []byte) (mcast.Packet, bool, error) {
		n, controlLen, _, from, err := v.pim.Recvmsg(context.Background(), buffer, control, 0)
		var header ipv6.ControlMessage
		source, ok := from.(*unix.SockaddrInet6)
		if err != nil || !ok || header.Parse(control[:controlLen]) != nil || len(header.Dst) != net.IPv6len {
			return mcast.Packet{}, false, v.unlessClosed(err)
		}
		return s.checked(mcast.Packet{
			Interface: header.IfIndex, Source: netip.AddrFrom16(source.Addr), Destination: netip.AddrFrom16([16]byte(header.Dst)),
			Protocol: wire.ProtocolPIM, TTL: header.HopLimit, TOS: uint8(header.TrafficClass), Payload: bytes.Clone(buffer[:n]),
		})
	}
	nextMLD := func(buffer []byte) (mcast.Packet, bool, error) {
		datagram, link, err := nextDatagram(v.frames, buffer)
		if link == nil || !s.vrf.Has(link.Ifindex) {
			return mcast.Packet{}, false, v.unlessClosed(err)
		}
		p, ok := parseMLD(datagram)
		if p.Interface = link.Ifindex; !ok {
			s.badHeaders[mld].Add(1)
			return p, false, nil
		}
		return s.checked(p)
	}
	s.readers.Go(func() { s.read(nextPIM) })
	s.readers.Go(func() { s.read(nextMLD) })
}

func (v *sockets6) unlessClosed(err error) error {
	if err != nil && v.closed.Load() {
		return net.ErrClosed
	}
	return err
}

// checked refuses IPv4-mapped addresses, which Linux lets through.
func (s *Sockets) checked(p mcast.Packet) (mcast.Packet, bool, error) {
	mapped := p.Source.Is4In6() || p.Destination.Is4In6()
	if mapped {
		s.badHeaders[channelOf(p)].Add(1)
	}
	return p, !mapped, nil
}

// parseMLD makes the checks that the IP stack has not made for a packet socket.
func parseMLD(datagram []byte) (p mcast.Packet, ok bool) {
	h, err := ipv6.ParseHeader(datagram)
	if err != nil || h.Version != ipv6.Version || ipv6.HeaderLen+h.PayloadLen > len(datagram) {
		return p, false
	}
	next, rest, alerted := h.NextHeader, datagram[ipv6.HeaderLen:][:h.PayloadLen], false
	for _, header := range []int{unix.IPPROTO_HOPOPTS, unix.IPPROTO_DSTOPTS} {
		if next != header {
			continue
		}
		if len(rest) < 2 || len(rest) < 8*(int(rest[1])+1) {
			return p, false
		}
		size := 8 * (int(rest[1]) + 1)
		alert, ok := parseOptions(rest[2:size])
		if !ok {
			return p, false
		}
		next, rest, alerted = int(rest[0]), rest[size:], alerted || alert && header == unix.IPPROTO_HOPOPTS
	}
	return mcast.Packet{
		Source: netip.AddrFrom16([16]byte(h.Src)), Destination: netip.AddrFrom16([16]byte(h.Dst)),
		Protocol: next, TTL: h.HopLimit, TOS: uint8(h.TrafficClass), Payload: bytes.Clone(rest), NoRouterAlert: !alerted,
	}, next == wire.ProtocolICMPv6
}

// parseOptions looks for MLD's Router Alert. It refuses an option that is cut short, or unknown and not to be skipped.
func parseOptions(options []byte) (alert, ok bool) {
	const actionBits = 0xc0
	for len(options) > 0 {
		if options[0] == pad1 {
			options = options[1:]
			continue
		}
		if len(options) < 2 || len(options) < 2+int(options[1]) || options[0]&actionBits != 0 {
			return false, false
		}
		option := options[:2+int(options[1])]
		alert, options = alert || string(option) == routerAlert6, options[len(option):]
	}
	return alert, true
}

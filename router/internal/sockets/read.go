package sockets

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"

	"github.com/mdlayher/socket"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	maxDatagram = 65535
	// Offsets in an IPv4 header.
	protocolOffset, destinationOffset = 9, 16
)

// read passes on packets until the socket is closed or breaks, and then the first error that is
// not its closing. Next reports false for a packet that is to be skipped.
func (s *Sockets) read(next func(buffer []byte) (mcast.Packet, bool, error)) {
	buffer := make([]byte, maxDatagram)
	p, ok, err := next(buffer)
	for ; err == nil; p, ok, err = next(buffer) {
		if ok && s.vrf.Has(p.Interface) {
			s.inbox.put(p)
		}
	}
	if !errors.Is(err, net.ErrClosed) {
		select {
		case s.failed <- err:
		default:
		}
	}
}

// readRaw starts to read a protocol's raw socket.
func (s *Sockets) readRaw(d *protocolSockets) {
	next := func(buffer []byte) (mcast.Packet, bool, error) {
		header, payload, control, err := d.raw.ReadFrom(buffer)
		if err != nil || control == nil {
			return mcast.Packet{}, false, err
		}
		p := newPacket(control.IfIndex, header, payload)
		if senders := s.senders.Load(); senders != nil && isHello(p) {
			p.MAC = senders.claim(p, header.ID)
		}
		return p, true, nil
	}
	s.readers.Go(func() { s.read(next) })
}

// nextDatagram reads a packet socket. It returns no link for a frame of another host, or of another VLAN.
func nextDatagram(frames *socket.Conn, buffer []byte) ([]byte, *unix.SockaddrLinklayer, error) {
	n, from, err := frames.Recvfrom(context.Background(), buffer, 0)
	link, ok := from.(*unix.SockaddrLinklayer)
	if err != nil || !ok || link.Pkttype == unix.PACKET_OTHERHOST {
		return nil, nil, err
	}
	return buffer[:n], link, nil
}

func (s *Sockets) nextFrame(buffer []byte) (mcast.Packet, bool, error) {
	datagram, link, err := nextDatagram(s.frames, buffer)
	if link == nil || !s.vrf.Has(link.Ifindex) {
		return mcast.Packet{}, false, err
	}
	header, payload, ok := parseDatagram(datagram)
	if !ok {
		if len(datagram) > protocolOffset && datagram[protocolOffset] == wire.ProtocolIGMP {
			s.badHeaders[igmp].Add(1)
		}
		return mcast.Packet{}, false, nil
	}
	if !s.isOwn(addrOf(header.Src)) && header.Protocol != wire.ProtocolIGMP {
		return mcast.Packet{}, false, nil
	}
	p := newPacket(link.Ifindex, header, payload)
	if isHello(p) {
		p.MAC = ethernetSource(link)
	}
	return p, true, nil
}

// parseDatagram makes the checks that the IP stack has not made for a packet
// socket. It refuses fragments, since no IGMP message may exceed the MTU.
func parseDatagram(datagram []byte) (*ipv4.Header, []byte, bool) {
	h, err := ipv4.ParseHeader(datagram)
	if err != nil || h.Version != ipv4.Version || h.Len < ipv4.HeaderLen || h.TotalLen < h.Len || h.TotalLen > len(datagram) {
		return nil, nil, false
	}
	if onesum.Add(0, datagram[:h.Len]) != 0xffff || h.Flags&ipv4.MoreFragments != 0 || h.FragOff != 0 {
		return nil, nil, false
	}
	return h, datagram[h.Len:h.TotalLen], true
}

func addrOf(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip.To4())
	return addr
}

func newPacket(index int, h *ipv4.Header, payload []byte) mcast.Packet {
	return mcast.Packet{
		Interface: index, Source: addrOf(h.Src), Destination: addrOf(h.Dst),
		Protocol: h.Protocol, TTL: h.TTL, TOS: uint8(h.TOS), Payload: bytes.Clone(payload),
	}
}

// Package packet reads the IP headers of what a lab's links carry. It shares no code with the
// routers, whose work the labs judge.
package packet

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// EthernetHeader is the length of one.
const EthernetHeader = 14

// A Packet is of either family.
type Packet struct {
	Source, Destination netip.Addr
	// Protocol is that of the Payload, which follows any extension headers.
	Protocol int
	Payload  []byte
	TTL      int
	// Header is IPv4's with its options, or IPv6's with its extension headers.
	Header []byte
	// Later is true of a fragment that is not the first, and Cut of a packet that is shorter than it says.
	Later, Cut bool
}

// InFrame returns the IP packet of an Ethernet frame, or nil.
func InFrame(frame []byte) []byte {
	if len(frame) < EthernetHeader {
		return nil
	}
	if kind := binary.BigEndian.Uint16(frame[12:]); kind != unix.ETH_P_IP && kind != unix.ETH_P_IPV6 {
		return nil
	}
	return frame[EthernetHeader:]
}

// Parse needs the whole of the headers. It verifies no checksum.
func Parse(b []byte) (p Packet, ok bool) {
	var start, end int
	switch {
	case len(b) >= ipv4.HeaderLen && b[0]>>4 == ipv4.Version:
		p = Packet{
			Source: netip.AddrFrom4([4]byte(b[12:])), Destination: netip.AddrFrom4([4]byte(b[16:])),
			Protocol: int(b[9]), TTL: int(b[8]), Later: binary.BigEndian.Uint16(b[6:])&0x1fff != 0,
		}
		start, end = int(b[0]&0xf)*4, int(binary.BigEndian.Uint16(b[2:]))
	case len(b) >= ipv6.HeaderLen && b[0]>>4 == ipv6.Version:
		p = Packet{Source: netip.AddrFrom16([16]byte(b[8:])), Destination: netip.AddrFrom16([16]byte(b[24:])), Protocol: int(b[6]), TTL: int(b[7])}
		start, end = p.skipExtensions(b), ipv6.HeaderLen+int(binary.BigEndian.Uint16(b[4:]))
	}
	if start < ipv4.HeaderLen || start > min(end, len(b)) {
		return Packet{}, false
	}
	p.Header, p.Payload, p.Cut = b[:start], b[start:min(end, len(b))], end > len(b)
	return p, true
}

// skipExtensions returns where they end, which is beyond b if they are cut.
func (p *Packet) skipExtensions(b []byte) (at int) {
	const unit = 8
	for at = ipv6.HeaderLen; !p.Later; {
		kind := p.Protocol
		switch {
		case kind != unix.IPPROTO_HOPOPTS && kind != unix.IPPROTO_DSTOPTS && kind != unix.IPPROTO_ROUTING && kind != unix.IPPROTO_FRAGMENT:
			return at
		case at+unit > len(b):
			return at + unit
		}
		if p.Protocol = int(b[at]); kind == unix.IPPROTO_FRAGMENT {
			p.Later, at = binary.BigEndian.Uint16(b[at+2:])>>3 != 0, at+unit
		} else {
			at += unit * (1 + int(b[at+1]))
		}
	}
	return at
}

// Options returns IPv4's.
func (p Packet) Options() []byte {
	if !p.Source.Is4() {
		return nil
	}
	return p.Header[ipv4.HeaderLen:]
}

// IsMembership reports whether the packet is IGMP or MLD, some of which goes to the group that it is about.
func (p Packet) IsMembership() bool {
	if p.Protocol != unix.IPPROTO_ICMPV6 || len(p.Payload) == 0 {
		return p.Protocol == unix.IPPROTO_IGMP
	}
	kind := ipv6.ICMPType(p.Payload[0])
	return ipv6.ICMPTypeMulticastListenerQuery <= kind && kind <= ipv6.ICMPTypeMulticastListenerDone || kind == ipv6.ICMPTypeVersion2MulticastListenerReport
}

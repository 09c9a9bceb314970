package sockets

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/sockopt"
	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
	"github.com/phloem-router/phloem/router/internal/congestion"
)

// Send writes one message. It never waits: a path that takes nothing must not
// hold up Hellos and the lease, so what finds the buffer full is counted as lost.
func (s *Sockets) Send(p mcast.Packet) error {
	send := s.sendOnLink
	if p.Interface == 0 {
		send = s.sendThroughNAT
	}
	err := send(p)
	if err != nil {
		s.unsent[channelOf(p)]++
	}
	return err
}

// openSender opens sockets that write one IP protocol and hear nothing.
//
// It takes IPPROTO_RAW for packets that come with their IP header. Any other
// leaves that to the kernel, which is what lets a Register be fragmented. The packet inside
// so reaches the RP whole, even one that fills the link and may not be fragmented itself.
func openSender[Path comparable](v vrf.VRF, family, protocol int) (*congestion.Sockets[Path], error) {
	return congestion.Open[Path](func() (int, error) { return openSendingSocket(v, family, protocol) })
}

func openSendingSocket(v vrf.VRF, family, protocol int) (int, error) {
	fd, err := unix.Socket(family, unix.SOCK_RAW|unix.SOCK_CLOEXEC, protocol)
	if err != nil {
		return 0, os.NewSyscallError("socket", err)
	}
	err = errors.Join(v.Bind(fd), sockopt.Filter(fd, []bpf.Instruction{bpf.RetConstant{Val: 0}}), sockopt.GrowSending(fd, bufferSize))
	if protocol == unix.IPPROTO_RAW {
		// In a queue with bands, such as pfifo_fast, Hellos and Joins then pass the data.
		const firstBand = 6
		err = errors.Join(err, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PRIORITY, firstBand))
	}
	set := func(level, option, value int) { err = errors.Join(err, unix.SetsockoptInt(fd, level, option, value)) }
	switch {
	case family == unix.AF_INET && protocol == unix.IPPROTO_RAW:
		set(unix.IPPROTO_IP, unix.IP_MULTICAST_LOOP, 0)
	case family == unix.AF_INET:
		set(unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT)
		if v.Device != 0 { // for a phantom RP's Register-Stops, as Linux looks for their source only in the default VRF's routes
			set(unix.IPPROTO_IP, unix.IP_TRANSPARENT, 1)
		}
	case protocol == unix.IPPROTO_RAW:
		set(unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_LOOP, 0)
		set(unix.IPPROTO_IPV6, unix.IPV6_FREEBIND, 1)
	default: // No router on the way fragments, so what has to be cut is cut to fit any path.
		const leastMTU = 1280
		set(unix.IPPROTO_IPV6, unix.IPV6_MTU, leastMTU)
		set(unix.IPPROTO_IPV6, unix.IPV6_FREEBIND, 1) // for a phantom RP's Register-Stops
	}
	if err != nil {
		return 0, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

func write[Path comparable](s *congestion.Sockets[Path], path Path, to netip.Addr, data, control []byte) error {
	var address unix.Sockaddr = &unix.SockaddrInet6{Addr: to.As16()}
	if to.Is4() {
		address = &unix.SockaddrInet4{Addr: to.As4()}
	}
	for {
		err := unix.Sendmsg(s.Of(path), data, control, address, unix.MSG_DONTWAIT)
		if !s.Separate(path, err) {
			return os.NewSyscallError("sendmsg", err)
		}
	}
}

// sendOnLink writes the IP header too, so that a goodbye can come from an
// address that the interface has just lost.
func (s *Sockets) sendOnLink(p mcast.Packet) error {
	if p.Destination.Is6() {
		return s.sendIPv6(p, p.Interface)
	}
	header := &ipv4.Header{
		Version: ipv4.Version, TOS: int(p.TOS), TTL: p.TTL, Protocol: p.Protocol,
		Src: p.Source.AsSlice(), Dst: p.Destination.AsSlice(),
	}
	if p.Protocol == wire.ProtocolIGMP {
		header.Options = []byte{148, 4, 0, 0} // Router Alert, RFC 2113
	}
	header.Len = ipv4.HeaderLen + len(header.Options)
	header.TotalLen = header.Len + len(p.Payload)
	datagram, err := header.Marshal()
	if err != nil {
		return err
	}
	return write(s.onLink.of(p), p.Interface, p.Destination, append(datagram, p.Payload...), unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(p.Interface)}))
}

// sendIPv6 serves for sendOnLink and sendRouted.
func (s *Sockets) sendIPv6(p mcast.Packet, egress int) error {
	s.mu.Lock() // or the sockets could be closed meanwhile
	defer s.mu.Unlock()
	control := (&ipv6.ControlMessage{TrafficClass: int(p.TOS), HopLimit: p.TTL, Src: p.Source.AsSlice(), IfIndex: egress}).Marshal()
	switch {
	case s.ipv6 == nil, p.Interface == 0 && p.Protocol != wire.ProtocolPIM:
		return fmt.Errorf("no socket is open for protocol %d in IPv6", p.Protocol)
	case !p.Source.Is6():
		return errors.New("an IPv6 message needs its source")
	case p.Interface == 0:
		return write(s.ipv6.routed, p.Destination, p.Destination, p.Payload, control)
	}
	return write(s.ipv6.onLink.of(p), p.Interface, p.Destination, datagram6(p), control)
}

func datagram6(p mcast.Packet) []byte {
	next, options := byte(p.Protocol), []byte(nil)
	if p.Protocol == wire.ProtocolICMPv6 {
		next, options = unix.IPPROTO_HOPOPTS, append([]byte{next, 0}, routerAlert6+pad2...)
	}
	header := binary.BigEndian.AppendUint32(nil, ipv6.Version<<28|uint32(p.TOS)<<20)
	header = append(binary.BigEndian.AppendUint16(header, uint16(len(options)+len(p.Payload))), next, byte(p.TTL))
	return slices.Concat(header, p.Source.AsSlice(), p.Destination.AsSlice(), options, p.Payload)
}

func (s *Sockets) sendRouted(p mcast.Packet) error {
	egress, err := s.vrf.Egress(p.Destination)
	if err != nil {
		return err
	}
	if p.Destination.Is6() {
		return s.sendIPv6(p, egress)
	}
	control := option(unix.IP_TOS, int(p.TOS))
	if p.TTL != 0 {
		control = append(control, option(unix.IP_TTL, p.TTL)...)
	}
	if p.Source.IsValid() || egress != 0 {
		control = append(control, unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(egress), Spec_dst: cmp.Or(p.Source, netip.IPv4Unspecified()).As4()})...)
	}
	d := s.pim
	if p.Protocol != wire.ProtocolPIM {
		s.mu.Lock() // or its socket could be closed meanwhile
		defer s.mu.Unlock()
		if d = s.protocols[p.Protocol]; d == nil {
			return fmt.Errorf("no socket is open for IP protocol %d", p.Protocol)
		}
	}
	return write(d.routed, p.Destination, p.Destination, p.Payload, control)
}

// option is the control message that sets one of IPv4's for one packet.
func option(name int32, value int) []byte {
	const size = 4
	message := make([]byte, unix.CmsgSpace(size))
	header := (*unix.Cmsghdr)(unsafe.Pointer(&message[0]))
	header.Level, header.Type = unix.IPPROTO_IP, name
	header.SetLen(unix.CmsgLen(size))
	binary.NativeEndian.PutUint32(message[unix.CmsgLen(0):], uint32(value))
	return message
}

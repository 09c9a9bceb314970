package sockets

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Send writes one message. It never waits: a path that takes nothing must not
// hold up Hellos and the lease, so what finds the buffer full is counted as lost.
func (s *Sockets) Send(p mcast.Packet) error {
	send := s.sendOnLink
	if p.Interface == 0 {
		send = s.sendRouted
	}
	err := send(p)
	if err != nil {
		s.unsent[p.Protocol]++
	}
	return err
}

func write(conn syscall.Conn, to netip.Addr, data, control []byte) error {
	return withDescriptor(conn, func(fd int) error {
		return os.NewSyscallError("sendmsg", unix.Sendmsg(fd, data, control, &unix.SockaddrInet4{Addr: to.As4()}, unix.MSG_DONTWAIT))
	})
}

// sendOnLink writes the IP header too, so that a goodbye can come from an
// address that the interface has just lost.
func (s *Sockets) sendOnLink(p mcast.Packet) error {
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
	return write(s.raw.IPConn, p.Destination, append(datagram, p.Payload...), unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(p.Interface)}))
}

// openRouted makes a socket that leaves the IP header to the kernel, which is
// what lets a Register be fragmented. The packet inside so reaches the RP whole,
// even one that fills the link and may not be fragmented itself.
func openRouted(protocol int) (*net.IPConn, error) {
	conn, err := net.ListenIP(fmt.Sprintf("ip4:%d", protocol), nil)
	if err != nil {
		return nil, err
	}
	hearNothing, err := bpf.Assemble([]bpf.Instruction{bpf.RetConstant{Val: 0}})
	if err == nil {
		err = errors.Join(ipv4.NewPacketConn(conn).SetBPF(hearNothing), enlarge(conn), withDescriptor(conn, func(fd int) error {
			return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT)
		}))
	}
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

func (s *Sockets) sendRouted(p mcast.Packet) error {
	control := typeOfService(p.TOS)
	if p.Source.IsValid() {
		control = append(control, unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: p.Source.As4()})...)
	}
	conn := s.routed
	if p.Protocol != wire.ProtocolPIM {
		d := s.spoken[p.Protocol]
		if d == nil {
			return fmt.Errorf("no socket is open for IP protocol %d", p.Protocol)
		}
		conn = d.routed
	}
	return write(conn, p.Destination, p.Payload, control)
}

// typeOfService is the control message that sets it for one packet.
func typeOfService(tos uint8) []byte {
	const size = 4
	message := make([]byte, unix.CmsgSpace(size))
	header := (*unix.Cmsghdr)(unsafe.Pointer(&message[0]))
	header.Level, header.Type = unix.IPPROTO_IP, unix.IP_TOS
	header.SetLen(unix.CmsgLen(size))
	binary.NativeEndian.PutUint32(message[unix.CmsgLen(0):], uint32(tos))
	return message
}

package mtrace

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/mtrace/codec"
	"github.com/phloem-router/phloem/internal/mtrace/udp"
	"github.com/phloem-router/phloem/internal/vrf"
)

// An envelope is what the IP header and the kernel say of a packet that has come.
type envelope struct {
	from, to netip.Addr
	index    int
	ttl      int
}

// A packet is one to be sent. The system chooses for a zero from or index.
type packet struct {
	message codec.Message
	from    netip.Addr
	to      netip.AddrPort
	index   int
}

// A socket is that of one family. It hears the group of all routers on every link that has joined it.
type socket struct {
	*net.UDPConn
	ipv6 bool
}

func listen(ctx context.Context, in vrf.VRF, is6 bool) (socket, error) {
	// The default VRF's socket must not keep the others from the port. With SO_REUSEPORT it could be given their packets.
	config := net.ListenConfig{Control: in.Control(udp.Options(is6), func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1) })}
	conn, err := config.ListenPacket(ctx, udp.Network(is6), fmt.Sprint(":", codec.Port))
	if err != nil {
		return socket{}, err
	}
	if is6 {
		err = ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagHopLimit|ipv6.FlagDst|ipv6.FlagInterface, true)
	} else {
		err = ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagTTL|ipv4.FlagDst|ipv4.FlagInterface, true)
	}
	if err != nil {
		_ = conn.Close() // the other error says more
		return socket{}, err
	}
	return socket{conn.(*net.UDPConn), is6}, nil
}

func (s socket) receive(buffer []byte) (data []byte, e envelope, err error) {
	var control [128]byte
	size, controlSize, _, from, err := s.ReadMsgUDPAddrPort(buffer, control[:])
	if err != nil {
		return nil, e, err
	}
	var to net.IP
	if s.ipv6 {
		var c ipv6.ControlMessage
		err = c.Parse(control[:controlSize])
		to, e.index, e.ttl = c.Dst, c.IfIndex, c.HopLimit
	} else {
		var c ipv4.ControlMessage
		err = c.Parse(control[:controlSize])
		to, e.index, e.ttl = c.Dst, c.IfIndex, c.TTL
	}
	e.from = from.Addr().WithZone("")
	e.to, _ = netip.AddrFromSlice(to)
	return buffer[:size], e, err
}

func (s socket) send(p packet) error {
	_, _, err := s.WriteMsgUDPAddrPort(p.message.Marshal(), udp.Via(s.ipv6, p.from, p.index), p.to)
	return err
}

// joinAllRouters makes a link take IPv4's group, as the kernel does by itself for IPv6's. Each link has a
// descriptor of its own, since one may hold only 20 memberships.
func joinAllRouters(index int) (fd int, err error) {
	if fd, err = unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0); err != nil {
		return 0, err
	}
	request := unix.IPMreqn{Multiaddr: codec.AllRouters(netip.IPv4Unspecified()).As4(), Ifindex: int32(index)}
	if err = unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, &request); err != nil {
		return 0, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

package sockets

import (
	"errors"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
	"github.com/phloem-router/phloem/router/internal/congestion"
)

// linkSenders send every protocol of a family on links. The system hears the queries too. It has to answer for
// the router's own programs, or another router that forwards to them, and a switch that snoops, would forget them.
type linkSenders struct {
	queries, others *congestion.Sockets[int]
}

func openLinkSenders(v vrf.VRF, family int) (s linkSenders, err error) {
	if s.others, err = openSender[int](v, family, unix.IPPROTO_RAW); err != nil {
		return s, err
	}
	level, loop := unix.IPPROTO_IP, unix.IP_MULTICAST_LOOP
	if family == unix.AF_INET6 {
		level, loop = unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_LOOP
	}
	s.queries, err = congestion.Open[int](func() (int, error) {
		fd, err := openSendingSocket(v, family, unix.IPPROTO_RAW)
		if err != nil {
			return 0, err
		}
		if err := unix.SetsockoptInt(fd, level, loop, 1); err != nil {
			return 0, errors.Join(err, unix.Close(fd))
		}
		return fd, nil
	})
	if err != nil {
		return s, errors.Join(err, s.others.Close())
	}
	return s, nil
}

func (s linkSenders) of(p mcast.Packet) *congestion.Sockets[int] {
	const igmpQuery, mldQuery = 0x11, byte(ipv6.ICMPTypeMulticastListenerQuery)
	if len(p.Payload) > 0 && (p.Protocol == wire.ProtocolIGMP && p.Payload[0] == igmpQuery || p.Protocol == wire.ProtocolICMPv6 && p.Payload[0] == mldQuery) {
		return s.queries
	}
	return s.others
}

func (s linkSenders) Close() error { return errors.Join(s.queries.Close(), s.others.Close()) }

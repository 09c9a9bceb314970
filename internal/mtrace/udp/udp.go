// Package udp sets up the sockets of Mtrace2's clients and routers.
package udp

import (
	"errors"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/mtrace/codec"
)

// MaxSize is that of the largest payload that can arrive.
const MaxSize = 1 << 16

// Network is a family's name in package net.
func Network(is6 bool) string {
	if is6 {
		return "udp6"
	}
	return "udp4"
}

// Options has a socket send with the highest TTL and without fragments, and neither to a broadcast address nor to itself by a group.
func Options(is6 bool) func(fd int) error {
	level, options := unix.IPPROTO_IP, map[int]int{
		unix.IP_TTL: codec.AdjacentTTL, unix.IP_MULTICAST_TTL: codec.AdjacentTTL, unix.IP_MULTICAST_LOOP: 0, unix.IP_MTU_DISCOVER: unix.IP_PMTUDISC_DO,
	}
	if is6 {
		level, options = unix.IPPROTO_IPV6, map[int]int{
			unix.IPV6_UNICAST_HOPS: codec.AdjacentTTL, unix.IPV6_MULTICAST_HOPS: codec.AdjacentTTL, unix.IPV6_MULTICAST_LOOP: 0, unix.IPV6_DONTFRAG: 1,
		}
	}
	return func(fd int) error {
		err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BROADCAST, 0)
		for option, value := range options {
			err = errors.Join(err, unix.SetsockoptInt(fd, level, option, value))
		}
		return err
	}
}

// Via is the control message that sends from an address and by a link. The system chooses for one that is zero.
func Via(is6 bool, from netip.Addr, index int) []byte {
	if is6 {
		return (&ipv6.ControlMessage{Src: from.AsSlice(), IfIndex: index}).Marshal()
	}
	return (&ipv4.ControlMessage{Src: from.AsSlice(), IfIndex: index}).Marshal()
}

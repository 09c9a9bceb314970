package dataplane

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/mmsg"
	"github.com/phloem-router/phloem/internal/sockopt"
)

// An egressTap gives the userspace forwarder the multicast that programs on the router send. Linux shows a packet
// socket nothing that another in its fanout group sends, so the forwarder's copies stay away, and cost nothing.
type egressTap struct {
	*socket
	group int
	ports []int // as its filter has them
}

// A group of this kind that has no program gives every packet to its first socket.
const fanoutKind = unix.PACKET_FANOUT_CBPF

// maxNamedPorts keeps a filter within the memory that Linux allows a socket by default.
const maxNamedPorts = 256

// onlyOutgoing leaves out what a VLAN sends by way of a link, and unless the ports are very many, every other link.
func onlyOutgoing(ports []int) []bpf.Instruction {
	take, leave := bpf.RetConstant{Val: maxFrame}, bpf.RetConstant{Val: 0}
	filter := slices.Concat([]bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtType},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: unix.PACKET_OUTGOING, SkipTrue: 2},
		bpf.LoadExtension{Num: bpf.ExtVLANTagPresent},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: 0, SkipTrue: 1},
		leave,
	}, findHeader, []bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtProto},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.ETH_P_IP, SkipFalse: uint8(len(ifGroup4) + 1)},
	}, ifGroup4, []bpf.Instruction{
		bpf.Jump{Skip: uint32(1 + len(ifGroup6))},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.ETH_P_IPV6, SkipFalse: uint8(len(ifGroup6) - 1)},
	}, ifGroup6, []bpf.Instruction{bpf.LoadExtension{Num: bpf.ExtInterfaceIndex}})
	if len(ports) > maxNamedPorts {
		return append(filter, take)
	}
	for _, index := range ports {
		filter = append(filter, bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(index), SkipFalse: 1}, take)
	}
	return append(filter, leave)
}

// followPorts is for the holder of the lock under which ports come and go.
func (p *userspacePlane) followPorts() error {
	var indexes []int
	for index, port := range p.ports {
		if !port.loopback { // whose packets arrive as well
			indexes = append(indexes, index)
		}
	}
	if slices.Sort(indexes); slices.Equal(indexes, p.tap.ports) || min(len(indexes), len(p.tap.ports)) > maxNamedPorts {
		return nil
	}
	p.tap.ports = indexes
	return sockopt.Filter(p.tap.fd, onlyOutgoing(indexes))
}

func openEgressTap() (*egressTap, error) {
	s, err := openSocket(unix.ETH_P_ALL, onlyOutgoing(nil))
	if err != nil {
		return nil, err
	}
	t := &egressTap{socket: s}
	if err = unix.SetsockoptInt(s.fd, unix.SOL_PACKET, unix.PACKET_FANOUT, (fanoutKind|unix.PACKET_FANOUT_FLAG_UNIQUEID)<<16); err == nil {
		t.group, err = unix.GetsockoptInt(s.fd, unix.SOL_PACKET, unix.PACKET_FANOUT)
	}
	if err != nil {
		return nil, fmt.Errorf("making a group of packet sockets: %w", errors.Join(err, s.file.Close(), s.unmapBuffers()))
	}
	return t, nil
}

// exempt adds a sending socket to the group.
func (t *egressTap) exempt(fd int) error {
	return errors.Join(
		sockopt.Filter(fd, []bpf.Instruction{bpf.RetConstant{Val: 0}}),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: mmsg.Protocol(unix.ETH_P_ALL)}),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_FANOUT, fanoutKind<<16|t.group&0xffff),
	)
}

// forwardOriginated leaves out what a macvlan sends by way of the link. The loopback's packets arrive as well.
func (p *userspacePlane) forwardOriginated(a arrival) {
	if on := p.ports[a.index]; !on.loopback && (on.mac == nil || a.sender == *on.mac) && (!a.ipv6 || p.hooks.ipv6.Load()) {
		a.originated = true
		p.forward(a)
	}
}

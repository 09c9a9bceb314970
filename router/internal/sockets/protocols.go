package sockets

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/sockopt"
	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/router/internal/congestion"
)

// protocolSockets are those of PIM, or of a protocol that only some configurations use.
type protocolSockets struct {
	mcast.Protocol
	raw    *ipv4.RawConn                   // reads
	routed *congestion.Sockets[netip.Addr] // sends unicast
	joined bool                            // its group, on every interface
}

// OpenProtocols lets these be sent at once, and waits for no interface.
func (s *Sockets) OpenProtocols(protocols []mcast.Protocol) (err error) {
	for _, p := range protocols {
		if s.protocols[p.Number] != nil {
			continue
		}
		d, failure := openProtocol(s.vrf, p)
		if err = errors.Join(err, failure); failure == nil {
			s.mu.Lock()
			s.protocols[p.Number] = d
			s.mu.Unlock()
			s.readRaw(d)
		}
	}
	return err
}

// JoinGroups makes every interface deliver the multicast of the open protocols.
func (s *Sockets) JoinGroups() (err error) {
	for _, d := range s.protocols {
		if !d.joined {
			d.joined, err = true, errors.Join(err, s.onEveryLink(d, unix.IP_ADD_MEMBERSHIP))
		}
	}
	return err
}

// HasJoined reports whether a group is that of an open protocol.
func (s *Sockets) HasJoined(group netip.Addr) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, d := range s.protocols {
		if group == d.Group || group == d.SecondGroup {
			return true
		}
	}
	return false
}

// SetProtocols leaves sockets open for these protocols, beside PIM and IGMP, and for no others.
func (s *Sockets) SetProtocols(protocols []mcast.Protocol) (err error) {
	for number, d := range s.protocols {
		if !slices.Contains(protocols, d.Protocol) {
			s.mu.Lock()
			delete(s.protocols, number)
			s.mu.Unlock()
			err = errors.Join(err, s.onEveryLink(d, unix.IP_DROP_MEMBERSHIP), d.close())
		}
	}
	return errors.Join(err, s.OpenProtocols(protocols), s.JoinGroups())
}

func openProtocol(v vrf.VRF, p mcast.Protocol) (*protocolSockets, error) {
	conn, err := net.ListenIP(fmt.Sprintf("ip4:%d", p.Number), nil)
	if err != nil {
		return nil, explain(err)
	}
	d := &protocolSockets{Protocol: p}
	if d.raw, err = ipv4.NewRawConn(conn); err == nil {
		err = errors.Join(d.raw.SetControlMessage(ipv4.FlagInterface, true), sockopt.With(conn, v.Bind),
			sockopt.With(conn, func(fd int) error { return sockopt.GrowReceiving(fd, bufferSize) }))
	}
	if err == nil && p.Port != 0 {
		err = sockopt.With(conn, func(fd int) error { return sockopt.Filter(fd, onlyPortOf(p)) })
	}
	if err == nil {
		d.routed, err = openSender[netip.Addr](v, unix.AF_INET, p.Number)
	}
	if err != nil {
		return nil, errors.Join(explain(err), conn.Close())
	}
	return d, nil
}

// onlyPortOf keeps the host's other UDP from a protocol's raw socket. That, unlike a UDP socket, needs
// no leave to bind a low port, and leaves the port to FRR.
func onlyPortOf(p mcast.Protocol) []bpf.Instruction {
	const portOffset = 2
	return []bpf.Instruction{
		bpf.LoadAbsolute{Off: destinationOffset, Size: 4},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: binary.BigEndian.Uint32(p.Group.AsSlice()), SkipTrue: 1},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: binary.BigEndian.Uint32(cmp.Or(p.SecondGroup, p.Group).AsSlice()), SkipFalse: 4},
		bpf.LoadMemShift{},
		bpf.LoadIndirect{Off: portOffset, Size: 2},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(p.Port), SkipFalse: 1},
		bpf.RetConstant{Val: maxDatagram},
		bpf.RetConstant{Val: 0},
	}
}

func (d *protocolSockets) close() error { return errors.Join(d.raw.Close(), d.routed.Close()) }

func (s *Sockets) onEveryLink(d *protocolSockets, option int) error {
	var errs []error
	for index, fd := range s.members {
		errs = append(errs, d.membership(option, fd, index))
	}
	return errors.Join(errs...)
}

// membership joins or leaves the protocol's groups on an interface, which may be gone.
func (d *protocolSockets) membership(option, fd, index int) error {
	for _, group := range []netip.Addr{d.Group, d.SecondGroup} {
		if !group.IsValid() {
			continue
		}
		err := unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, option, &unix.IPMreqn{Multiaddr: group.As4(), Ifindex: int32(index)})
		if err != nil && !errors.Is(err, unix.ENODEV) && !errors.Is(err, unix.EADDRNOTAVAIL) {
			return fmt.Errorf("changing the membership of %s: %w", group, err)
		}
	}
	return nil
}

package sockets

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/mcast"
)

// protocolSockets are those of a protocol that only some configurations use.
type protocolSockets struct {
	mcast.Protocol
	raw    *ipv4.RawConn       // reads
	routed *sender[netip.Addr] // sends unicast
	joined bool                // its group, on every interface
}

// OpenProtocols lets these be sent at once, and waits for no interface.
func (s *Sockets) OpenProtocols(protocols []mcast.Protocol) (err error) {
	for _, p := range protocols {
		if s.protocols[p.Number] == nil {
			err = errors.Join(err, s.openProtocol(p))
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

// SetProtocols leaves sockets open for these protocols, beside PIM and IGMP, and for no others.
func (s *Sockets) SetProtocols(protocols []mcast.Protocol) (err error) {
	for number, d := range s.protocols {
		if !slices.Contains(protocols, d.Protocol) {
			s.mu.Lock()
			delete(s.protocols, number)
			s.mu.Unlock()
			err = errors.Join(err, s.onEveryLink(d, unix.IP_DROP_MEMBERSHIP), d.raw.Close(), d.routed.Close())
		}
	}
	return errors.Join(err, s.OpenProtocols(protocols), s.JoinGroups())
}

func (s *Sockets) openProtocol(p mcast.Protocol) (err error) {
	d := &protocolSockets{Protocol: p}
	if d.raw, err = openRaw(p.Number); err != nil {
		return explain(err)
	}
	if d.routed, err = openSender[netip.Addr](p.Number); err != nil {
		return errors.Join(explain(err), d.raw.Close())
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.protocols[p.Number] = d
	s.readers.Go(func() { s.read(d.next) })
	return nil
}

func (d *protocolSockets) next(buffer []byte) (mcast.Packet, bool, error) {
	header, payload, control, err := d.raw.ReadFrom(buffer)
	if err != nil || control == nil {
		return mcast.Packet{}, false, err
	}
	return newPacket(control.IfIndex, header, payload), true, nil
}

func (s *Sockets) onEveryLink(d *protocolSockets, option int) error {
	var errs []error
	for index, fd := range s.members {
		errs = append(errs, d.membership(option, fd, index))
	}
	return errors.Join(errs...)
}

// membership joins or leaves the protocol's group on an interface, which may be gone.
func (d *protocolSockets) membership(option, fd, index int) error {
	if !d.Group.IsValid() {
		return nil
	}
	err := unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, option, &unix.IPMreqn{Multiaddr: d.Group.As4(), Ifindex: int32(index)})
	if err != nil && !errors.Is(err, unix.ENODEV) && !errors.Is(err, unix.EADDRNOTAVAIL) {
		return fmt.Errorf("changing the membership of %s: %w", d.Group, err)
	}
	return nil
}

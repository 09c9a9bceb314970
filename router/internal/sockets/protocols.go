package sockets

import (
	"errors"
	"fmt"
	"maps"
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
}

// Protocols lists the protocols of the last SetProtocols, by number.
func (s *Sockets) Protocols() []mcast.Protocol {
	var protocols []mcast.Protocol
	for _, number := range slices.Sorted(maps.Keys(s.protocols)) {
		protocols = append(protocols, s.protocols[number].Protocol)
	}
	return protocols
}

// SetProtocols leaves sockets open for these protocols, beside PIM and IGMP, and for no others.
func (s *Sockets) SetProtocols(protocols []mcast.Protocol) error {
	var errs []error
	for number, d := range s.protocols {
		if !slices.Contains(protocols, d.Protocol) {
			delete(s.protocols, number)
			errs = append(errs, s.onEveryLink(d, unix.IP_DROP_MEMBERSHIP), d.raw.Close(), d.routed.Close())
		}
	}
	for _, p := range protocols {
		if s.protocols[p.Number] == nil {
			errs = append(errs, s.openProtocol(p))
		}
	}
	return errors.Join(errs...)
}

func (s *Sockets) openProtocol(p mcast.Protocol) (err error) {
	d := &protocolSockets{Protocol: p}
	if d.raw, err = openRaw(p.Number); err != nil {
		return explain(err)
	}
	if d.routed, err = openSender[netip.Addr](p.Number); err != nil {
		return errors.Join(explain(err), d.raw.Close())
	}
	s.protocols[p.Number] = d
	s.readers.Go(func() { s.read(d.next) })
	return s.onEveryLink(d, unix.IP_ADD_MEMBERSHIP)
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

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

// A dialect is the sockets of a protocol that only some configurations speak.
type dialect struct {
	mcast.Protocol
	raw    *ipv4.RawConn       // reads
	routed *sender[netip.Addr] // sends unicast
}

// Spoken lists the protocols of the last Speak, by number.
func (s *Sockets) Spoken() []mcast.Protocol {
	var protocols []mcast.Protocol
	for _, number := range slices.Sorted(maps.Keys(s.spoken)) {
		protocols = append(protocols, s.spoken[number].Protocol)
	}
	return protocols
}

// Speak leaves sockets open for these protocols, beside PIM and IGMP, and for no others.
func (s *Sockets) Speak(protocols []mcast.Protocol) error {
	var errs []error
	for number, d := range s.spoken {
		if !slices.Contains(protocols, d.Protocol) {
			delete(s.spoken, number)
			errs = append(errs, s.onEveryLink(d, unix.IP_DROP_MEMBERSHIP), d.raw.Close(), d.routed.Close())
		}
	}
	for _, p := range protocols {
		if s.spoken[p.Number] == nil {
			errs = append(errs, s.openDialect(p))
		}
	}
	return errors.Join(errs...)
}

func (s *Sockets) openDialect(p mcast.Protocol) (err error) {
	d := &dialect{Protocol: p}
	if d.raw, err = openRaw(p.Number); err != nil {
		return explain(err)
	}
	if d.routed, err = openSender[netip.Addr](p.Number); err != nil {
		return errors.Join(explain(err), d.raw.Close())
	}
	s.spoken[p.Number] = d
	s.readers.Go(func() { s.read(d.next) })
	return s.onEveryLink(d, unix.IP_ADD_MEMBERSHIP)
}

func (d *dialect) next(buffer []byte) (mcast.Packet, bool, error) {
	header, payload, control, err := d.raw.ReadFrom(buffer)
	if err != nil || control == nil {
		return mcast.Packet{}, false, err
	}
	return newPacket(control.IfIndex, header, payload), true, nil
}

func (s *Sockets) onEveryLink(d *dialect, option int) error {
	var errs []error
	for index, fd := range s.members {
		errs = append(errs, d.membership(option, fd, index))
	}
	return errors.Join(errs...)
}

// membership joins or leaves the protocol's group on an interface, which may be gone.
func (d *dialect) membership(option, fd, index int) error {
	if !d.Group.IsValid() {
		return nil
	}
	err := unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, option, &unix.IPMreqn{Multiaddr: d.Group.As4(), Ifindex: int32(index)})
	if err != nil && !errors.Is(err, unix.ENODEV) && !errors.Is(err, unix.EADDRNOTAVAIL) {
		return fmt.Errorf("changing the membership of %s: %w", d.Group, err)
	}
	return nil
}

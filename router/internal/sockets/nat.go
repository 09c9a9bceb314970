package sockets

import (
	"cmp"
	"encoding/binary"
	"errors"
	"maps"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
	"github.com/phloem-router/phloem/router/internal/conntrack"
)

// PIM has no ports, so NAT can give an address to only one of the router's own for each RP. Linux
// refuses the Registers from any other. Those are sent again from the one that has it.
//
// In IPv6 PIM's checksum covers the addresses, and NAT leaves it alone. So it is made to fit the
// outer address as a message leaves, and the inner one as an answer comes.

const (
	registerStart = 0x21 // PIM version 2, type 1
	// The search for a substitute is repeated after substituteTime, and asks about maxAsked addresses.
	substituteTime = time.Second
	maxAsked       = 256
)

type route struct{ from, to netip.Addr }

type substitute struct {
	from  netip.Addr // zero if there is none
	until time.Time
}

func (s *Sockets) sendThroughNAT(p mcast.Packet) error {
	err := s.sendTranslated(p, p.Source)
	if !errors.Is(err, unix.EPERM) || p.Protocol != wire.ProtocolPIM || len(p.Payload) == 0 || p.Payload[0] != registerStart {
		return err
	}
	r := route{p.Source, p.Destination}
	known := s.substitutes.At(r)
	if time.Now().After(known.until) {
		*known = substitute{s.findSubstitute(r), time.Now().Add(substituteTime)}
	}
	if !known.from.IsValid() {
		return err
	}
	return s.sendTranslated(p, known.from)
}

// sendTranslated sends a message from an address that may be another than its own. Linux tells of a
// translation only once a packet has passed. If that one's checksum turns out wrong, it is sent again.
func (s *Sockets) sendTranslated(p mcast.Packet, from netip.Addr) error {
	send := func(outer netip.Addr) error {
		sent := p
		if sent.Source = from; from.Is6() && outer != p.Source {
			sent.Payload = slices.Clone(p.Payload)
			moveChecksum(sent.Payload, p.Source, outer)
		}
		return s.sendRouted(sent)
	}
	if !from.Is6() {
		return send(from)
	}
	known := s.translations.At(route{from, p.Destination})
	outer := cmp.Or(known.from, from)
	if err := send(outer); err != nil || time.Now().Before(known.until) {
		return err
	}
	*known = substitute{from, time.Now().Add(substituteTime)}
	if conntrack.InUse() {
		known.from = cmp.Or(conntrack.Source(wire.ProtocolPIM, from, p.Destination), from)
	}
	if known.from == outer {
		return nil
	}
	return send(known.from)
}

// untranslate corrects the checksum of an answer to what sendTranslated has sent.
func (s *Sockets) untranslate(p mcast.Packet) {
	if known, _ := s.translations.Get(route{p.Destination, p.Source}); known.from.IsValid() && known.from != p.Destination {
		moveChecksum(p.Payload, known.from, p.Destination)
	}
}

// moveChecksum has a PIM message's checksum cover one address in place of another (RFC 1624).
func moveChecksum(message []byte, before, after netip.Addr) {
	if len(message) >= pimHeaderLen {
		checksum := message[2:pimHeaderLen]
		sum := uint32(^binary.BigEndian.Uint16(checksum)) + uint32(^onesum.Add(0, before.AsSlice()))
		binary.BigEndian.PutUint16(checksum, ^onesum.Add(sum, after.AsSlice()))
	}
}

// findSubstitute returns an address of the router's whose packets are being translated, or else the
// one to which they would be, if that is in use itself.
func (s *Sockets) findSubstitute(r route) netip.Addr {
	if !conntrack.InUse() {
		return netip.Addr{}
	}
	s.mu.Lock()
	own := slices.Collect(maps.Keys(s.own))
	s.mu.Unlock()
	own = slices.DeleteFunc(own, func(a netip.Addr) bool { return a.Is6() != r.to.Is6() || a.IsLinkLocalUnicast() })
	for _, addr := range own[:min(len(own), maxAsked)] {
		if outer := conntrack.Source(wire.ProtocolPIM, addr, r.to); addr != r.from && outer.IsValid() && outer != addr {
			return addr
		}
	}
	if outer := s.sourceToward(r.to); outer != r.from && outer.IsGlobalUnicast() && conntrack.Source(wire.ProtocolPIM, outer, r.to) == outer {
		return outer
	}
	return netip.Addr{}
}

// sourceToward is the address that the system would choose. Nothing is sent.
func (s *Sockets) sourceToward(to netip.Addr) netip.Addr {
	const discard = 9
	conn, err := (&net.Dialer{Control: s.vrf.Control()}).Dial("udp", netip.AddrPortFrom(to, discard).String())
	if err != nil {
		return netip.Addr{}
	}
	defer func() { _ = conn.Close() }()
	return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
}

package sockets

import (
	"errors"
	"maps"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
	"github.com/phloem-router/phloem/router/internal/conntrack"
)

// PIM has no ports, so NAT can give an address to only one of the router's own for each RP. Linux
// refuses the Registers from any other. Those are sent again from the one that has it.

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
	err := s.sendRouted(p)
	if !errors.Is(err, unix.EPERM) || p.Protocol != wire.ProtocolPIM || len(p.Payload) == 0 || p.Payload[0] != registerStart {
		return err
	}
	r := route{p.Source, p.Destination}
	known := s.substitutes.At(r)
	if time.Now().After(known.until) {
		*known = substitute{s.findSubstitute(r), time.Now().Add(substituteTime)}
	}
	if p.Source = known.from; !p.Source.IsValid() {
		return err
	}
	return s.sendRouted(p)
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
	for _, addr := range own[:min(len(own), maxAsked)] {
		if outer := conntrack.Source(wire.ProtocolPIM, addr, r.to); addr != r.from && outer.IsValid() && outer != addr {
			return addr
		}
	}
	if outer := sourceToward(r.to); outer != r.from && outer.IsGlobalUnicast() && conntrack.Source(wire.ProtocolPIM, outer, r.to) == outer {
		return outer
	}
	return netip.Addr{}
}

// sourceToward is the address that the system would choose. Nothing is sent.
func sourceToward(to netip.Addr) netip.Addr {
	const discard = 9
	conn, err := net.DialUDP("udp4", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(to, discard)))
	if err != nil {
		return netip.Addr{}
	}
	defer func() { _ = conn.Close() }()
	return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
}

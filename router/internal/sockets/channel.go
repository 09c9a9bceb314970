package sockets

import (
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A channel is one protocol in one family, for which lost packets are counted.
type channel struct {
	protocol int
	ipv6     bool
}

var (
	pim4, pim6 = channel{wire.ProtocolPIM, false}, channel{wire.ProtocolPIM, true}
	igmp, mld  = channel{wire.ProtocolIGMP, false}, channel{wire.ProtocolICMPv6, true}
)

func channelOf(p mcast.Packet) channel { return channel{p.Protocol, p.Destination.Is6()} }

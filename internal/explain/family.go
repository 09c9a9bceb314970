package explain

import (
	"net/netip"

	"github.com/phloem-router/phloem/internal/status"
)

// terms are the words and fixes that differ between the families.
type terms struct {
	// membership is the name of IGMP or MLD in a Drop.
	membership string
	// linkLocal holds the sources that may not leave their link, and getAddress says how a sender gets another.
	linkLocal, getAddress string
	ttl, ttlOption        string
	tooBig, tooBigFix     string
	// acceptPIM takes an interface and a neighbour.
	acceptPIM, letSend string
	listInterface      string
	routable           string
	allPIMRouters      netip.Addr
}

var (
	terms4 = terms{
		membership: "igmp",
		linkLocal:  "169.254.0.0/16", getAddress: "DHCP",
		ttl: "TTL", ttlOption: "IP_MULTICAST_TTL",
		tooBig: "and may not be fragmented", tooBigFix: "Send smaller packets, let them be fragmented, or raise the MTU of the outgoing link.",
		acceptPIM:     "Accept IP protocol 103 on %s in the input chain, and check that rp_filter allows %s.",
		letSend:       "Let IGMP and IP protocol 103 pass the firewall's output chain. On a tunnel, allow 224.0.0.0/4 for the peer.",
		listInterface: `List that interface under "interfaces" with an address`,
		routable:      "routable",
		allPIMRouters: netip.MustParseAddr("224.0.0.13"),
	}
	terms6 = terms{
		membership: "mld",
		linkLocal:  "fe80::/10", getAddress: "router advertisements or DHCPv6",
		ttl: "hop limit", ttlOption: "IPV6_MULTICAST_HOPS",
		tooBig:        "and no router may fragment IPv6",
		tooBigFix:     "Let ICMPv6 Packet Too Big reach the sender, send at most 1280 bytes (1232 of UDP data), or raise the MTU of the outgoing link.",
		acceptPIM:     "Accept protocol 103 on %s from %s to ff02::d in the input chain of ip6tables or nftables.",
		letSend:       "Let MLD (ICMPv6 type 130) and protocol 103 pass the output chain of ip6tables or nftables. On a tunnel, allow ff00::/8 for the peer.",
		listInterface: `List that interface under "interfaces" and see that it has a link-local address`,
		routable:      "global or unique local",
		allPIMRouters: netip.MustParseAddr("ff02::d"),
	}
)

func (x Explainer) terms() *terms {
	if x.Group.Is6() {
		return &terms6
	}
	return &terms4
}

// locate names a neighbour so that the reader can find it. A link-local address does not tell
// which router has it, so one of the neighbour's others follows.
func locate(l status.Link, addr netip.Addr) string {
	for _, other := range l.Neighbor(addr).Secondary {
		if addr.Is6() && addr.IsLinkLocalUnicast() && other.Is6() && other.IsGlobalUnicast() {
			return addr.String() + " (" + other.String() + ")"
		}
	}
	return addr.String()
}

// Package nexthop asks Linux where it would send a unicast packet, for a forwarder that
// writes such frames itself.
package nexthop

import (
	"cmp"
	"errors"
	"math"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/nlattr"
)

// A Hop is all that a frame needs.
type Hop struct {
	Interface int
	// MTU is that of the route, which may be above the interface's.
	MTU int
	// MAC is zero on a link without Ethernet headers.
	MAC [6]byte
}

// Find reports false if the packet has to go through the system: it has no route, or an
// unusual one, or the neighbour is yet to be resolved. vrf is the index of a VRF's device, or zero.
func Find(vrf int, from, to netip.Addr) (Hop, bool) {
	routes, err := netlink.RouteGetWithOptions(to.AsSlice(), &netlink.RouteGetOptions{SrcAddr: from.AsSlice(), OifIndex: vrf})
	if err != nil || len(routes) != 1 || routes[0].Type != unix.RTN_UNICAST || routes[0].Encap != nil {
		return Hop{}, false
	}
	hop, gateway := Hop{Interface: routes[0].LinkIndex, MTU: cmp.Or(routes[0].MTU, math.MaxUint16)}, routes[0].Gw
	if via, ok := routes[0].Via.(*netlink.Via); ok {
		gateway = via.Addr
	} else if gateway == nil {
		gateway = to.AsSlice()
	}
	const valid = unix.NUD_PERMANENT | unix.NUD_NOARP | unix.NUD_REACHABLE | unix.NUD_PROBE | unix.NUD_STALE | unix.NUD_DELAY
	n := neighbor(hop.Interface, gateway)
	if n == nil || n.State&valid == 0 {
		return hop, hasNoAddresses(hop.Interface)
	}
	if n.State == unix.NUD_STALE {
		// Linux checks a neighbour only when it has a packet for it, and sees none of ours.
		_ = netlink.NeighSet(&netlink.Neigh{LinkIndex: hop.Interface, IP: gateway, State: n.State, Flags: netlink.NTF_USE}) // tried again next time
	}
	if len(n.HardwareAddr) != len(hop.MAC) {
		return hop, hasNoAddresses(hop.Interface)
	}
	hop.MAC = [6]byte(n.HardwareAddr)
	return hop, true
}

// neighbor asks for one, where the library could only list all. It may return nil.
func neighbor(index int, address net.IP) *netlink.Neigh {
	request := nl.NewNetlinkRequest(unix.RTM_GETNEIGH, 0)
	family := uint8(unix.AF_INET6)
	if short := address.To4(); short != nil {
		family, address = unix.AF_INET, short
	}
	request.AddData(&netlink.Ndmsg{Family: family, Index: uint32(index)})
	request.AddData(nl.NewRtAttr(netlink.NDA_DST, address))
	answers, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWNEIGH)
	if err != nil || len(answers) != 1 {
		return nil
	}
	n, _ := netlink.NeighDeserialize(answers[0]) // nil after an error
	return n
}

// hasNoAddresses is true of tun and WireGuard.
func hasNoAddresses(index int) bool {
	link, err := netlink.LinkByIndex(index)
	return err == nil && link.Attrs().EncapType == "none"
}

// UnderIPsec reports whether the system has any IPsec policy for what it sends or receives,
// which a packet that goes past the IP stack would escape.
func UnderIPsec() bool {
	const policyCounts = 1 // XFRMA_SPD_INFO, which starts with 32 bits for each direction
	const flagsLen = 4
	request := nl.NewNetlinkRequest(nl.XFRM_MSG_GETSPDINFO, 0)
	request.AddRawData(make([]byte, flagsLen))
	answers, err := request.Execute(unix.NETLINK_XFRM, nl.XFRM_MSG_NEWSPDINFO)
	if errors.Is(err, unix.EPROTONOSUPPORT) {
		return false
	}
	if err != nil || len(answers) != 1 {
		return true
	}
	counts := nlattr.After(flagsLen, answers[0]).Get(policyCounts)
	return len(counts) < 8 || [8]byte(counts) != [8]byte{}
}

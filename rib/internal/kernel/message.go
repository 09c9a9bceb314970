package kernel

import (
	"cmp"
	"encoding/binary"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/nlattr"
	"github.com/phloem-router/phloem/rib/internal/table"
)

// What marks a route as ours. No known daemon uses the protocol number, and the
// priority yields to FRR's 20, BIRD's 32 and a plain "ip route add".
const (
	ownProtocol = 80
	ownPriority = 50
)

// A route is an IPv4 route of the main table.
type route struct {
	prefix   netip.Prefix
	priority uint32
	protocol uint8
	kind     table.Kind
	// hops leaves out those that cannot be used, in which case partial is set.
	hops    []table.Hop
	partial bool
}

func (r route) own() bool { return r.protocol == ownProtocol && r.priority == ownPriority }

// kinds maps the route types that have a bearing on reverse paths.
var kinds = map[uint8]table.Kind{
	unix.RTN_UNICAST:     table.Attached,
	unix.RTN_BLACKHOLE:   table.Blackhole,
	unix.RTN_UNREACHABLE: table.Unreachable,
	unix.RTN_THROW:       table.Unreachable,
	unix.RTN_PROHIBIT:    table.Prohibit,
}

// parseRoute reads the body of a route message, and reports false unless it is
// for the main IPv4 table.
func parseRoute(body []byte) (route, bool) {
	if len(body) < unix.SizeofRtMsg {
		return route{}, false
	}
	header := nl.DeserializeRtMsg(body)
	if header.Family != unix.AF_INET || header.Table != unix.RT_TABLE_MAIN || header.Tos != 0 || header.Flags&unix.RTM_F_CLONED != 0 {
		return route{}, false
	}
	kind, known := kinds[header.Type]
	connected := header.Protocol == unix.RTPROT_KERNEL && header.Scope != unix.RT_SCOPE_UNIVERSE
	attrs := nlattr.After(unix.SizeofRtMsg, body)
	r := route{
		prefix:   netip.PrefixFrom(cmp.Or(attrs.Get(unix.RTA_DST).Addr(), netip.IPv4Unspecified()), int(header.Dst_len)),
		priority: attrs.Get(unix.RTA_PRIORITY).Uint32(),
		protocol: header.Protocol,
		kind:     kind,
	}
	if !known || connected {
		// Such a route offers nothing, but can replace one that did. The
		// interfaces' addresses stand for the connected ones.
		r.kind = table.Attached
		return r, r.prefix.IsValid()
	}
	if index := attrs.Get(unix.RTA_OIF).Uint32(); index != 0 {
		r.addHop(int(index), header.Flags, attrs)
	}
	for rest := attrs.Get(unix.RTA_MULTIPATH); len(rest) >= unix.SizeofRtNexthop; {
		length := int(binary.NativeEndian.Uint16(rest))
		if length < unix.SizeofRtNexthop || length > len(rest) {
			return route{}, false
		}
		r.addHop(int(rest[4:8].Uint32()), uint32(rest[2]), rest[unix.SizeofRtNexthop:length])
		rest = rest[length:]
	}
	r.hops = table.SortHops(r.hops)
	return r, r.prefix.IsValid()
}

func (r *route) addHop(index int, flags uint32, attrs nlattr.Value) {
	// RTA_VIA is an IPv6 gateway, which names no IPv4 neighbour.
	if flags&(unix.RTNH_F_DEAD|unix.RTNH_F_LINKDOWN) != 0 || attrs.Get(unix.RTA_VIA) != nil {
		r.partial = true
		return
	}
	r.hops = append(r.hops, table.Hop{Interface: index, NextHop: attrs.Get(unix.RTA_GATEWAY).Addr()})
}

// ownRoute returns the parts of a request about our route to a prefix.
func ownRoute(prefix netip.Prefix, scope uint8) []nl.NetlinkRequestData {
	return []nl.NetlinkRequestData{
		&nl.RtMsg{RtMsg: unix.RtMsg{
			Family: unix.AF_INET, Dst_len: uint8(prefix.Bits()), Table: unix.RT_TABLE_MAIN,
			Protocol: ownProtocol, Scope: scope, Type: unix.RTN_UNICAST,
		}},
		nl.NewRtAttr(unix.RTA_DST, prefix.Addr().AsSlice()),
		nl.NewRtAttr(unix.RTA_PRIORITY, nl.Uint32Attr(ownPriority)),
	}
}

// hopList encodes hops, each with the given RTNH_F flags. The kernel makes an
// ordinary route of a list of one.
func hopList(hops []table.Hop, flags uint8) nl.NetlinkRequestData {
	var list []byte
	for _, h := range hops {
		hop := nl.RtNexthop{
			RtNexthop: unix.RtNexthop{Flags: flags, Ifindex: int32(h.Interface)},
			Children:  []nl.NetlinkRequestData{nl.NewRtAttr(unix.RTA_GATEWAY, h.NextHop.AsSlice())},
		}
		list = append(list, hop.Serialize()...)
	}
	return nl.NewRtAttr(unix.RTA_MULTIPATH, list)
}

package kernel

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/nlattr"
	"github.com/phloem-router/phloem/rib/internal/table"
)

// What marks a route as ours. No known daemon uses the protocol number, and the
// priority yields to FRR's 20, BIRD's 32 and, in IPv4, a plain "ip route add".
const (
	ownProtocol = 80
	ownPriority = 50
)

// A route is a route of the table that is followed.
type route struct {
	prefix   netip.Prefix
	priority uint32
	protocol uint8
	kind     table.Kind
	// rank is the router preference of RFC 4191, from -1 for low to 1 for high.
	rank int8
	// hops leaves out those that cannot be used, in which case partial is set.
	hops    []table.Hop
	partial bool
	// lastResort marks the default route that keeps lookups in a VRF from going on to the main table.
	lastResort bool
	// expires is in ticks from when the kernel wrote the message. It is zero for never.
	expires int32
}

// tick is Linux's USER_HZ.
const tick = 10 * time.Millisecond

func (r route) is6() bool { return r.prefix.Addr().Is6() }

// mayMerge reports whether Linux would join a route and ours into one multipath route,
// which it then reports under the protocol of the older.
func (r route) mayMerge() bool { return r.is6() && r.priority == ownPriority }

func familyOf(prefix netip.Prefix) uint8 {
	if prefix.Addr().Is6() {
		return unix.AF_INET6
	}
	return unix.AF_INET
}

var unspecified = map[uint8]netip.Addr{unix.AF_INET: netip.IPv4Unspecified(), unix.AF_INET6: netip.IPv6Unspecified()}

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
// for that table, and for packets from any source.
func parseRoute(body []byte, tableID uint32) (route, bool) {
	if len(body) < unix.SizeofRtMsg {
		return route{}, false
	}
	header := nl.DeserializeRtMsg(body)
	attrs := nlattr.After(unix.SizeofRtMsg, body)
	if cmp.Or(attrs.Get(unix.RTA_TABLE).Uint32(), uint32(header.Table)) != tableID || header.Tos != 0 || header.Src_len != 0 || header.Flags&unix.RTM_F_CLONED != 0 {
		return route{}, false
	}
	kind, known := kinds[header.Type]
	// This matches none in IPv6, where such a route may as well be for an advertised prefix in which we have no address.
	connected := header.Protocol == unix.RTPROT_KERNEL && header.Scope != unix.RT_SCOPE_UNIVERSE
	r := route{
		prefix:   netip.PrefixFrom(cmp.Or(attrs.Get(unix.RTA_DST).Addr(), unspecified[header.Family]), int(header.Dst_len)),
		priority: attrs.Get(unix.RTA_PRIORITY).Uint32(),
		protocol: header.Protocol,
		kind:     kind,
	}
	if !r.prefix.IsValid() || familyOf(r.prefix) != header.Family || r.is6() && !table.IsNetwork(r.prefix) {
		return route{}, false
	}
	r.lastResort = tableID != unix.RT_TABLE_MAIN && r.prefix.Bits() == 0 && known && kind != table.Attached && r.priority > ownPriority
	if preference := attrs.Get(unix.RTA_PREF); len(preference) == 1 {
		r.rank = int8(preference[0]<<6) >> 6 // two bits, signed
	}
	if info := attrs.Get(unix.RTA_CACHEINFO); len(info) >= 12 {
		r.expires = int32(info[8:12].Uint32())
	}
	if !known || connected || r.expires < 0 {
		// Such a route offers nothing, but can replace one that did. The
		// interfaces' addresses stand for the connected ones.
		r.kind = table.Attached
		return r, true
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
	return r, true
}

// viaFamilySize is what precedes the address in RTA_VIA, the attribute for an IPv4 route's IPv6 gateway.
const viaFamilySize = 2

func (r *route) addHop(index int, flags uint32, attrs nlattr.Value) {
	gateway, via := attrs.Get(unix.RTA_GATEWAY).Addr(), attrs.Get(unix.RTA_VIA)
	if len(via) == viaFamilySize+16 && binary.NativeEndian.Uint16(via) == unix.AF_INET6 {
		gateway, via = via[viaFamilySize:].Addr(), nil
	}
	// Ours in IPv6 are removed hop by hop, so the dead ones must be known too.
	dead := flags&(unix.RTNH_F_DEAD|unix.RTNH_F_LINKDOWN) != 0 && (!r.own() || !r.is6())
	// An IPv4 gateway names no neighbour in IPv6.
	if dead || via != nil || gateway.Is4In6() {
		r.partial = true
		return
	}
	r.hops = append(r.hops, table.Hop{Interface: index, NextHop: gateway})
}

// ownRoute returns the parts of a request about our route to a prefix.
func ownRoute(tableID uint32, prefix netip.Prefix, scope uint8) []nl.NetlinkRequestData {
	return []nl.NetlinkRequestData{
		&nl.RtMsg{RtMsg: unix.RtMsg{
			Family: familyOf(prefix), Dst_len: uint8(prefix.Bits()), Protocol: ownProtocol, Scope: scope, Type: unix.RTN_UNICAST,
		}},
		nl.NewRtAttr(unix.RTA_TABLE, nl.Uint32Attr(tableID)),
		nl.NewRtAttr(unix.RTA_DST, prefix.Addr().AsSlice()),
		nl.NewRtAttr(unix.RTA_PRIORITY, nl.Uint32Attr(ownPriority)),
	}
}

// hopList encodes hops, each with the given RTNH_F flags. The kernel makes an
// ordinary route of a list of one.
func hopList(prefix netip.Prefix, hops []table.Hop, flags uint8) nl.NetlinkRequestData {
	var list []byte
	for _, h := range hops {
		gateway := nl.NewRtAttr(unix.RTA_GATEWAY, h.NextHop.AsSlice())
		if prefix.Addr().Is4() && h.NextHop.Is6() {
			gateway = nl.NewRtAttr(unix.RTA_VIA, append(nl.Uint16Attr(unix.AF_INET6), h.NextHop.AsSlice()...))
		}
		hop := nl.RtNexthop{
			RtNexthop: unix.RtNexthop{Flags: flags, Ifindex: int32(h.Interface)},
			Children:  []nl.NetlinkRequestData{gateway},
		}
		list = append(list, hop.Serialize()...)
	}
	return nl.NewRtAttr(unix.RTA_MULTIPATH, list)
}

package links

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/nlattr"
)

// A Flood is the group and port to which a VXLAN link sends what it has no address for, and the index of the link on which it does.
type Flood struct {
	To  netip.AddrPort
	Via int
}

// parseFlood reads a VXLAN link's IFLA_INFO_DATA. One without a group has the zero Flood.
func parseFlood(data nlattr.Value) Flood {
	for _, kind := range []uint16{unix.IFLA_VXLAN_GROUP, unix.IFLA_VXLAN_GROUP6} {
		if group, _ := netip.AddrFromSlice(data.Get(kind)); group.IsMulticast() && len(data.Get(unix.IFLA_VXLAN_PORT)) == 2 {
			return Flood{netip.AddrPortFrom(group, binary.BigEndian.Uint16(data.Get(unix.IFLA_VXLAN_PORT))), int(data.Get(unix.IFLA_VXLAN_LINK).Uint32())}
		}
	}
	return Flood{}
}

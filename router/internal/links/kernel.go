package links

import (
	"bytes"
	"encoding/binary"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// A report is what one message of the kernel says about a link.
type report struct {
	// Link has no addresses and no Flaps.
	Link
	gone bool
	// settling means that there is a carrier which the kernel has yet to act on.
	settling bool
	// twin means that the link's other end, in another namespace, has the same index.
	twin bool
	// carrierLosses also counts losses too brief to get a message of their own.
	carrierLosses uint32
}

// parseLink reads the body of RTM_NEWLINK or RTM_DELLINK. It returns false for
// those that do not describe the link itself: a bridge uses both types for its
// ports, and wireless drivers use the first for their events.
func parseLink(body []byte) (report, bool) {
	if len(body) < unix.SizeofIfInfomsg {
		return report{}, false
	}
	info := nl.DeserializeIfInfomsg(body)
	// The library panics if the last attribute lacks its padding.
	attributes, err := nl.ParseRouteAttr(body[unix.SizeofIfInfomsg : len(body)&^(unix.RTA_ALIGNTO-1)])
	if err != nil || info.Family != unix.AF_UNSPEC {
		return report{}, false
	}
	has := func(flags uint32) bool { return info.Flags&flags == flags }
	// IFF_LOWER_UP follows the carrier at once, but the transmit queue may discard
	// packets until the kernel's link watcher has run and set IFF_RUNNING.
	carrier := has(unix.IFF_UP | unix.IFF_LOWER_UP)
	r := report{
		Link: Link{
			Index:    int(info.Index),
			Enabled:  has(unix.IFF_UP),
			Up:       carrier && has(unix.IFF_RUNNING),
			Loopback: has(unix.IFF_LOOPBACK),
		},
		settling: carrier && !has(unix.IFF_RUNNING),
	}
	complete, shares, elsewhere := false, false, false
	for _, a := range attributes {
		switch kind := a.Attr.Type; {
		case kind == unix.IFLA_IFNAME:
			r.Name = unix.ByteSliceToString(a.Value)
		case kind == unix.IFLA_ADDRESS && info.Type == unix.ARPHRD_ETHER:
			r.MAC = bytes.Clone(a.Value)
		case kind == unix.IFLA_MTU && len(a.Value) == 4:
			r.MTU, complete = int(binary.NativeEndian.Uint32(a.Value)), true
		case kind == unix.IFLA_LINK && len(a.Value) == 4:
			r.Parent = int(binary.NativeEndian.Uint32(a.Value))
			r.twin = r.Parent == r.Index
		case kind == unix.IFLA_LINK_NETNSID:
			elsewhere = true
		case kind&nl.NLA_TYPE_MASK == unix.IFLA_LINKINFO:
			shares = sharesParentsLAN(a.Value)
		case kind == unix.IFLA_CARRIER_DOWN_COUNT && len(a.Value) == 4:
			r.carrierLosses = binary.NativeEndian.Uint32(a.Value)
		}
	}
	if !shares || elsewhere {
		r.Parent = 0
	}
	return r, complete
}

// sharesParentsLAN reads the kind of link in an IFLA_LINKINFO.
func sharesParentsLAN(info []byte) bool {
	attributes, _ := nl.ParseRouteAttr(info[:len(info)&^(unix.RTA_ALIGNTO-1)]) // with an error there are none
	for _, a := range attributes {
		if a.Attr.Type == unix.IFLA_INFO_KIND {
			kind := unix.ByteSliceToString(a.Value)
			return kind == "macvlan" || kind == "ipvlan"
		}
	}
	return false
}

func dumpLinks() ([]report, error) {
	request := nl.NewNetlinkRequest(unix.RTM_GETLINK, unix.NLM_F_DUMP)
	request.AddData(nl.NewIfInfomsg(unix.AF_UNSPEC))
	var reports []report
	err := request.ExecuteIter(unix.NETLINK_ROUTE, unix.RTM_NEWLINK, func(body []byte) bool {
		if r, ok := parseLink(body); ok {
			reports = append(reports, r)
		}
		return true
	})
	return reports, err
}

package links

import (
	"bytes"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/nlattr"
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
	info, attributes := nl.DeserializeIfInfomsg(body), nlattr.After(unix.SizeofIfInfomsg, body)
	mtu, parent := attributes.Get(unix.IFLA_MTU), int(attributes.Get(unix.IFLA_LINK).Uint32())
	if info.Family != unix.AF_UNSPEC || mtu == nil {
		return report{}, false
	}
	has := func(flags uint32) bool { return info.Flags&flags == flags }
	// IFF_LOWER_UP follows the carrier at once, but the transmit queue may discard
	// packets until the kernel's link watcher has run and set IFF_RUNNING.
	carrier := has(unix.IFF_UP | unix.IFF_LOWER_UP)
	r := report{
		Link: Link{
			Index:    int(info.Index),
			Name:     attributes.Get(unix.IFLA_IFNAME).String(),
			MTU:      int(mtu.Uint32()),
			Enabled:  has(unix.IFF_UP),
			Up:       carrier && has(unix.IFF_RUNNING),
			Loopback: has(unix.IFF_LOOPBACK),
		},
		settling:      carrier && !has(unix.IFF_RUNNING),
		twin:          parent == int(info.Index),
		carrierLosses: attributes.Get(unix.IFLA_CARRIER_DOWN_COUNT).Uint32(),
	}
	if info.Type == unix.ARPHRD_ETHER {
		r.MAC = bytes.Clone(attributes.Get(unix.IFLA_ADDRESS))
	}
	kind, elsewhere := attributes.Get(unix.IFLA_LINKINFO).Get(unix.IFLA_INFO_KIND).String(), attributes.Get(unix.IFLA_LINK_NETNSID) != nil
	if r.Bridge = kind == "bridge"; kind == "vxlan" {
		r.Flood = parseFlood(attributes.Get(unix.IFLA_LINKINFO).Get(unix.IFLA_INFO_DATA))
	}
	if (kind == "macvlan" || kind == "ipvlan") && !elsewhere {
		r.Parent = parent
	}
	switch master := int(attributes.Get(unix.IFLA_MASTER).Uint32()); {
	case kind == "vrf":
		r.VRF, r.Table = r.Index, attributes.Get(unix.IFLA_LINKINFO).Get(unix.IFLA_INFO_DATA).Get(unix.IFLA_VRF_TABLE).Uint32()
	case attributes.Get(unix.IFLA_LINKINFO).Get(unix.IFLA_INFO_SLAVE_KIND).String() == "vrf":
		r.VRF = master
	default:
		r.Enslaved = master != 0
	}
	return r, true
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

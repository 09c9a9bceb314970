package links

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/nlattr"
)

// A RouterMode is a bridge's mcast_router: when, while it snoops, it passes every group up to its own host.
type RouterMode uint8

// AlwaysRouter does not depend on the host's being the querier, as the default does.
const AlwaysRouter RouterMode = 2

// SetRouterMode returns the mode that a bridge had. One that is gone, or cannot snoop, counts as having had the new one.
func SetRouterMode(index int, mode RouterMode) (before RouterMode, err error) {
	link := nl.NewIfInfomsg(unix.AF_UNSPEC)
	link.Index, before = int32(index), mode
	request := nl.NewNetlinkRequest(unix.RTM_GETLINK, unix.NLM_F_ACK)
	request.AddData(link)
	err = request.ExecuteIter(unix.NETLINK_ROUTE, unix.RTM_NEWLINK, func(body []byte) bool {
		data := nlattr.After(unix.SizeofIfInfomsg, body).Get(unix.IFLA_LINKINFO).Get(unix.IFLA_INFO_DATA)
		if value := data.Get(unix.IFLA_BR_MCAST_ROUTER); len(value) == 1 {
			before = RouterMode(value[0])
		}
		return true
	})
	if err == nil && before != mode {
		info := nl.NewRtAttr(unix.IFLA_LINKINFO, nil)
		info.AddRtAttr(unix.IFLA_INFO_KIND, nl.NonZeroTerminated("bridge"))
		info.AddRtAttr(unix.IFLA_INFO_DATA, nil).AddRtAttr(unix.IFLA_BR_MCAST_ROUTER, nl.Uint8Attr(uint8(mode)))
		request = nl.NewNetlinkRequest(unix.RTM_NEWLINK, unix.NLM_F_ACK)
		request.AddData(link)
		request.AddData(info)
		_, err = request.Execute(unix.NETLINK_ROUTE, 0)
	}
	if err != nil && !errors.Is(err, unix.ENODEV) {
		return mode, fmt.Errorf("set the bridge's mcast_router: %w", err)
	}
	return before, nil
}

package links

import (
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"strconv"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// The values of rp_filter.
const (
	StrictRPFilter = 1
	LooseRPFilter  = 2
)

// The numbers of two sysctls, in linux/ip.h.
const rpFilter, acceptLocal = 8, 23

func ipv4Setting(link, name string) int {
	text, _ := readSysctl(filepath.Join("/proc/sys/net/ipv4/conf", link, name)) // zero is Linux's default
	value, _ := strconv.Atoi(text)
	return value
}

// RPFilter returns the mode in which Linux checks the source of what a link brings to the system's own sockets.
func RPFilter(link string) int {
	return max(ipv4Setting("all", "rp_filter"), ipv4Setting(link, "rp_filter"))
}

// setIPv4 goes by netlink, as a container may not be allowed to write /proc/sys.
func setIPv4(index int, values map[int]int) error {
	request, link := nl.NewNetlinkRequest(unix.RTM_SETLINK, unix.NLM_F_ACK), nl.NewIfInfomsg(unix.AF_UNSPEC)
	link.Index = int32(index)
	families := nl.NewRtAttr(unix.IFLA_AF_SPEC, nil)
	settings := families.AddRtAttr(unix.AF_INET, nil).AddRtAttr(unix.IFLA_INET_CONF, nil)
	for number, value := range values {
		settings.AddRtAttr(number, nl.Uint32Attr(uint32(value)))
	}
	request.AddData(link)
	request.AddData(families)
	_, err := request.Execute(unix.NETLINK_ROUTE, 0)
	return err
}

// A Loopback is one that has been readied for multicast, or the zero value.
type Loopback struct {
	index  int
	before map[int]int
	route  *netlink.Route
}

// Prepare lets the loopback's sockets have packets from any source, the system's own addresses too. With
// ipv6 it adds the route without which Linux neither sends nor takes that family's multicast there. It may be repeated.
func (l *Loopback) Prepare(link Link, table uint32, ipv6 bool) error {
	if l.before == nil {
		l.index, l.before = link.Index, map[int]int{rpFilter: ipv4Setting(link.Name, "rp_filter"), acceptLocal: ipv4Setting(link.Name, "accept_local")}
	}
	// The higher of this and "all" counts.
	filter := min(ipv4Setting("all", "rp_filter"), 1) * LooseRPFilter
	if err := setIPv4(link.Index, map[int]int{rpFilter: filter, acceptLocal: 1}); err != nil {
		return fmt.Errorf("setting rp_filter and accept_local: %w", err)
	}
	if !ipv6 {
		return l.removeRoute()
	}
	const afterEveryLink = 4096
	l.route = &netlink.Route{
		LinkIndex: link.Index, Dst: &net.IPNet{IP: net.ParseIP("ff00::"), Mask: net.CIDRMask(8, 8*net.IPv6len)},
		Table: int(table), Type: unix.RTN_LOCAL, Priority: afterEveryLink, Protocol: ownProtocol,
	}
	if err := addWithLowPreference(l.route); err != nil && !errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("adding a route for ff00::/8: %w", err)
	}
	return nil
}

// addWithLowPreference adds a local IPv6 route that a VTEP can flood by. VXLAN does not encapsulate for a local
// route unless IPv4's flag for broadcast is set, and in an IPv6 route that bit is part of the preference "low".
func addWithLowPreference(route *netlink.Route) error {
	const low = 3 // RFC 4191, section 2.1
	length, _ := route.Dst.Mask.Size()
	header := nl.NewRtMsg()
	header.Family, header.Dst_len, header.Type, header.Protocol = unix.AF_INET6, uint8(length), uint8(route.Type), uint8(route.Protocol)
	request := nl.NewNetlinkRequest(unix.RTM_NEWROUTE, unix.NLM_F_CREATE|unix.NLM_F_EXCL|unix.NLM_F_ACK)
	request.AddData(header)
	request.AddData(nl.NewRtAttr(unix.RTA_DST, route.Dst.IP))
	request.AddData(nl.NewRtAttr(unix.RTA_OIF, nl.Uint32Attr(uint32(route.LinkIndex))))
	request.AddData(nl.NewRtAttr(unix.RTA_TABLE, nl.Uint32Attr(uint32(route.Table))))
	request.AddData(nl.NewRtAttr(unix.RTA_PRIORITY, nl.Uint32Attr(uint32(route.Priority))))
	request.AddData(nl.NewRtAttr(unix.RTA_PREF, nl.Uint8Attr(low)))
	_, err := request.Execute(unix.NETLINK_ROUTE, 0)
	return err
}

func (l *Loopback) removeRoute() (err error) {
	if l.route != nil {
		if err = netlink.RouteDel(l.route); errors.Is(err, unix.ESRCH) || errors.Is(err, unix.ENODEV) {
			err = nil
		}
	}
	l.route = nil
	return err
}

// Restore undoes Prepare. The link may be gone.
func (l *Loopback) Restore() error {
	err := l.removeRoute()
	if l.before != nil {
		if failure := setIPv4(l.index, l.before); !errors.Is(failure, unix.ENODEV) {
			err = errors.Join(err, failure)
		}
	}
	l.before = nil
	return err
}

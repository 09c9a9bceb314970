package ipcmd

import (
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Apply carries the command out in the namespace that h is connected to, which
// must also be that of the calling thread.
func (c Command) Apply(h *netlink.Handle) error {
	if err := c.apply(h); err != nil {
		return fmt.Errorf("%q failed: %w", c, err)
	}
	return nil
}

func (c Command) apply(h *netlink.Handle) error {
	switch {
	case c.Tool != "":
		return c.runTool()
	case c.Verb == SetSysctls:
		return c.setSysctls()
	case c.Verb == AddLink:
		bridge := &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs()}
		bridge.Name = c.Device
		if c.NoSnooping {
			bridge.MulticastSnooping = new(false)
		}
		return h.LinkAdd(bridge)
	}
	var link netlink.Link
	if c.Device != "" {
		var err error
		if link, err = h.LinkByName(c.Device); err != nil {
			return err
		}
	}
	switch c.Verb {
	case AddAddress:
		return h.AddrAdd(link, &netlink.Addr{IPNet: network(c.Prefix)})
	case DeleteAddress:
		return h.AddrDel(link, &netlink.Addr{IPNet: network(c.Prefix)})
	case SetOffload:
		return setOffload(c.Device, c.Offload)
	case AddRoute:
		return h.RouteAdd(c.route(link))
	case ReplaceRoute:
		return h.RouteReplace(c.route(link))
	case DeleteRoute:
		return h.RouteDel(c.route(link))
	default:
		return c.setLink(h, link)
	}
}

func (c Command) route(link netlink.Link) *netlink.Route {
	route := &netlink.Route{Dst: network(c.Prefix), Gw: c.Via.AsSlice(), Priority: c.Metric}
	if link != nil {
		route.LinkIndex = link.Attrs().Index
	}
	switch {
	case c.Verb == DeleteRoute:
		route.Scope = unix.RT_SCOPE_NOWHERE // matches any
	case !c.Via.IsValid():
		route.Scope = unix.RT_SCOPE_LINK
	}
	return route
}

func (c Command) setLink(h *netlink.Handle, link netlink.Link) error {
	if c.MTU != 0 {
		if err := h.LinkSetMTU(link, c.MTU); err != nil {
			return err
		}
	}
	if mac, err := net.ParseMAC(c.MAC); err == nil {
		if err := h.LinkSetHardwareAddr(link, mac); err != nil {
			return err
		}
	}
	if c.Master != "" {
		master, err := h.LinkByName(c.Master)
		if err != nil {
			return err
		}
		if err := h.LinkSetMaster(link, master); err != nil {
			return err
		}
	}
	switch c.State {
	case "up":
		return h.LinkSetUp(link)
	case "down":
		return h.LinkSetDown(link)
	}
	return nil
}

func network(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

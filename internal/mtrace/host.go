package mtrace

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/mtrace/codec"
	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/internal/words"
)

// A host is this machine's end of a trace.
type host struct {
	vrf     vrf.VRF
	address netip.Addr
	// index is the link toward the source, and gateway the router there. Either may be zero.
	index   int
	gateway netip.Addr
	timeout time.Duration
}

// findHost only reads the system's tables.
func findHost(o Options) (h host, err error) {
	h.timeout = o.Timeout
	var options netlink.RouteGetOptions
	if o.VRF != "" && o.VRF != vrf.Default {
		device, err := netlink.LinkByName(o.VRF)
		if err != nil || device.Type() != "vrf" {
			return h, fmt.Errorf(`there is no VRF %q; "ip vrf show" lists them`, o.VRF)
		}
		h.vrf.Device, options.OifIndex = device.Attrs().Index, device.Attrs().Index
	}
	if o.Interface != "" {
		link, err := net.InterfaceByName(o.Interface)
		if err != nil {
			return h, fmt.Errorf(`there is no interface %q; "ip link" lists them`, o.Interface)
		}
		h.index, options.OifIndex = link.Index, link.Index
	}
	// A bidirectional tree needs no route to the source, so there may be none.
	var preferred netip.Addr
	if routes, _ := netlink.RouteGetWithOptions(cmp.Or(o.Source, o.Group).AsSlice(), &options); len(routes) > 0 {
		h.index, h.gateway, preferred = cmp.Or(h.index, routes[0].LinkIndex), addrOf(routes[0].Gw), addrOf(routes[0].Src)
	}
	own, err := h.addresses(o.Group)
	if err != nil {
		return h, fmt.Errorf("reading this machine's addresses: %w", err)
	}
	for _, fits := range []func(netlink.Addr) bool{
		func(a netlink.Addr) bool { return addrOf(a.IP) == cmp.Or(o.Client, preferred) },
		func(a netlink.Addr) bool { return !o.Client.IsValid() && a.LinkIndex == h.index },
		func(netlink.Addr) bool { return !o.Client.IsValid() },
	} {
		if i := slices.IndexFunc(own, fits); i >= 0 {
			h.address, h.index = addrOf(own[i].IP), cmp.Or(h.index, own[i].LinkIndex)
			return h, nil
		}
	}
	if o.Client.IsValid() {
		return h, fmt.Errorf(`%s is not a routable address of this machine; "ip address" lists them`, o.Client)
	}
	return h, fmt.Errorf("this machine has no routable %s address to which routers could reply; add one with: ip address add", words.Family(o.Group))
}

// addresses lists those of a family in the VRF that can be a client's.
func (h host) addresses(like netip.Addr) ([]netlink.Addr, error) {
	all, err := netlink.AddrList(nil, netlink.FAMILY_ALL)
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return nil, err
	}
	return slices.DeleteFunc(all, func(a netlink.Addr) bool {
		address := addrOf(a.IP)
		if address.Is6() != like.Is6() || !address.IsGlobalUnicast() || a.Flags&unix.IFA_F_TENTATIVE != 0 {
			return true
		}
		if h.vrf.Device == 0 || a.LinkIndex == h.vrf.Device {
			return false
		}
		link, err := netlink.LinkByIndex(a.LinkIndex)
		return err != nil || link.Attrs().MasterIndex != h.vrf.Device
	}), nil
}

func addrOf(ip net.IP) netip.Addr {
	a, _ := netip.AddrFromSlice(ip)
	return a.Unmap()
}

// routers lists those to ask: this machine, which refuses at once unless it is one, its gateway, and all on the link.
func (h host) routers(o Options) []netip.Addr {
	if o.Router.IsValid() {
		return []netip.Addr{o.Router}
	}
	return slices.DeleteFunc([]netip.Addr{h.address, h.gateway, codec.AllRouters(h.address)}, func(a netip.Addr) bool { return !a.IsValid() })
}

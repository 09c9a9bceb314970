package deploy

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/labs/internal/ipcmd"
	"github.com/phloem-router/phloem/labs/internal/namespace"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// firstIndex is above any index that the kernel picks in a lab. The kernel
// reports a veth's carrier up to a second late when both ends have the same
// index, so one end of each link gets a number from here on.
const firstIndex = 10000

// A new namespace inherits these from the machine's own. A lab must behave the
// same everywhere.
var baseSysctls = []ipcmd.Sysctl{
	{Key: "net.ipv4.conf.all.rp_filter", Value: "0"},
	{Key: "net.ipv4.conf.default.rp_filter", Value: "0"},
	{Key: "net.ipv4.conf.all.force_igmp_version", Value: "0"},
	{Key: "net.ipv4.conf.default.force_igmp_version", Value: "0"},
	{Key: "net.ipv4.ip_forward", Value: "0"},
}

// These are for a kernel that has IPv6. Duplicate address detection would hold each address back for a second or two.
var baseSysctls6 = []ipcmd.Sysctl{
	{Key: "net.ipv6.conf.all.disable_ipv6", Value: "0"},
	{Key: "net.ipv6.conf.all.forwarding", Value: "0"},
	{Key: "net.ipv6.conf.all.accept_dad", Value: "0"},
	{Key: "net.ipv6.conf.default.accept_dad", Value: "0"},
	{Key: "net.ipv6.conf.all.force_mld_version", Value: "0"},
	{Key: "net.ipv6.conf.default.force_mld_version", Value: "0"},
}

// wire makes the links, runs the nodes' commands, and waits until packets pass.
// As under containerlab, sysctls are set before there are links.
func wire(ctx context.Context, t *topology.Topology) error {
	for _, n := range t.Nodes {
		if n.Within != "" {
			continue
		}
		if err := t.Namespace(n.Name).Do(func() error { return setSysctls(n) }); err != nil {
			return fmt.Errorf("%s: %w", n.Name, err)
		}
	}
	for i, link := range t.Links {
		if err := makeLink(t, link, firstIndex+i); err != nil {
			return fmt.Errorf("making the veth pair %s, %s: %w", link.Ends[0], link.Ends[1], err)
		}
	}
	// A node's commands may name a bridge that is within it.
	for _, name := range append(t.Names((*topology.Node).IsBridge), t.Names(func(n *topology.Node) bool { return !n.IsBridge() })...) {
		n := t.Node(name)
		if err := t.Namespace(n.Name).Netlink(func(h *netlink.Handle) error { return setUp(h, n) }); err != nil {
			return err
		}
	}
	for _, n := range t.Nodes {
		if err := awaitLinks(ctx, t.Namespace(n.Name)); err != nil {
			return fmt.Errorf("waiting for the links of %s: %w", n.Name, err)
		}
	}
	return nil
}

func setSysctls(n *topology.Node) error {
	base := baseSysctls
	if _, err := os.Stat("/proc/sys/net/ipv6"); err == nil {
		base = slices.Concat(base, baseSysctls6)
	}
	for _, s := range slices.Concat(base, n.Sysctls) {
		if err := s.Apply(); err != nil {
			return err
		}
	}
	return nil
}

func makeLink(t *topology.Topology, link topology.Link, index int) error {
	near, far := t.Namespace(link.Ends[0].Node), t.Namespace(link.Ends[1].Node)
	peer, err := netns.GetFromPath(string(far))
	if err != nil {
		return err
	}
	defer func() { _ = peer.Close() }()

	veth := netlink.NewVeth(netlink.NewLinkAttrs())
	veth.Name, veth.Index, veth.MTU, veth.Flags = link.Ends[0].Interface, index, link.MTU, net.FlagUp
	veth.PeerName, veth.PeerNamespace = link.Ends[1].Interface, netlink.NsFd(peer)
	mac := func(end topology.Endpoint) net.HardwareAddr { return t.Node(end.Node).MACs[end.Interface] }
	veth.HardwareAddr, veth.PeerHardwareAddr = mac(link.Ends[0]), mac(link.Ends[1])
	if err := near.Netlink(func(h *netlink.Handle) error { return h.LinkAdd(veth) }); err != nil {
		return err
	}
	return far.Netlink(func(h *netlink.Handle) error { return enable(h, veth.PeerName) })
}

func enable(h *netlink.Handle, device string) error {
	link, err := h.LinkByName(device)
	if err != nil {
		return err
	}
	return h.LinkSetUp(link)
}

func setUp(h *netlink.Handle, n *topology.Node) error {
	if err := enable(h, "lo"); err != nil {
		return fmt.Errorf("%s: %w", n.Name, err)
	}
	for _, c := range n.Exec {
		if err := c.Apply(h); err != nil {
			return fmt.Errorf("%s: on %s, %w", c.Place, n.Name, err)
		}
	}
	return nil
}

// awaitLinks waits until the kernel has acted on each carrier. Only then does
// an interface transmit, and a bridge forward through it.
func awaitLinks(ctx context.Context, ns namespace.Namespace) error {
	return ns.Netlink(func(h *netlink.Handle) error {
		return poll(ctx, startTimeout, func() (bool, error) {
			links, err := h.LinkList()
			if errors.Is(err, netlink.ErrDumpInterrupted) {
				return false, nil
			}
			return !slices.ContainsFunc(links, func(link netlink.Link) bool {
				flags := link.Attrs().RawFlags
				return flags&unix.IFF_LOWER_UP != 0 && flags&unix.IFF_RUNNING == 0
			}), err
		})
	})
}

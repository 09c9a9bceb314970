package check

import (
	"cmp"
	"net"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/labs/internal/namespace"
	"github.com/phloem-router/phloem/labs/internal/packet"
	"github.com/phloem-router/phloem/labs/internal/topology"
	"github.com/phloem-router/phloem/mcast/wire"
)

// names tells whose the addresses in a link's frames are.
type names struct {
	routers  map[netip.Addr]string
	stations map[string]string
}

func (n names) router(address netip.Addr) string { return cmp.Or(n.routers[address], address.String()) }

// sender names the router behind a message. A link-local IPv6 address may be that of several, and
// comes only when its interface is up, so the frame's MAC address tells better.
func (n names) sender(source netip.Addr, by net.HardwareAddr) string {
	if source.Is6() && source.IsLinkLocalUnicast() {
		return cmp.Or(n.stations[string(by)], n.router(source))
	}
	return n.router(source)
}

func (n names) station(address net.HardwareAddr) string {
	return cmp.Or(n.stations[string(address)], address.String())
}

// learn takes the unknown addresses in a frame for those of an opaque router, whose kernel may
// know nothing of them. Only a link-local PIM message must have come from its source address.
func (n names) learn(frame []byte, router string) {
	if len(frame) < packet.EthernetHeader {
		return
	}
	mac := string(frame[6:12])
	if n.stations[mac] = cmp.Or(n.stations[mac], router); n.stations[mac] != router {
		return
	}
	if p, ok := ipPacket(frame); ok && p.Protocol == wire.ProtocolPIM && p.Destination.IsLinkLocalMulticast() {
		n.routers[p.Source] = cmp.Or(n.routers[p.Source], router)
	}
}

// A deviceCache holds what the kernel said of each node that was asked about.
type deviceCache map[string][]namespace.Device

// names reads the addresses from the kernel. An IP address that several routers
// have counts for the one that has it on the link.
func (c *Checker) names(link topology.Endpoint, known deviceCache) (names, error) {
	found := names{map[netip.Addr]string{}, map[string]string{}}
	segment := c.lab.Segment(link)
	for _, n := range c.lab.Nodes {
		attached := func(device string) bool {
			return slices.Contains(segment, topology.Endpoint{Node: n.Name, Interface: device})
		}
		// A router without links may have the addresses of the one that it replaces.
		cabled := n.IsRouter() && len(c.lab.Cables(n.Name)) > 0
		if !cabled && !slices.ContainsFunc(n.Interfaces, attached) || n.Opaque && !c.namespace(n.Name).Exists() {
			continue
		}
		if known[n.Name] == nil {
			var err error
			if known[n.Name], err = c.namespace(n.Name).Devices(); err != nil {
				return names{}, err
			}
		}
		for _, d := range known[n.Name] {
			if attached(d.Name) {
				found.stations[string(d.MAC)] = n.Name
			}
			for _, p := range d.Addresses {
				if n.IsRouter() && (found.routers[p.Addr()] == "" || attached(d.Name)) {
					found.routers[p.Addr()] = n.Name
				}
			}
		}
	}
	return found, nil
}

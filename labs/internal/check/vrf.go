package check

import (
	"context"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// enterVRF has the routers asked about one until leave is called. With "" the present one stays.
func (c *Checker) enterVRF(name string) (leave func()) {
	before := c.vrf
	if name != "" {
		c.vrf = name
	}
	return func() { c.vrf = before }
}

// vrfs lists those of a router other than the default one. A router that does not answer has none.
func (r *router) vrfs(ctx context.Context) []status.VRF {
	if r.socket == "" || !r.whole() {
		return nil
	}
	answer, _ := r.show(ctx, control.Query{Topic: status.VRFs})
	return slices.DeleteFunc(answer.VRFs, func(v status.VRF) bool { return v.Name == vrf.Default })
}

// vrfOf returns the VRF in which a router on a host's link has that link, or "".
func (c *Checker) vrfOf(ctx context.Context, host string, group netip.Addr) string {
	device, _ := c.lab.Node(host).Attachment(group)
	for _, end := range c.lab.Segment(topology.Endpoint{Node: host, Interface: device}) {
		if r := c.router(end.Node); r != nil {
			for _, v := range r.vrfs(ctx) {
				if slices.Contains(v.Interfaces, end.Interface) {
					return v.Name
				}
			}
		}
	}
	return ""
}

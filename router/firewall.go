package router

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/phloem-router/phloem/router/internal/dataplane"
	"github.com/phloem-router/phloem/router/internal/firewall"
)

// firewallInterval is the time between looks at the firewall. iptables-legacy announces no changes.
const firewallInterval = 2 * time.Second

// skippedChains names those of the host's firewall that forwarded packets do not pass: a group's, or
// for the zero Addr any. It may wait for the kernel, so it is not for the loop.
func (r *router) skippedChains(ctx context.Context, group netip.Addr) (names []string, err error) {
	chains, err := r.firewall.Chains(r.ipv6.Load())
	chains = slices.DeleteFunc(chains, func(c firewall.Chain) bool { return group.IsValid() && !c.Sees(group.Is6()) })
	var inKernel []string // the interfaces on which the eBPF program forwards
	if slices.ContainsFunc(chains, func(c firewall.Chain) bool { return !c.IsForward() }) {
		_ = r.inLoop(ctx, func() error { // it fails only when nobody waits for the result
			for _, p := range r.ports {
				if p.listening && r.plane.Status().Name == dataplane.NameEBPF {
					inKernel = append(inKernel, p.link.Name)
				}
			}
			return nil
		})
	}
	for _, c := range chains {
		if c.IsForward() || slices.ContainsFunc(inKernel, c.IsOn) {
			names = append(names, c.Name)
		}
	}
	return names, err
}

// watchFirewall logs each change in the chains that are skipped, and puts back what a flush has taken.
func (r *router) watchFirewall(ctx context.Context) error {
	tick := time.NewTicker(firewallInterval)
	defer tick.Stop()
	var told []string
	for failures := 0; ; {
		_ = r.vteps.Repair() // followVTEPs has warned if it cannot be written
		names, err := r.skippedChains(ctx, netip.Addr{})
		if failures++; err == nil {
			failures = 0
		} else if failures == 2 { // one may be a change in mid-read
			r.log.Warn("cannot tell whether forwarded multicast skips rules of the host's firewall", "error", err)
		}
		switch {
		case ctx.Err() != nil, slices.Equal(names, told), err != nil && len(names) < len(told):
		case len(names) > 0:
			r.log.Warn(`forwarded multicast skips the host's firewall; to deny a group or a source, set "boundary" on an interface`,
				"chains", strings.Join(names, ", "))
			told = names
		default:
			r.log.Info("the host's firewall no longer has rules that forwarded multicast skips")
			told = nil
		}
		select {
		case <-ctx.Done():
			return nil
		case <-tick.C:
		}
	}
}

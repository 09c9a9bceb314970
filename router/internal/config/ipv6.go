package config

import (
	"cmp"
	"fmt"
	"net/netip"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/yamlfile"
)

// readIPv6 decides whether the family is on, once all the rest is read.
func (r *reader) readIPv6(n yamlfile.Node, c *Config, byDefault bool) {
	on, stated := n.Bool()
	need := cmp.Or(r.mld, c.needForIPv6())
	if stated && !on && need != "" {
		n.Errorf("%s needs IPv6; remove this key, or all that is IPv6", need)
	}
	if c.IPv6 = on || byDefault && !stated || need != ""; c.IPv6 {
		return
	}
	// The digest of a configuration without IPv6 has IPv4's groups spelled out.
	for _, i := range c.Interfaces {
		copy(i.Settings.Rules, withGroups(i.Settings.Rules, groupaddr.All4))
	}
}

// needForIPv6 names the first thing that switches the family on. Filters do not, and nor does the address of the metrics.
func (c *Config) needForIPv6() (need string) {
	note := func(a netip.Addr, what string, value any) {
		if need == "" && a.Is6() {
			need = fmt.Sprint(what, " ", value)
		}
	}
	if c.EmbeddedRP {
		return `"embedded-rp"`
	}
	for _, g := range c.Groups {
		note(g.Groups.Addr(), "the range", g.Groups)
	}
	for _, m := range c.SSMMaps {
		note(m.Groups.Addr(), "the SSM map of", m.Groups)
	}
	for _, set := range c.AnycastRPs {
		note(set.RP, "the anycast RP", set.RP)
	}
	for _, r := range c.FastReroute {
		note(r.Groups.Addr(), "the fast reroute of", r.Groups)
	}
	if c.CandidateBSR != nil {
		note(c.CandidateBSR.Address, "the candidate BSR", c.CandidateBSR.Address)
	}
	for _, b := range c.CandidateBSRs {
		note(b.Address, "the candidate BSR", b.Address)
	}
	for _, rp := range c.CandidateRPs {
		note(rp.Address, "the candidate RP", rp.Address)
	}
	for _, i := range c.Interfaces {
		for _, p := range i.Addresses {
			note(p.Addr(), "the address", p)
		}
		for _, j := range i.Settings.Joins {
			note(j.Group, "the join of", j.Group)
		}
	}
	for _, route := range c.Routes {
		note(route.Prefix.Addr(), "the route to", route.Prefix)
	}
	if c.BGP != nil {
		for _, p := range c.BGP.Networks {
			note(p.Addr(), "the BGP network", p)
		}
		for _, peer := range c.BGP.Neighbors {
			note(peer.Address, "the BGP neighbor", peer.Address)
		}
	}
	return need
}

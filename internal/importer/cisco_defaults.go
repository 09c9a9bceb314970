package importer

import (
	"net/netip"
	"slices"
	"time"
)

// addCiscoDefaults writes out what Cisco does on an interface without being told.
func (c *converter) addCiscoDefaults(l *link) {
	v := l.vrf
	hasIPv6 := l.hasIPv6 || slices.ContainsFunc(l.addresses, func(p netip.Prefix) bool { return p.Addr().Is6() })
	if by := v.said[routing6]; by != nil && hasIPv6 {
		if l.hosts[ipv6] = by; !l.noPIM6 {
			l.pim[ipv6] = by
		} else if l.pim[ipv4] != nil {
			c.remark("Phloem also runs PIM for IPv6 on %s, as it does for IPv4", l.linux)
		}
		if v.said[noEmbeddedRP] == nil {
			v.set("embedded-rp", true)
		}
	}
	for f, by := range l.pim {
		if by != nil {
			l.hosts[f] = by
		}
	}
	if l.pim[ipv4] == nil || l.loopback {
		return
	}
	igmp := l.settings.at("igmp")
	// Immediate leave needs the newer version, which serves older hosts too.
	if igmp.get("immediate-leave") == nil {
		igmp.setDefault("version", 2)
	}
	if c.product == ios {
		igmp.setDefault("query-interval", time.Minute)
	}
}

func (c *converter) remarkOnIOS(v *instance) {
	if !slices.ContainsFunc(c.links, func(l *link) bool { return l.vrf == v && l.refusal == "" && l.pim[ipv4] != nil }) {
		return
	}
	where := ""
	if v != c.vrfs[0] {
		where = "in the VRF " + v.name + ", "
	}
	if v.said[routing4] == nil {
		c.remark(`%sPhloem routes multicast although the file has no "ip multicast-routing"`, where)
	}
	if v.said[ssmRange] == nil {
		c.remark(`%s232.0.0.0/8 is source-specific in Phloem, and in IOS only with "ip pim ssm"`, where)
	}
	if v.said[noAutoRP] == nil && v.get("auto-rp") == nil {
		c.remark(`%sIOS learns RPs by Auto-RP unless told not to; if the network has a mapping agent, add "auto-rp: {listen: true}"`, where)
	}
}

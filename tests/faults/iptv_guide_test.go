package faults_test

import "testing"

// The provider's router is Phloem too, and sends only what it is asked for.
func TestTheIPTVGuideWorks(t *testing.T) {
	t.Parallel()
	g := newGuide(t, "iptv.md", "")
	studio, isp, gw, tv := g.machine("provider"), g.machine("isp"), g.machine("gw"), g.machine("tv")
	cable(studio.node, "eth0", isp.node, "studio")
	cable(isp.node, "customer", gw.node, "wan0")
	cable(gw.node, "lan0", tv.node, "eth0")
	studio.ip("address add 203.0.113.9/24 dev eth0")
	isp.ip("address add 203.0.113.1/24 dev studio", "address add 198.51.100.1/24 dev customer")
	gw.ip("address add 198.51.100.20/24 dev wan0", "address add 192.168.1.1/24 dev lan0")
	tv.ip("address add 192.168.1.20/24 dev eth0", "route add default via 192.168.1.1")
	isp.write("/etc/phloem/phloem.yml", "interfaces: [studio, customer]\ngroups: [{range: 239.0.0.0/8, mode: sparse, rp: 203.0.113.1}]\n")
	isp.sh("systemctl enable --now phloem")
	g.follow("Set up the router", "Watch a channel", "A provider that speaks IGMPv2")
}

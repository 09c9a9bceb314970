package importer

import (
	"net/netip"
	"time"
)

func ciscoInterfaceRules() []rule {
	const membership = "ip|ipv6 igmp|mld "
	return []rule{
		on("[ip] vrf forwarding|member $vrf", func(s statement) { s.in.link.vrf = s.scope(); partOfLink(s) }),
		on("ipv6 address @address link-local", func(s statement) { s.in.link.addAddress(netip.PrefixFrom(s.address("address"), 64), s.line) }),
		on("(ipv6 enable | ipv6 address use-link-local-only)", func(s statement) { s.in.link.hasIPv6 = true; partOfLink(s) }),
		on("ip unnumbered $link", late(func(s statement) {
			if address, ok := s.addressOf("link"); ok {
				s.in.link.addAddress(single(address), s.line)
			}
		})),
		on("ip|ipv6 pim|pim6 sparse-mode", enablePIM),
		on("ip pim dense-mode", readDenseInterface),
		on("ip pim sparse-dense-mode", func(s statement) {
			readSparseDenseInterface(s)
			if s.scope().said[noAutoRP] == nil {
				listenToAutoRP(s)
			}
		}),
		on("no ipv6 pim", func(s statement) { s.in.link.noPIM6 = true; partOfLink(s) }),
		on("ip pim query-interval #n [?msec]", func(s statement) {
			s.in.link.settings.set("hello-interval", s.time("n", map[bool]time.Duration{true: time.Millisecond, false: time.Second}[s.has("msec")]), s.line)
		}),
		on("ip|ipv6 pim hello-interval #n", func(s statement) {
			s.in.link.settings.set("hello-interval", s.time("n", map[product]time.Duration{ios: time.Second, nxos: time.Millisecond}[s.product]), s.line)
		}),
		on("ip|ipv6 pim join-prune-interval #n", func(s statement) { s.copySeconds(s.in.link.settings, "join-prune-interval", "n") }),
		on("ip|ipv6 pim (bsr-border | [bsr] border)", readBSRBorder),
		on("ip pim neighbor-filter $list", neighborFilter(accessList)),
		on("ip pim state-refresh origination-interval [#n]", func(s statement) {
			partOfLink(s)
			s.copySeconds(s.scope().at("dense"), "refresh-interval", "n")
		}),
		on("ip|ipv6 pim bfd|bfd-instance", late(func(s statement) { s.enableBFD(s.in.link) })),
		on("bfd interval #tx min_rx #rx multiplier #multiplier", func(s statement) {
			s.in.link.timers, s.ifUnused = new(bfdTimers).read(s), "neither PIM nor BGP uses BFD on this interface"
		}),
		on("bfd template $name", func(s statement) {
			t := s.profile(s.word("name"))
			s.in.link.timers, t.lines, s.ifUnused = t, append(t.lines, s.line), "neither PIM nor BGP uses BFD on this interface"
		}),
		on("no bfd echo", partOfLink),
		on(membership+"query-max-response-time #n", membershipTime("query-response-interval", time.Second)),
		on(membership+"last-member-query-interval #n", membershipTime("last-member-query-interval", time.Millisecond)),
		on(membership+"last-member-query-response-time #n", membershipTime("last-member-query-interval", time.Second)),
		on(membership+"(immediate-leave [group-list $list] | explicit-tracking)", readImmediateLeave),
		on(membership+"access-group $list", late(readReportFilter)),
		on("ip igmp (proxy-service | mroute-proxy $link)", refused(`Phloem's proxy serves every link; give a range the mode proxy, with the provider's link as "upstream"`)),
		on("ip urd [proxy]", func(s statement) {
			s.in.link.settings.set("urd", true, s.line)
			s.scope().at("urd").set("port", 465, s.line)
		}),
		on("ip multicast boundary $list [?filter-autorp | ?in | ?out]", late(func(s statement) {
			if s.addBoundary(accessList, s.direction()); s.has("filter-autorp") {
				s.differs("Phloem passes Auto-RP's messages on whole, with the ranges that the list denies")
			}
		})),
		on("ipv6 multicast boundary scope #scope", readScopeBoundary),
	}
}

// readScopeBoundary stops the groups of a scope and the narrower ones, with each of the flags that are in use.
func readScopeBoundary(s statement) {
	const narrowest, widest = 3, 15
	if s.count("scope") < narrowest || s.count("scope") > widest {
		s.refuse("the scope is not from %d to %d", narrowest, widest)
		return
	}
	var entries []entry
	for _, flags := range []byte{0x00, 0x10, 0x30, 0x70} {
		for scope := byte(narrowest); scope <= byte(s.count("scope")); scope++ {
			entries = append(entries, entry{line: s.line, target: netip.PrefixFrom(netip.AddrFrom16([16]byte{0xff, flags | scope}), 16)})
		}
	}
	s.in.link.boundary.addList(s.line, ipv6, "", append(entries, entry{line: s.line, permit: true, target: ipv6.groups()}))
}

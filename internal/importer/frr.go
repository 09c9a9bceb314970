package importer

import (
	"net/netip"
	"regexp"
	"slices"

	"sync"
	"time"
)

var frrSigns = regexp.MustCompile(`^(frr (version|defaults) |ip(v6)? (forwarding|igmp|mld)$|ip pim$|ip(v6)? pim (rp|drpriority) |router pim6$|exit-vrf$|service integrated-vtysh)`)

func readFRR(c *converter) error {
	c.product = frr
	c.readBlocks(frrGrammar())
	if c.matches(frrAutoRPRelease) > 0 && c.vrfs[0].said[noAutoRP] == nil && c.root.get("auto-rp") == nil {
		c.remark(`this release of FRR learns RPs by Auto-RP unless told not to; if the network has a mapping agent, add "auto-rp: {listen: true}"`)
	}
	return c.finish()
}

var frrAutoRPRelease = regexp.MustCompile(`^frr version (10\.([2-9]|\d\d)|1[1-9])`)

var frrGrammar = sync.OnceValue(func() grammar {
	// FRR 8 has these at the top or in a VRF's block, and FRR 10 without their first words under "router pim".
	inVRF := slices.Concat(frrPIMRules("ip|ipv6 pim "), frrMSDPRules("ip "), routeRules(), []rule{
		on("ip|ipv6 router-id @id", refused(`only BGP has a router ID in Phloem; set "bgp.router-id"`)),
	})
	g := grammar{
		topMode: slices.Concat(inVRF, listRules(), []rule{
			on("frr version *rest", implied),
			on("frr defaults (traditional | ?datacenter)", func(s statement) { s.datacenter, s.implied = s.has("datacenter"), true }),
			on("hostname $name", readHostname),
			on("(ip|ipv6 forwarding | [no] service integrated-vtysh-config)", implied),
			on("no ip|ipv6 forwarding", refused("Phloem switches forwarding on in each family that it routes")),
			on("interface|int $name [vrf $vrf]", openInterface),
			on("vrf $vrf", openVRF),
			on("router (pim | ?pim6) [vrf $vrf]", func(s statement) {
				b := s.open(pimMode)
				if b.vrf, s.implied = s.scope(), true; s.has("pim6") {
					b.family = ipv6
				}
			}),
			on("bfd", func(s statement) { s.open(bfdMode); s.ifUnused = "no session that carries over has a profile of it" }),
		}),
		vrfMode:       inVRF,
		pimMode:       slices.Concat(frrPIMRules(""), frrMSDPRules(""), frrCandidateRules()),
		interfaceMode: slices.Concat(interfaceRules(), frrInterfaceRules()),
		bfdMode: {
			on("profile $name", openProfile),
			on("peer *rest", func(s statement) {
				s.refuse(`Phloem has a session with each neighbour on an interface that has "bfd", and no others`)
				s.open(skippedMode)
			}),
		},
		profileMode: {
			on("(detect-multiplier #multiplier | receive-interval #rx | transmit-interval #tx)", func(s statement) { s.in.timers.read(s) }),
		},
	}
	g.addBGP()
	g[topMode] = append(g[topMode], on("router|route-map|line|key|mpls|segment-routing|l2vpn|pbr-map|nexthop-group|rpki|pseudowire *rest", skipped))
	return g
})

func openVRF(s statement) {
	v := s.scope()
	v.cite(s.line)
	s.open(vrfMode).vrf = v
}

func frrPIMRules(start string) []rule {
	return []rule{
		on(start+"rp @rp [/range | prefix-list $prefixes]", late(readStaticRP)),
		on(start+"rp keep-alive-timer #n", refused(`Phloem has one timer for all sources, "sparse.keepalive"`)),
		on(start+"ssm prefix-list $prefixes", late(readSSMRange)),
		on(start+"dm prefix-list $prefixes", late(func(s statement) {
			for _, p := range s.ranges() {
				s.scope().list("groups").add(newRange(p, "dense"))
			}
			s.scope().said[denseRange] = s.line
		})),
		on(start+"spt-switchover infinity-and-beyond [prefix-list $list]", readNeverSwitch),
		on(start+"register-accept-list $list", registerFilter(prefixList)),
		on(start+"keep-alive-timer #n", func(s statement) { s.copySeconds(s.scope().at("sparse"), "keepalive", "n") }),
		on(start+"register-suppress-time #n", late(func(s statement) {
			for _, v := range s.vrfs { // FRR has one for all
				s.copySeconds(v.at("sparse"), "register-suppression", "n")
			}
		})),
		on(start+"join-prune-interval #n", func(s statement) { s.copySeconds(s.vrfs[0].everyLink, "join-prune-interval", "n") }),
		on(start+"ecmp [?rebalance]", func(s statement) {
			if s.scope().set("ecmp", true, s.line); s.has("rebalance") {
				s.differs("when a neighbour goes, Phloem moves only the trees that it carried")
			}
		}),
		on(start+"send-v6-secondary", implied),
		on(start+"embedded-rp", func(s statement) { s.scope().set("embedded-rp", true, s.line) }),
	}
}

func frrMSDPRules(start string) []rule {
	start += "msdp "
	return []rule{
		on(start+"peer @peer source @source [as $as]", ofMSDPPeer(readMSDPPeer)),
		on(start+"peer @peer password *password", ofMSDPPeer(readPassword)),
		on(start+"peer @peer sa-limit #n", ofMSDPPeer(readSALimit)),
		on(start+"peer @peer sa-filter $list (?in | ?out)", ofMSDPPeer(readSAFilter)),
		on(start+"mesh-group $group member @peer", ofMSDPPeer(readMeshGroup)),
		on(start+"mesh-group $group source @source", readMeshSource),
		on(start+"timers #keepalive #hold [#retry]", readMSDPTimers),
		on(start+"originator-id @address", readOriginator),
		on(start+"shutdown", refused(`Phloem cannot hold MSDP down, so its sessions will start; remove "msdp" to keep them from it`)),
	}
}

func frrCandidateRules() []rule {
	const source = "source (address @address | interface $link | loopback | ?any)"
	const timers = "scope #scope | interval #interval | holdtime #hold"
	return []rule{
		on("bsr candidate-bsr {priority #priority | "+source+"}", late(readCandidateBSR)),
		on("bsr candidate-rp {priority #priority | interval #interval | "+source+"}", late(func(s statement) {
			s.offer(s.scope().offers[s.family()], s.family().membership())
		})),
		on("bsr candidate-rp group /range", func(s statement) {
			s.ifUnused = `no "bsr candidate-rp" line that carries over makes this router a candidate`
			s.scope().offers[s.family()].addPieces("ranges", s.ranges())
		}),
		on("autorp discovery", listenToAutoRP),
		on("no autorp discovery", says(noAutoRP)),
		on("autorp announce @address (/range | group-list $prefixes)", late(readAnnouncement)),
		on("autorp send-rp-discovery ["+source+"]", late(readMappingAgent)),
		on("autorp announce|send-rp-discovery ("+timers+") {"+timers+"}", func(s statement) { s.autoRP() }),
	}
}

func frrInterfaceRules() []rule {
	const tenth = 100 * time.Millisecond
	const onlyJoins = "FRR refuses Joins and reports for these groups, and Phloem also stops their packets in both directions"
	return []rule{
		on("ip|ipv6 pim [sm|ssm]", enablePIM),
		on("ip|ipv6 pim dm", readDenseInterface),
		on("ip|ipv6 pim sm-dm", readSparseDenseInterface),
		on("ip|ipv6 igmp|mld", func(s statement) { s.in.link.hosts[s.family()] = s.line; partOfLink(s) }),
		on("(ip|ipv6 pim bsm|unicast-bsm | multicast [enable])", partOfLink),
		on("no ip|ipv6 pim bsm", readBSRBorder),
		on("ip|ipv6 pim hello #interval [#hold]", func(s statement) {
			s.copySeconds(s.in.link.settings, "hello-interval", "interval")
			if s.has("hold") && s.count("hold") != s.count("interval")*7/2 {
				s.differs("Phloem's hold time is always 3.5 intervals")
			}
		}),
		on("ip|ipv6 pim bfd [profile $profile | #multiplier #rx #tx]", late(func(s statement) { s.enableBFD(s.in.link) })),
		on("ip|ipv6 pim allowed-neighbors prefix-list $list", neighborFilter(prefixList)),
		on("ip|ipv6 igmp|mld query-max-response-time|query-max-response-time-dsec #n", membershipTime("query-response-interval", tenth)),
		on("ip|ipv6 igmp|mld last-member-query-interval #n", membershipTime("last-member-query-interval", tenth)),
		on("ip|ipv6 igmp|mld immediate-leave", readImmediateLeave),
		on("ip|ipv6 igmp|mld access-list $list", late(readReportFilter)),
		on("ip igmp proxy", late(readProxy)),
		on("ip|ipv6 multicast boundary [?oil] $list", late(func(s statement) {
			s.differs(onlyJoins)
			s.addBoundary(map[bool]listKind{true: prefixList, false: accessList}[s.has("oil")], "")
		})),
		on("ip|ipv6 mroute $to @group [@source]", late(readFRRForwarding)),
	}
}

func readBSRBorder(s statement) { s.in.link.settings.set("bsr-border", true, s.line) }

func readFRRForwarding(s statement) {
	to := s.linkByName[s.word("to")]
	if to == nil || !to.hasMulticast() || !s.in.link.hasMulticast() {
		s.refuse("both of its interfaces need PIM")
		return
	}
	route := s.scope().staticRoute(s.device(s.in.link), sourceOf(s.word("source")), single(s.address("group")), s.line)
	route.list("to").add(newScalar(s.device(to), s.line))
	s.differs("in Phloem the group then follows static routes alone, and no Join or report")
}

// sourceOf reads the source of a static route. It is invalid for one that stands for all.
func sourceOf(word string) netip.Prefix {
	if p, ok := parseBlock(word); ok && !p.Addr().IsUnspecified() {
		return p
	}
	return netip.Prefix{}
}

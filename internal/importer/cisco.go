package importer

import (
	"errors"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"
)

var (
	ciscoSigns = regexp.MustCompile(`(?i)^(ip pim ((sparse|dense|sparse-dense)-mode|rp-address )|ip(v6)? multicast-routing|ipv6 (unicast-routing|pim rp-address)|feature pim|ip address [\d.]+ 255\.)`)
	nxosSigns  = regexp.MustCompile(`(?i)^(feature \S+$|vrf (context|member) |version \S+ Bios|ip pim (rp-address \S+ group-list|anycast-rp) |ip address [\d.]+/)`)
	xrSigns    = regexp.MustCompile(`^(multicast-routing$|ipv4 address )`)
)

func (c *converter) isCisco() bool { return c.product == ios || c.product == nxos }

func readCisco(c *converter) error {
	if c.matches(xrSigns) > c.matches(ciscoSigns) {
		return errors.New("this is a configuration of IOS XR, and only those of IOS, IOS XE and NX-OS can be imported")
	}
	if c.product = ios; c.matches(nxosSigns) > 0 {
		c.product = nxos
	}
	c.readBlocks(ciscoGrammar())
	for _, l := range c.links {
		c.addCiscoDefaults(l)
	}
	if c.product == ios {
		for _, v := range c.vrfs {
			c.remarkOnIOS(v)
		}
	}
	err := c.finish()
	c.remarkOnNames()
	return err
}

var ciscoGrammar = sync.OnceValue(func() grammar {
	// NX-OS has a VRF's lines in its block, and IOS names the VRF in each.
	inVRF := slices.Concat(ciscoPIMRules(), ciscoMSDPRules(), routeRules())
	g := grammar{
		topMode: slices.Concat(inVRF, []rule{
			on("hostname|switchname $name", readHostname),
			on("(version *rest | ip routing | ip|ipv6 cef [distributed] | ipv6 unicast-routing | feature pim|pim6|msdp|bgp|bfd)", implied),
			on("interface|int range *rest", func(s statement) {
				s.refuse(`ranges of interfaces are not read; import the output of "show running-config"`)
				s.open(skippedMode)
			}),
			on("interface|int $name [$unit]", openCiscoInterface),
			on("vrf context $vrf", openVRF),
			on("(vrf definition | ip vrf) $vrf", func(s statement) {
				s.refuse(`Phloem does not make VRFs; type "ip link add %s type vrf table N"`, s.word("vrf"))
				s.open(skippedMode)
			}),
			on("ip|ipv6 access-list [standard|extended] $name", func(s statement) { s.open(listMode).enterList(s.listNamed(accessList)) }),
			on("bfd-template single-hop $name", openProfile),
		}, listRules()),
		vrfMode:       inVRF,
		interfaceMode: slices.Concat(interfaceRules(), ciscoInterfaceRules()),
		listMode: {
			on("[sequence] [#seq] (?permit | deny) (*rest sequence #seq | *rest)", func(s statement) { s.addEntry(s.in.list) }),
			on("[sequence] [#seq] remark *rest", refused("Phloem has no lists to describe")),
		},
		profileMode: {
			on("interval (min-tx #tx min-rx #rx | both #tx) [multiplier #multiplier]", func(s statement) {
				if !s.has("rx") {
					s.arguments["rx"] = s.word("tx")
				}
				s.in.timers.read(s)
			}),
		},
	}
	g.addBGP()
	g[topMode] = append(g[topMode], on("(router|route-map|line|key|crypto|class-map|policy-map|control-plane|controller|vlan|vdc|vpc|evpn|track|"+
		"archive|redundancy|call-home|object-group|flow|event|voice|dial-peer|mac | ip dhcp pool | ip sla) *rest", skipped))
	return g
})

func (b *block) enterList(l *list) { b.list, b.family = l, l.family }

func ciscoPIMRules() []rule {
	const (
		pim     = "ip|ipv6 pim [vrf $vrf] "
		groups  = "group-list /range | group-list $list | prefix-list $prefixes"
		address = "(@address | $link)"
	)
	return []rule{
		on("ip multicast-routing [vrf $vrf] [distributed]", says(routing4)),
		on("ipv6 multicast-routing [vrf $vrf]", says(routing6)),
		on("ip multicast [vrf $vrf] multipath *rest", func(s statement) { s.scope().set("ecmp", true, s.line) }),
		on(pim+"bidir-enable", implied),
		on(pim+"rp-address @rp ({?override | ?bidir} | ("+groups+" | $list) {?override | ?bidir})", late(readStaticRP)),
		on(pim+"rp-address @rp route-map *rest", refused(`route maps are not read; give the RP's ranges under "groups"`)),
		on(pim+"anycast-rp @rp @member", readAnycastRP),
		on(pim+"ssm default", says(ssmRange)),
		on(pim+"ssm range *ranges", late(readCiscoSSMRange)),
		on(pim+"spt-threshold infinity [group-list $list]", readNeverSwitch),
		on(pim+"spt-threshold 0", implied),
		on(pim+"accept-register list $list", registerFilter(accessList)),
		on(pim+"(sparse sg-expiry-timer | sg-expiry-timer) #n", func(s statement) { s.copySeconds(s.scope().at("sparse"), "keepalive", "n") }),
		on(pim+"bfd", late(func(s statement) {
			for _, l := range s.links {
				if l.vrf == s.scope() && !l.loopback && l.pim[s.family()] != nil {
					s.enableBFD(l)
				}
			}
		})),
		on("no "+pim+"dm-fallback", implied),
		on("no ipv6 pim [vrf $vrf] rp embedded", says(noEmbeddedRP)),

		on(pim+"([bsr] bsr-candidate $link | bsr candidate bsr @address) [#hash [#priority]] {hash-len #hash | priority #priority | interval #interval | scope #scope}",
			late(readCandidateBSR)),
		on(pim+"([bsr] rp-candidate $link | bsr candidate rp @address) {"+groups+" | interval #interval | priority #priority | ?bidir}", late(readCiscoCandidateRP)),
		on(pim+"bsr (listen forward | forward listen)", implied),

		on(pim+"(autorp [listener] | auto-rp listen|forward [listen|forward])", listenToAutoRP),
		on("no "+pim+"autorp", says(noAutoRP)),
		on(pim+"(send-rp-announce | auto-rp rp-candidate) "+address+" {"+groups+" | scope #scope | interval #interval | ?bidir}", late(readAnnouncement)),
		on(pim+"(send-rp-discovery | auto-rp mapping-agent) $link {scope #scope | interval #interval}", late(readMappingAgent)),
		on(pim+"send-rp-discovery scope *rest", refused("Phloem's mapping agent needs an address; name an interface after send-rp-discovery")),
		// The second wait puts it after the agent's line, wherever that is.
		on(pim+"rp-announce-filter rp-list $rps [group-list $list]", late(late(readAnnouncementFilter))),

		on("ip|ipv6 igmp|mld [vrf $vrf] ssm-map enable", implied),
		on("no ip|ipv6 igmp|mld [vrf $vrf] ssm-map query dns", implied),
		on("ip|ipv6 igmp|mld [vrf $vrf] (ssm-map static $list | ssm-translate /range) @source", late(readSSMMap)),
		on("ip|ipv6 igmp|mld [vrf $vrf] limit|state-limit #n", func(s statement) {
			s.copyCount(s.scope().at("limits"), "memberships", "n")
			s.differs("Phloem's limit counts both families, and the sources that hosts name")
		}),
		on("ip|ipv6 multicast [vrf $vrf] route-limit #n [#threshold]", func(s statement) {
			s.copyCount(s.scope().at("limits"), "groups", "n")
			s.copyCount(s.scope().at("limits"), "sources", "n")
			s.differs("Phloem allows that many groups, and as many pairs of source and group")
		}),
	}
}

func ciscoMSDPRules() []rule {
	const msdp = "ip msdp [vrf $vrf] "
	return []rule{
		on(msdp+"peer @peer {connect-source $link | remote-as $as}", ofMSDPPeer(readMSDPPeer)),
		on(msdp+"default-peer @peer", ofMSDPPeer(func(s statement, peer *node) { peer.set("default", true, s.line) })),
		on(msdp+"mesh-group (@peer $group | $group @peer)", ofMSDPPeer(readMeshGroup)),
		on(msdp+"password [peer] @peer [#type] *password", ofMSDPPeer(readPassword)),
		on(msdp+"sa-limit @peer #n", ofMSDPPeer(readSALimit)),
		on(msdp+"sa-filter (?in | ?out) @peer [list $list]", ofMSDPPeer(readSAFilter)),
		on(msdp+"description @peer *text", ofMSDPPeer(func(s statement, peer *node) { peer.cite(s.line).comment = s.word("text") })),
		on(msdp+"shutdown @peer", late(late(func(s statement) {
			s.msdpPeer().cite(s.line).drop("the peer is shut down")
			s.refuse("the peer is shut down")
		}))),
		on(msdp+"keepalive @peer #keepalive #hold", readMSDPTimers),
		on(msdp+"originator-id $link", late(readOriginator)),
		on(msdp+"cache-sa-state", implied),
	}
}

// readCiscoSSMRange takes the access list of IOS, or the prefixes of NX-OS.
func readCiscoSSMRange(s statement) {
	var pieces []piece
	for word := range strings.FieldsSeq(s.word("ranges")) {
		if p, err := netip.ParsePrefix(word); err == nil {
			pieces = append(pieces, piece{Prefix: p.Masked(), from: []*line{s.line}})
		} else if word == "none" {
			s.refuse("Phloem cannot do without its source-specific range")
		} else {
			s.arguments["list"] = word
			pieces = append(pieces, s.ranges()...)
		}
	}
	s.addSSM(pieces)
}

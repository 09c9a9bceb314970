package importer

import (
	"net/netip"
	"slices"
	"time"
)

// interfaceRules are those that FRR and Cisco have alike.
func interfaceRules() []rule {
	return []rule{
		on("description|desc *text", func(s statement) {
			s.in.link.description = []string{s.word("text")}
			partOfLink(s)
		}),
		on("shutdown|shut", func(s statement) {
			s.in.link.refusal = "the interface is shut down, and Phloem would bring it up"
			partOfLink(s)
		}),
		on("no shutdown|shut|switchport", partOfLink),
		on("no ip|ipv6 address", partOfLink),
		on("ip|ipv6 address|addr|add (/prefix | @address @mask) [secondary] [tag #tag]", readAddress),
		on("ip|ipv6 igmp|mld version #n", membershipCount("version")),
		on("ip|ipv6 igmp|mld robustness|robustness-variable #n", membershipCount("robustness")),
		on("ip|ipv6 igmp|mld last-member-query-count #n", func(s statement) {
			if membershipCount("robustness")(s); s.count("n") != 2 {
				s.differs(`it becomes "robustness", which also counts in the other waits`)
			}
		}),
		on("ip|ipv6 igmp|mld query-interval #n", membershipTime("query-interval", time.Second)),
		on("ip|ipv6 igmp|mld limit|state-limit|max-groups #n", membershipCount("max-groups")),
		on("ip|ipv6 igmp|mld (?join | ?join-group | static-group|static-oif) @group [[source] @source]", readJoin),
		on("ip|ipv6 pim drpriority|dr-priority #n", func(s statement) { s.in.link.settings.set("dr-priority", s.count("n"), s.line) }),
		on("ip|ipv6 pim passive", func(s statement) {
			enablePIM(s)
			s.in.link.settings.set("passive", true, s.line)
		}),
	}
}

func openInterface(s statement) {
	l := s.linkNamed(s.word("name")+s.word("unit"), s.line)
	if l.lines = append(l.lines, s.line); s.has("vrf") {
		l.vrf = s.scope()
	}
	s.open(interfaceMode).link = l
}

// partOfLink is the rule for a line that needs no key, but carries over only with its interface.
func partOfLink(s statement) { s.in.link.lines = append(s.in.link.lines, s.line) }

func enablePIM(s statement) {
	s.in.link.pim[s.family()] = s.line
	partOfLink(s)
}

func readAddress(s statement) {
	if p, ok := s.network(); ok {
		s.in.link.addAddress(p, s.line)
	}
}

func (l *link) addAddress(p netip.Prefix, by *line) {
	l.addresses = append(l.addresses, p)
	l.settings.list("address").add(newScalar(p, by))
}

func (s statement) membership() *node { return s.in.link.settings.at(s.family().membership()) }

func membershipCount(key string) func(statement) {
	return func(s statement) { s.membership().set(key, s.count("n"), s.line) }
}

func membershipTime(key string, unit time.Duration) func(statement) {
	return func(s statement) { s.membership().set(key, s.time("n", unit), s.line) }
}

func readImmediateLeave(s statement) {
	s.membership().set("immediate-leave", true, s.line)
	s.differs("Phloem tracks the hosts and stops a group when its last one leaves, which needs IGMPv3 or MLDv2")
	if s.has("list") {
		s.differs("it does so for every group")
	}
}

func readJoin(s statement) {
	join := newScalar(s.address("group"), s.line)
	if s.has("source") {
		join = newMapping(s.line).set("group", s.address("group")).set("source", s.address("source"))
	}
	s.in.link.settings.list("join").add(join)
	if s.has("join") || s.has("join-group") {
		s.differs("Phloem delivers the group to the link, but sends no report there and does not receive it itself")
	}
}

// addInterfaces lists the links under their VRFs, and those under the default one.
func (c *converter) addInterfaces() {
	for _, l := range c.links {
		if i := slices.IndexFunc(c.vrfs[1:], func(v *instance) bool { return v.name == l.name }); i >= 0 {
			l.vrf, l.loopback = c.vrfs[1+i], true
		}
	}
	for _, l := range c.links {
		c.finishLink(l)
	}
	for _, v := range c.vrfs {
		links := c.linksOf(v)
		if v != c.vrfs[0] && (!slices.ContainsFunc(links, (*link).hasMulticast) || !linuxName.MatchString(v.name)) {
			v.leaveOut(links)
			continue
		}
		for _, l := range links {
			c.list(l, v.node)
		}
		c.finishFamilies(v, links)
		if v != c.vrfs[0] {
			c.root.at("vrfs").put(v.name, v.node)
		}
	}
	if !slices.ContainsFunc(c.links, (*link).hasMulticast) {
		c.remark("no interface in the file has PIM, IGMP or MLD, so the result routes no multicast")
	}
}

// linksOf allows for FRR, which mostly leaves it to the kernel to say which VRF an interface is in.
func (c *converter) linksOf(v *instance) []*link {
	links := slices.DeleteFunc(slices.Clone(c.links), func(l *link) bool { return l.vrf != v })
	v.prune()
	hasSettings := slices.ContainsFunc(v.children, func(n *node) bool { return n.key != "routes" && n.key != "bgp" })
	if c.product != frr || v == c.vrfs[0] || slices.ContainsFunc(links, func(l *link) bool { return !l.loopback }) ||
		!hasSettings && !slices.ContainsFunc(links, (*link).hasMulticast) {
		return links
	}
	c.remark("the file does not say which interfaces are in the VRF %s, so those that may be are listed there too; each runs only in the VRF that Linux has it in", v.name)
	return append(links, slices.DeleteFunc(slices.Clone(c.links), func(l *link) bool { return l.vrf != c.vrfs[0] || l.loopback })...)
}

func (v *instance) leaveOut(links []*link) {
	reason := "no interface of the VRF " + v.name + " routes multicast"
	if !linuxName.MatchString(v.name) {
		reason = "a VRF is a device in Linux, and none can have the name " + v.name + "; rename it in the file"
	}
	v.walk(func(n *node) {
		for _, l := range n.from {
			l.ifUnused = reason
		}
	})
	for _, l := range links {
		l.refusal = reason
		for _, by := range l.lines {
			by.ifUnused = reason
		}
	}
}

func (c *converter) finishLink(l *link) {
	switch {
	case l.refusal != "":
	case l.hasMulticast():
		if l.pim == [2]*line{} {
			l.settings.set("passive", true)
		}
		if !l.loopback {
			l.settings.merge(l.vrf.everyLink).merge(c.vrfs[0].everyLink)
		}
		l.finishNeighbors()
	case len(l.addresses) == 0 && !l.needed:
		l.refusal = "the interface has no multicast and no address"
	case !l.loopback:
		l.close()
		l.lines[0].differs("it has no multicast, so it is listed only for its addresses and routes, with a boundary for all groups; Phloem still queries there")
	}
}

// finishFamilies is about Phloem running all its protocols, in every family that is on, on each interface.
func (c *converter) finishFamilies(v *instance, links []*link) {
	var routes [2]bool
	var noHosts []string
	var lacking [2][]string
	for _, l := range links {
		if !l.hasMulticast() {
			continue
		}
		for _, f := range []family{ipv4, ipv6} {
			routes[f] = routes[f] || l.routes(f)
			if !l.loopback && !l.routes(f) && (f == ipv6 || len(l.own(f)) > 0) {
				lacking[f] = append(lacking[f], l.linux)
			}
		}
		if !l.loopback && l.hosts == [2]*line{} {
			noHosts = append(noHosts, l.linux)
		}
	}
	if routes[ipv6] {
		v.set("ipv6", true)
	}
	// A neighbour with bidirectional ranges would otherwise hold elections with a router that has them as sparse.
	if c.product == frr && slices.ContainsFunc(links, func(l *link) bool { return l.hasMulticast() && l.pim != [2]*line{} }) {
		v.set("old-router", true).get("old-router").comment = "FRR has no bidirectional mode; remove this line to use one"
	}
	v.finishRegisters(routes)
	if len(noHosts) > 0 {
		c.remark("Phloem also serves hosts by IGMP or MLD on %s, where the file has only PIM", inWords(noHosts))
	}
	hasIPv6 := routes[ipv6] || slices.ContainsFunc(links, func(l *link) bool { return l.refusal == "" && len(l.own(ipv6)) > 0 })
	for f, on := range []bool{true, hasIPv6} {
		if on && len(lacking[f]) > 0 {
			c.remark(`Phloem also routes %s multicast on %s; to stop that, add %s to the "boundary" there`,
				[]string{"IPv4", "IPv6"}[f], inWords(lacking[f]), family(f).groups())
		}
	}
}

package importer

import (
	"net/netip"
	"slices"
	"time"
)

// candidate returns the address in which a router stands for a role: "@address", that of "$link",
// or as FRR chooses, the highest of the loopback or of "?any" interface.
func (s statement) candidate() (netip.Addr, bool) {
	switch {
	case s.has("address"):
		return s.address("address"), true
	case s.has("link"):
		return s.addressOf("link")
	}
	var all []netip.Addr
	for _, l := range s.links {
		isLoopback := l.loopback && l.vrf == s.scope() || l.name == s.scope().name
		if isLoopback || s.has("any") && l.vrf == s.scope() {
			all = append(all, l.own(s.family())...)
		}
	}
	if len(all) == 0 {
		s.refuse(`the file has no address that it could choose; add "source address" and one of the router's`)
		return netip.Addr{}, false
	}
	return slices.MaxFunc(all, netip.Addr.Compare), true
}

// copyCount sets a key to an argument, if the statement has that.
func (s statement) copyCount(n *node, key, argument string) {
	if s.has(argument) {
		n.set(key, s.count(argument), s.line)
	}
}

// copySeconds is copyCount for a time.
func (s statement) copySeconds(n *node, key, argument string) {
	if s.has(argument) {
		n.set(key, s.time(argument, time.Second), s.line)
	}
}

func readCandidateBSR(s statement) {
	address, ok := s.candidate()
	if !ok {
		return
	}
	n := s.scope().at("bsr").list("candidate").at(s.family().membership()+s.word("scope")).set("address", address, s.line)
	s.copyCount(n, "priority", "priority")
	s.copyCount(n, "hash-mask-length", "hash")
	s.copyCount(n, "scope", "scope")
	s.copySeconds(n, "interval", "interval")
	if s.product == ios {
		if n.setDefault("priority", 0); s.family() == ipv4 {
			n.setDefault("hash-mask-length", 0)
		}
	}
}

// offer makes a node a candidate RP of the bootstrap router.
func (s statement) offer(n *node, key string) bool {
	address, ok := s.candidate()
	if ok {
		s.scope().at("bsr").list("rp").put(key, n.set("address", address, s.line))
		s.copyCount(n, "priority", "priority")
		s.copySeconds(n, "interval", "interval")
	}
	return ok
}

func readCiscoCandidateRP(s statement) {
	n, pieces := newMapping(s.line), s.ranges()
	if len(pieces) == 0 || !s.offer(n, s.text) {
		return
	}
	if n.addPieces("ranges", pieces); s.has("bidir") {
		n.set("mode", "bidir")
	}
	if s.product == ios && s.family() == ipv4 {
		n.setDefault("priority", 0)
	}
}

// autoRP returns the section, with the timers that the statement has.
func (s statement) autoRP() *node {
	n := s.scope().at("auto-rp")
	s.copyCount(n, "scope", "scope")
	s.copySeconds(n, "interval", "interval")
	if s.has("hold") {
		n.cite(s.line)
		s.differs("Phloem's hold time is always three intervals and a second")
	}
	if s.product == frr {
		n.setDefault("scope", 31)
	}
	return n
}

func listenToAutoRP(s statement) { s.scope().at("auto-rp").set("listen", true, s.line) }

// readAnnouncement keeps the denials of a list, which Auto-RP announces as negative prefixes.
func readAnnouncement(s statement) {
	address, ok := s.candidate()
	all := ipv4.groups()
	entries := []entry{{line: s.line, permit: true, target: all}}
	switch {
	case !ok:
	case s.has("range"):
		entries[0].target = s.prefix("range").Masked()
	case s.has("list"):
		entries, ok = s.findList(accessList, "list")
	case s.has("prefixes"):
		entries, ok = s.findList(prefixList, "prefixes")
	}
	if !ok || len(s.permitted(entries, all)) == 0 {
		return
	}
	rps := s.autoRP().list("rp")
	if old := rps.get(address.String()); old != nil && (old.get("mode") != nil) != s.has("bidir") {
		s.refuse("Phloem announces an RP in one mode, and line %d has the other", old.origin().number)
		return
	}
	n := rps.at(address.String()).set("address", address, s.line)
	if s.has("bidir") {
		n.set("mode", "bidir")
	}
	for _, e := range entries {
		if p, ok := overlap(e.target, all); ok {
			n.list(map[bool]string{true: "ranges", false: "deny"}[e.permit]).add(newScalar(p, e.line, s.line))
		}
	}
}

func readMappingAgent(s statement) {
	if address, ok := s.candidate(); ok {
		s.autoRP().at("agent").set("address", address, s.line)
	}
}

// readAnnouncementFilter follows IOS, which filters only the RPs that the first list permits.
func readAnnouncementFilter(s statement) {
	agent := s.scope().at("auto-rp").get("agent")
	if agent == nil {
		s.refuse("no earlier line makes this router a mapping agent")
		return
	}
	entries, ok := s.findList(accessList, "rps")
	if !ok {
		return
	}
	rps, groups := s.permitted(entries, ipv4.addresses()), s.ranges()
	if len(rps) == 0 || len(groups) == 0 {
		return
	}
	for _, rp := range rps {
		item := newMapping(rp.from...).set("rp", rp.Prefix)
		item.addPieces("ranges", groups)
		agent.list("accept").add(item)
	}
	s.differs("Phloem refuses the RPs that no filter permits, whereas IOS accepts all their ranges")
}

package importer

import (
	"slices"
	"strings"
)

func (s statement) msdpPeer() *node {
	peer := s.scope().at("msdp").list("peers").at(s.address("peer").String())
	if peer.get("address") == nil {
		peer.set("address", s.address("peer"))
	}
	return peer
}

// ofMSDPPeer makes a rule for a line about the peer "@peer".
func ofMSDPPeer(read func(statement, *node)) func(statement) {
	return late(func(s statement) { read(s, s.msdpPeer()) })
}

func readMSDPPeer(s statement, peer *node) {
	source, ok := s.address("source"), true
	if s.has("link") {
		source, ok = s.addressOf("link")
	} else if !s.has("source") {
		_, source = s.linkTo(s.scope(), s.address("peer"))
	}
	if peer.cite(s.line); ok && source.IsValid() {
		peer.set("source", source, s.line)
	}
	if s.has("as") {
		s.differs("Phloem learns a peer's AS from its own BGP alone")
	}
}

func readMeshGroup(s statement, peer *node) { peer.set("mesh-group", s.word("group"), s.line) }
func readSALimit(s statement, peer *node)   { s.copyCount(peer, "sa-limit", "n") }

// readPassword takes "[#type] *password", for MSDP and BGP.
func readPassword(s statement, peer *node) {
	if s.product == frr && s.has("type") || !s.has("password") { // the number is the password, or its start
		s.arguments = arguments{"password": strings.TrimSpace(s.word("type") + " " + s.word("password"))}
	}
	if s.count("type") != 0 {
		s.refuse(`the password is encrypted, and the session will not come up without it; write it in clear as the peer's "password"`)
		return
	}
	peer.set("password", quoted(s.word("password")), s.line)
}

func readSAFilter(s statement, peer *node) {
	var entries []entry
	if s.has("list") {
		var ok bool
		if entries, ok = s.findList(accessList, "list"); !ok {
			return
		}
	}
	if s.product == frr && slices.ContainsFunc(entries, func(e entry) bool { return !e.extended && e.target.Bits() > 0 }) {
		s.differs("an entry with one prefix is taken to be about groups")
	}
	filters := s.scope().saFilters
	if filters[s.address("peer")] == nil {
		filters[s.address("peer")] = newFilter(peer.list("filter"))
	}
	filters[s.address("peer")].addList(s.line, ipv4, s.direction(), entries)
}

func readMSDPTimers(s statement) {
	msdp := s.scope().at("msdp")
	s.copySeconds(msdp, "keepalive", "keepalive")
	s.copySeconds(msdp, "hold-time", "hold")
	if s.has("retry") {
		s.differs("Phloem connects again after 100 ms, and doubles that wait up to 30 s")
	}
	if s.has("peer") {
		s.differs("the timers hold for every peer")
	}
}

func readOriginator(s statement) {
	if address, ok := s.candidate(); ok {
		s.scope().at("msdp").set("originator-id", address, s.line)
	}
}

// readMeshSource gives FRR's mesh group its source, whether its members come before this line or after it.
func readMeshSource(s statement) {
	s.ifUnused = "the mesh group has no members"
	s.scope().meshSources[yamlWord(s.word("group"))] = s
}

func (c *converter) finishMSDP(v *instance) {
	msdp := v.at("msdp")
	peers := msdp.list("peers")
	for _, peer := range slices.Clone(peers.children) {
		if group := peer.get("mesh-group"); group != nil && peer.get("source") == nil {
			if s, ok := v.meshSources[group.text]; ok {
				peer.set("source", s.address("source"), s.line)
			}
		}
		if peer.get("source") == nil {
			peer.drop("Phloem needs this router's address in the session with " + peer.key + ", and the file does not give it")
		}
	}
	if len(peers.children) == 0 {
		msdp.drop("there is no MSDP peer")
		return
	}
	if only := peers.children[0]; c.isCisco() && len(peers.children) == 1 && only.get("mesh-group") == nil {
		only.setDefault("default", true) // Cisco makes no peer-RPF check of its only peer
	}
	if msdp.get("originator-id") == nil {
		c.remark(`Phloem's SAs name the source of their session and not the RP's address; "msdp.originator-id" sets another`)
	}
}

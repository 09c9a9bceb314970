package importer

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A speaker is the BGP router of one VRF.
type speaker struct {
	*node
	vrf    *instance
	opener *line
	peers  []*peer
	byName map[string]*peer
	// everyPeer has the settings that hold unless a peer has its own.
	everyPeer *node
	networks  []ownNetwork
	// connected has the lines that redistribute the interfaces' networks, in each family.
	connected [2]*line
	// explicit is set if a peer has IPv4 only once it is activated, and lenient if it needs no policy.
	explicit, lenient bool
}

type ownNetwork struct {
	netip.Prefix
	by *line
}

func (g grammar) addBGP() {
	g[topMode] = append(g[topMode], on("router bgp $as [vrf $vrf] [as-notation $notation]", openBGP), on("router bgp *rest", skipped))
	settings := append(neighborRules("neighbor $peer "),
		on("neighbor $peer peer-group", func(s statement) { s.peer().isGroup = true }),
		on("neighbor $peer interface [v6only] [peer-group $group | remote-as $as]", readNeighbor),
		on("[bgp] router-id @id", func(s statement) { s.in.speaker.set("router-id", s.address("id"), s.line) }),
		on("timers bgp #keepalive #hold", func(s statement) { readHoldTime(s, s.in.speaker.everyPeer) }),
		on("[?no] bgp default ipv4-unicast", func(s statement) { s.in.speaker.explicit, s.implied = s.has("no"), true }),
		on("[?no] bgp ebgp-requires-policy", func(s statement) { s.in.speaker.lenient, s.implied = s.has("no"), true }),
		on("bgp graceful-restart-disable", func(s statement) { s.in.speaker.set("graceful-restart", false, s.line) }),
		on("([bgp] graceful-restart|log-neighbor-changes | no bgp network import-check | no synchronization|auto-summary)", implied),
		on("[bgp] bestpath as-path multipath-relax", implied),
		on("network (/prefix | @address mask @mask)", func(s statement) {
			if p, ok := s.network(); ok {
				s.in.speaker.networks = append(s.in.speaker.networks, ownNetwork{p.Masked(), s.line})
			}
		}),
		on("redistribute connected", func(s statement) { s.in.speaker.connected[s.in.family] = s.line }),
		on("network|redistribute|aggregate-address *rest", refused(`Phloem announces only plain prefixes; list them under "bgp.networks"`)),
	)
	openers := []rule{
		on("address-family (ipv4 | ?ipv6) [unicast] [vrf $vrf]", openFamily),
		on("address-family *rest", openOtherFamily),
		on("(neighbor $peer | ?template peer $peer)", openPeer),
	}
	g[familyMode] = settings
	g[bgpVRFMode] = slices.Concat(settings, openers)
	g[bgpMode] = append(slices.Clone(g[bgpVRFMode]), on("vrf $vrf", func(s statement) {
		if s.product == nxos {
			s.open(bgpVRFMode).speaker = s.speakerOfVRF()
		} else {
			s.blocks, s.header = s.blocks[:1], nil
			openVRF(s)
		}
	}))
	g[otherFamilyMode] = []rule{on("[no] neighbor|network|redistribute|aggregate-address|maximum-paths|bgp *rest", func(statement) {})}
	g[peerFamilyMode] = neighborRules("")
	g[peerMode] = append(neighborRules(""), on("address-family (ipv4 | ?ipv6) unicast", func(s statement) {
		b := s.open(peerFamilyMode)
		b.family = s.addressFamily()
		s.peer().active[b.family] = active
	}), on("address-family *rest", openOtherFamily))
}

// parseAS also reads the form with a dot (RFC 5396).
func parseAS(word string) (uint64, bool) {
	if high, low, dotted := strings.Cut(word, "."); dotted {
		h, errHigh := strconv.ParseUint(high, 10, 16)
		l, errLow := strconv.ParseUint(low, 10, 16)
		return h<<16 | l, errHigh == nil && errLow == nil
	}
	as, err := strconv.ParseUint(word, 10, 32)
	return as, err == nil
}

func (s statement) speakerOfVRF() *speaker {
	v := s.scope()
	if v.speaker == nil {
		v.speaker = &speaker{node: v.at("bgp"), vrf: v, opener: s.line, byName: map[string]*peer{}, everyPeer: newMapping()}
		v.speaker.lenient, v.speaker.explicit = s.datacenter || s.isCisco(), s.product == nxos
		if outer := s.in.speaker; outer != nil && outer.get("as") != nil {
			v.speaker.put("as", newScalar(outer.get("as").text))
			v.speaker.everyPeer.merge(outer.everyPeer)
		}
	}
	v.speaker.cite(s.line)
	return v.speaker
}

func openBGP(s statement) {
	as, ok := parseAS(s.word("as"))
	if !ok {
		s.refuse("%s is not the number of an autonomous system", s.word("as"))
		s.open(skippedMode)
		return
	}
	s.ifUnused = "no BGP neighbour carries over"
	b := s.speakerOfVRF()
	b.set("as", as, s.line)
	s.open(bgpMode).speaker = b
}

func (s statement) addressFamily() family {
	if s.has("ipv6") {
		return ipv6
	}
	return ipv4
}

func openFamily(s statement) {
	b := s.open(familyMode)
	if b.family = s.addressFamily(); s.has("vrf") {
		b.speaker = s.speakerOfVRF()
	}
	b.speaker.cite(s.line)
}

func openOtherFamily(s statement) {
	s.refuse("Phloem's BGP has only IPv4 and IPv6 unicast")
	s.open(otherFamilyMode)
}

func (c *converter) addBGP(v *instance) {
	b := v.speaker
	if b == nil {
		return
	}
	b.everyPeer.setDefault("hold-time", map[bool]time.Duration{true: 9 * time.Second, false: 3 * time.Minute}[c.datacenter])
	for _, p := range b.peers {
		c.addPeer(b, p)
	}
	if len(b.list("neighbors").children) == 0 {
		b.remove()
		return
	}
	c.addNetworks(b)
	if !b.lenient {
		b.opener.differs(`Phloem exchanges routes with every neighbour, whereas FRR here needs a policy for an external one`)
	}
}

// addNetworks leaves the key out where its default, the interfaces' networks, is what the file asks for.
func (c *converter) addNetworks(b *speaker) {
	var connected []ownNetwork
	onlyConnected := len(b.networks) == 0 && b.connected != [2]*line{}
	for _, l := range c.links {
		for _, p := range l.addresses {
			if l.vrf == b.vrf && l.refusal == "" && !p.Addr().IsLinkLocalUnicast() && !p.Addr().IsLoopback() {
				by := b.connected[familyOf(p.Addr())]
				connected, onlyConnected = append(connected, ownNetwork{p.Masked(), by}), onlyConnected && by != nil
			}
		}
	}
	if onlyConnected {
		b.cite(b.connected[:]...)
		// Then Linux has addresses, and perhaps interfaces, of which the file does not tell.
		if slices.ContainsFunc(c.links, func(l *link) bool { return l.vrf == b.vrf && l.refusal == "" && len(l.addresses) == 0 }) {
			cmp.Or(b.connected[:]...).differs(`Phloem announces only the networks of the interfaces that are listed; "bgp.networks" names others`)
		}
		return
	}
	networks := b.list("networks")
	networks.keepEmpty = true
	for _, n := range b.networks {
		networks.add(newScalar(n.Prefix, n.by))
		if !slices.ContainsFunc(connected, func(own ownNetwork) bool { return own.Prefix == n.Prefix }) {
			n.by.differs("Phloem announces it whether or not it has a route to it")
		}
	}
	for _, by := range b.connected {
		if by != nil {
			by.ifUnused = `the file has no address of this family; list its networks under "bgp.networks"`
		}
	}
	for _, n := range connected {
		if n.by != nil {
			networks.add(newScalar(n.Prefix, n.by))
			n.by.differs("it becomes a list of the networks in this file, which are announced even while their links are down")
		}
	}
}

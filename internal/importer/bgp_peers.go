package importer

import (
	"cmp"
	"net/netip"
	"time"
)

// A peer is a BGP neighbour, or a group or a template of them.
type peer struct {
	// node has the settings, and cites every line about the peer that has no key.
	*node
	name    string
	first   *line
	isGroup bool
	group   *peer
	active  [2]activation
	shut    bool
	bfd     *statement
	zone    string
}

type activation int

const (
	unstated activation = iota
	active
	inactive
)

// peer is namedPeer for a line that carries over whenever the peer does.
func (s statement) peer() *peer {
	p := s.namedPeer()
	p.cite(s.line)
	return p
}

func (b *speaker) peerNamed(name string, by *line) *peer {
	if a, err := netip.ParseAddr(name); err == nil {
		name = a.String()
	}
	if b.byName[name] == nil {
		b.byName[name] = &peer{node: newMapping(), name: name, first: by}
		b.peers = append(b.peers, b.byName[name])
	}
	return b.byName[name]
}

// neighborRules follow "neighbor X", or in NX-OS stand in its block.
func neighborRules(start string) []rule {
	return []rule{
		on(start+"(remote-as $as | peer-group $group | inherit peer $group)", readNeighbor),
		on(start+"description *text", func(s statement) { s.peer().comment = s.word("text") }),
		on(start+"password [#type] *password", func(s statement) { readPassword(s, s.namedPeer().node) }),
		on(start+"timers #keepalive #hold", func(s statement) { readHoldTime(s, s.namedPeer().node) }),
		on(start+"timers connect #n", refused("Phloem connects at once, and then every second or two")),
		on(start+"maximum-prefix #n [#threshold] [restart #minutes]", func(s statement) {
			s.copyCount(s.namedPeer().node, "max-prefixes", "n")
			s.differs("Phloem counts both families together, and takes the peer back after a minute")
		}),
		on("[?no] "+start+"activate", func(s statement) {
			s.peer().active[s.in.family] = map[bool]activation{false: active, true: inactive}[s.has("no")]
		}),
		on(start+"shutdown *rest", func(s statement) { s.peer().shut = true }),
		on(start+"[fall-over] bfd [profile $profile | #multiplier #rx #tx]", func(s statement) {
			s.namedPeer().bfd, s.ifUnused = &s, "Phloem runs BFD by interface, and the file gives none with PIM that has this neighbour on it"
		}),
		on(start+"(next-hop-self | capability extended-nexthop | ebgp-multihop [#ttl])", func(s statement) { s.peer() }),
		on(start+"interface $link", func(s statement) { s.peer().zone = s.word("link") }),
		on(start+"update-source $link", refused(`Phloem reaches a distant neighbour from "bgp.router-id" if that is one of its addresses, or else from its loopback`)),
		on(start+"route-map|prefix-list|filter-list|distribute-list|unsuppress-map *rest", refused(noPolicy)),
		on(start+"route-reflector-client", refused("Phloem reflects no routes, so its internal neighbours need a full mesh")),
	}
}

// namedPeer returns the one that the statement names, or else that of its block.
func (s statement) namedPeer() *peer {
	if s.has("peer") {
		return s.in.speaker.peerNamed(s.word("peer"), s.line)
	}
	return s.in.peer
}

func openPeer(s statement) {
	p := s.peer()
	p.isGroup = p.isGroup || s.has("template")
	s.open(peerMode).peer = p
}

func readNeighbor(s statement) {
	as := s.word("as")
	if number, ok := parseAS(as); ok {
		s.peer().set("as", number, s.line)
	} else if as == "internal" || as == "external" {
		s.peer().set("as", as, s.line)
	} else if as != "" {
		s.refuse(`Phloem needs the neighbour's number, "internal" or "external"`)
		return
	}
	p := s.peer()
	if s.has("group") {
		// NX-OS has its templates outside the VRFs.
		if p.group = s.in.speaker.byName[s.word("group")]; p.group == nil && s.vrfs[0].speaker != nil {
			p.group = s.vrfs[0].speaker.byName[s.word("group")]
		}
		if p.group == nil {
			p.group = s.in.speaker.peerNamed(s.word("group"), s.line)
		}
		p.group.isGroup = true
	}
	if s.product == nxos && s.has("peer") {
		s.open(peerMode).peer = p
	}
}

func readHoldTime(s statement, n *node) {
	s.copySeconds(n, "hold-time", "hold")
	if s.time("keepalive", time.Second) != (s.time("hold", time.Second) / 3).Truncate(time.Second) {
		s.differs("Phloem sends its keepalives at a third of the hold time")
	}
}

func (p *peer) leaveOut(reason string) {
	p.walk(func(n *node) {
		for _, l := range n.from {
			l.ifUnused = reason
		}
	})
}

func (c *converter) addPeer(b *speaker, p *peer) {
	if p.isGroup {
		p.leaveOut("no neighbour that carries over takes this from the group")
		return
	}
	group := cmp.Or(p.group, &peer{node: newMapping()})
	in := func(f family) activation { return cmp.Or(p.active[f], group.active[f]) }
	address, err := netip.ParseAddr(p.name)
	switch {
	case p.shut || group.shut:
		p.leaveOut("the neighbour is shut down")
	case p.get("as") == nil && group.get("as") == nil:
		p.leaveOut("the file does not give the neighbour's AS")
	case in(ipv6) != active && (in(ipv4) == inactive || in(ipv4) == unstated && b.explicit):
		p.leaveOut("the neighbour is active in neither IPv4 nor IPv6 unicast, which are all that Phloem's BGP has")
	case err != nil && (c.isCisco() && c.linkByName[c.linkID(p.name)] == nil || !linuxName.MatchString(c.linkID(p.name))):
		p.leaveOut("Phloem needs a neighbour's own address, or its interface")
	default:
		n := b.list("neighbors").at(p.name).merge(p.node).merge(group.node).merge(b.everyPeer)
		n.comment = cmp.Or(p.comment, group.comment)
		c.placePeer(b, p, n, address, cmp.Or(p.bfd, group.bfd))
	}
}

// placePeer gives a neighbour its address or interface, and that interface BFD.
func (c *converter) placePeer(b *speaker, p *peer, n *node, address netip.Addr, bfd *statement) {
	l, _ := c.linkTo(b.vrf, address)
	if address.IsValid() {
		n.set("address", address, p.first)
	}
	if name := p.zone; !address.IsValid() || name != "" && address.Is6() && address.IsLinkLocalUnicast() {
		l = c.linkNamed(cmp.Or(name, p.name), p.first)
		if l.needed = true; c.product == frr && b.vrf != c.vrfs[0] {
			l.vrf = b.vrf
		}
		n.set("interface", c.device(l), p.first)
	}
	if bfd != nil && l != nil && l.pim != [2]*line{} {
		bfd.enableBFD(l)
		bfd.differs("Phloem runs BFD with every PIM and BGP neighbour on the interface")
	}
}

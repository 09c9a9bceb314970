package importer

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/groupaddr"
)

// A staticRP is one range of one.
type staticRP struct {
	piece
	address netip.Addr
	mode    string
}

func (s statement) rpMode() string {
	if s.has("bidir") {
		return "bidir"
	}
	return "sparse"
}

func readStaticRP(s statement) {
	v := s.scope()
	for _, p := range s.ranges() {
		v.rps = append(v.rps, staticRP{p, s.address("rp"), s.rpMode()})
	}
	if s.has("override") {
		s.differs("in Phloem an RP that is learned for the same or a narrower range wins over this one")
	}
}

// outranks says which of two RPs gets the groups that both cover. IOS takes the higher address, and
// the others the longer prefix as it was written.
func (c *converter) outranks(a, b staticRP) bool {
	if c.product == ios && a.address.Is4() {
		return a.address.Compare(b.address) > 0
	}
	return a.written > b.written
}

// addStaticRPs leaves out each range that would win by its length in Phloem, and did not win before.
func (c *converter) addStaticRPs(v *instance) {
	best := map[netip.Prefix]staticRP{}
	for _, rp := range v.rps {
		if other, ok := best[rp.Prefix]; !ok || c.outranks(rp, other) {
			best[rp.Prefix] = rp
		}
	}
	for _, rp := range v.rps {
		var winner *line
		for bits := rp.Bits(); bits >= 0; bits-- {
			if other, ok := best[netip.PrefixFrom(rp.Addr(), bits).Masked()]; ok && c.outranks(other, rp) {
				winner = other.from[0]
			}
		}
		switch {
		case winner == nil:
			v.list("groups").add(newRange(rp.piece, rp.mode).set("rp", rp.address))
		case winner != rp.from[0]:
			rp.from[0].refuse("the RP of line %d wins %s on the old router, and so keeps it", winner.number, rp.Prefix)
		}
	}
}

func newRange(p piece, mode string) *node {
	return newMapping(p.from...).set("range", p.Prefix).set("mode", mode)
}

func (s statement) addSSM(pieces []piece) {
	v, standard := s.scope(), groupaddr.SSM(s.family().groups().Addr())
	var all []netip.Prefix
	for _, p := range pieces {
		if all = append(all, p.Prefix); slices.ContainsFunc(standard, func(r netip.Prefix) bool { return covers(r, p.Prefix) }) {
			v.cite(p.from...)
		} else {
			v.list("groups").add(newRange(p, "ssm"))
		}
	}
	if slices.ContainsFunc(standard, func(r netip.Prefix) bool { return len(subtract(r, all)) > 0 }) {
		s.differs("all of %s stays source-specific as well", []string{"232.0.0.0/8", "ff3x::/32"}[s.family()])
	}
	v.said[ssmRange] = s.line
}

func readSSMRange(s statement) { s.addSSM(s.ranges()) }

func readSSMMap(s statement) {
	maps := s.scope().list("ssm-map")
	for _, p := range s.ranges() {
		for _, other := range maps.children {
			if r, _ := parseBlock(other.key); r != p.Prefix && r.Overlaps(p.Prefix) && other.origin() != s.line {
				s.differs("it overlaps line %d, and Phloem gives a group only the sources of its longest range", other.origin().number)
			}
		}
		maps.at(p.String()).cite(p.from...).set("range", p.Prefix).list("sources").add(newScalar(s.address("source"), s.line))
	}
}

func readDenseInterface(s statement) {
	enablePIM(s)
	s.scope().said[denseMode] = s.line
	s.differs("in Phloem a group's range decides its mode, on every interface")
}

func readSparseDenseInterface(s statement) {
	enablePIM(s)
	s.differs(`Phloem floods no group for lack of an RP; list those that are to be flooded under "groups" with the mode dense`)
}

// addDenseRange makes those groups dense that have no other range.
func (c *converter) addDenseRange(v *instance) {
	by := v.said[denseMode]
	if by == nil || v.said[denseRange] != nil {
		return
	}
	all := statement{line: by, in: &block{}}.family().groups()
	if slices.ContainsFunc(v.rps, func(rp staticRP) bool { return rp.Prefix == all }) {
		by.differs("every group has an RP, so none is dense")
		return
	}
	v.list("groups").add(newRange(piece{Prefix: all, from: []*line{by}}, "dense"))
}

func readNeverSwitch(s statement) {
	if s.has("list") {
		s.refuse(`Phloem switches for all groups or for none; "sparse: {spt-switch: never}" chooses none`)
		return
	}
	s.scope().at("sparse").set("spt-switch", "never", s.line)
	s.differs("it holds for both families, and also where this router is the RP")
}

func readAnycastRP(s statement) {
	set := s.scope().list("anycast-rp").at(s.address("rp").String()).set("rp", s.address("rp"), s.line)
	set.list("members").add(newScalar(s.address("member"), s.line))
}

func readProxy(s statement) {
	l := s.in.link
	l.hosts[ipv4] = s.line
	s.scope().list("groups").add(newRange(piece{Prefix: ipv4.groups(), from: []*line{s.line}}, "proxy").set("upstream", s.device(l)))
	s.differs("Phloem is a proxy for the groups that no narrower range has, serves no host on this link, and sends the other links' streams to it")
}

// staticRoute returns the one for some packets, which is new and leads nowhere if there was none.
func (v *instance) staticRoute(from string, source, groups netip.Prefix, by *line) *node {
	route := v.list("groups").at(from + " " + source.String() + " " + groups.String()).cite(by)
	route.set("range", groups).set("mode", "static").set("from", from).list("to").keepEmpty = true
	if source.IsSingleIP() {
		route.set("source", source.Addr())
	} else if source.IsValid() {
		route.set("source", source)
	}
	return route
}

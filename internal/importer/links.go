package importer

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

// A link is an interface of the other router.
type link struct {
	// name is the file's, and linux the one to write.
	name, linux string
	loopback    bool
	// lines carry over if the link does. The first is the one that named it.
	lines []*line
	// refusal says why it does not.
	refusal     string
	description []string
	vrf         *instance
	settings    *node
	addresses   []netip.Prefix
	// pim and hosts have the lines that switch on PIM, and IGMP or MLD, in each family.
	pim, hosts [2]*line
	// needed marks a link that a route or a BGP neighbour names.
	needed   bool
	boundary *filter
	timers   *bfdTimers
	// filtered says which families have a list of neighbours, and noNeighbors has the lines of those that permit none.
	filtered    [2]bool
	noNeighbors [2][]*line
	// hasIPv6 and noPIM6 are for IOS, which runs PIM wherever there is IPv6.
	hasIPv6, noPIM6 bool
}

var linuxName = regexp.MustCompile(`^\w[\w.@+-]{0,14}$`)

// linkNamed returns an interface, which is new if the file has not named it before.
func (c *converter) linkNamed(name string, by *line) *link {
	id := c.linkID(name)
	if l := c.linkByName[id]; l != nil {
		return l
	}
	l := &link{name: name, linux: id, loopback: id == "lo", vrf: c.vrfs[0], settings: newMapping(), lines: []*line{by}}
	l.boundary = newFilter(l.settings.list("boundary"))
	if c.isCisco() {
		l.loopback = ciscoLoopback.MatchString(id)
	}
	for old, renamed := range c.renames {
		if c.linkID(old) == id {
			l.linux, l.loopback, c.renamed[old] = renamed, renamed == "lo", true
		}
	}
	if !linuxName.MatchString(strings.TrimSuffix(l.linux, "*")) && l.linux != "*" {
		l.refusal = fmt.Sprintf("%s cannot be the name of an interface here; give it one with --rename OLD=NEW", shorten(l.linux))
	}
	c.links, c.linkByName[id] = append(c.links, l), l
	return l
}

// linkID is the same for every spelling of a name.
func (c *converter) linkID(name string) string {
	if c.isCisco() {
		return ciscoLinuxName(name)
	}
	return name
}

// device returns the link's name in Phloem's configuration. Linux has one loopback for each VRF.
func (c *converter) device(l *link) string {
	switch {
	case !l.loopback:
		return l.linux
	case l.vrf == c.vrfs[0]:
		return "lo"
	}
	return l.vrf.name
}

func (l *link) routes(f family) bool { return l.pim[f] != nil || l.hosts[f] != nil }
func (l *link) hasMulticast() bool   { return l.refusal == "" && (l.routes(ipv4) || l.routes(ipv6)) }

// own returns the link's addresses in a family, but for link-local ones.
func (l *link) own(f family) (all []netip.Addr) {
	for _, p := range l.addresses {
		if familyOf(p.Addr()) == f && !p.Addr().IsLinkLocalUnicast() && !p.Addr().IsLoopback() {
			all = append(all, p.Addr())
		}
	}
	return all
}

// addressOf returns the first address of the interface that an argument names. If there is none, the statement is told.
func (s statement) addressOf(argument string) (netip.Addr, bool) {
	if l := s.linkByName[s.linkID(s.word(argument))]; l != nil && len(l.own(s.family())) > 0 {
		return l.own(s.family())[0], true
	}
	s.refuse("the file gives %s no address, and Phloem needs that in place of the name", s.word(argument))
	return netip.Addr{}, false
}

// linkTo returns the link whose network has an address, and the router's own address there.
func (c *converter) linkTo(v *instance, a netip.Addr) (*link, netip.Addr) {
	for _, l := range c.links {
		if i := slices.IndexFunc(l.addresses, func(p netip.Prefix) bool { return p.Contains(a) }); i >= 0 && l.vrf == v {
			return l, l.addresses[i].Addr()
		}
	}
	return nil, netip.Addr{}
}

// close keeps all multicast off a link that has to be listed.
func (l *link) close() {
	l.settings.set("passive", true)
	l.boundary.remove()
	for _, f := range []family{ipv4, ipv6} {
		l.settings.list("boundary").add(newScalar(f.groups()))
	}
}

// list puts a link under the interfaces of a VRF, or tells its lines why not.
func (c *converter) list(l *link, in *node) {
	if l.refusal != "" {
		for _, by := range l.lines {
			by.ifUnused = l.refusal
		}
		return
	}
	n := in.at("interfaces").at(c.device(l))
	if len(n.from) > 0 && !l.loopback {
		c.fail("line %d: %s would be the second interface called %s; give it another name with --rename", l.lines[0].number, l.name, l.linux)
	}
	n.cite(l.lines...).merge(l.settings)
	n.keepEmpty = true
	about := l.description
	if l.name != c.device(l) {
		about = slices.Insert(about, 0, l.name)
	}
	if n.comment != "" && len(about) > 0 {
		n.comment += "; "
	}
	n.comment += strings.Join(about, ": ")
}

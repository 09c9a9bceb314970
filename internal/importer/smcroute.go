package importer

import (
	"cmp"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/phloem-router/phloem/internal/linkname"
)

var smcrouteSigns = regexp.MustCompile(`^(m(route|group) (from|source|group) |phyint \S+ (enable|disable|mrdisc|ttl-threshold)\b)`)

// A forwarding is an mroute of smcroute's, or an mgroup.
type forwarding struct {
	by             *line
	from           *link
	source, groups netip.Prefix
	to             []*link
}

// smcroute is the state of one such file.
type smcroute struct {
	*converter
	routes, joins []forwarding
	disabled      []*link
}

var smcrouteRules = sync.OnceValue(func() (rules struct{ phyint, forwarding rule }) {
	rules.phyint = on("phyint $name {enable | ?disable | ?mrdisc | ttl-threshold #ttl}", nil)
	rules.forwarding = on("(?mroute | mgroup) {from $from | source $source | group $group} [to *to]", nil)
	return rules
})

func readSmcroute(c *converter) error {
	r := &smcroute{converter: c}
	for _, l := range c.lines {
		if !l.isCommand() {
			continue
		}
		text := withoutComment(l.text)
		if args, ok := smcrouteRules().phyint.match(text); ok {
			r.readPhyint(statement{c, l, args, nil})
		} else if args, ok := smcrouteRules().forwarding.match(text); ok {
			r.readForwarding(statement{c, l, args, nil})
		} else if strings.HasPrefix(text, "include ") {
			l.refuse(`other files are not read; join them all, as in "cat /etc/smcroute.conf /etc/smcroute.d/*.conf | phloem import smcroute -"`)
		} else {
			l.refuse("this is not a phyint, mgroup or mroute as smcroute has them")
		}
	}
	r.addRoutes()
	r.addLinks()
	return c.failure
}

func withoutComment(text string) string {
	text, _, _ = strings.Cut(text, "#")
	return strings.TrimSpace(text)
}

// link turns smcroute's eth+ into a glob.
func (r *smcroute) link(name string, by *line) *link {
	if stem, ok := strings.CutSuffix(name, "+"); ok {
		name = stem + "*"
	}
	return r.linkNamed(name, by)
}

func (r *smcroute) readPhyint(s statement) {
	l := r.link(s.word("name"), s.line)
	l.lines = append(l.lines, s.line)
	if s.has("disable") {
		r.disabled, s.implied = append(r.disabled, l), true
	}
	if s.has("mrdisc") {
		s.differs("Phloem sends no Multicast Router Discovery; a snooping switch knows it by its queries")
	}
	if s.count("ttl") > 1 {
		s.differs(`Phloem has no TTL threshold, and forwards any packet whose TTL is above 1; to keep groups in, use a "boundary"`)
	}
}

func (r *smcroute) readForwarding(s statement) {
	groups, groupsOK := parseBlock(s.word("group"))
	_, sourceOK := parseBlock(s.word("source"))
	switch {
	case !s.has("from") || !s.has("group") || s.has("mroute") != s.has("to"):
		s.refuse(`it needs "from" and "group", and an mroute also "to"`)
	case !groupsOK || s.has("source") && !sourceOK:
		s.refuse("its group or its source is not an address or a prefix")
	default:
		f := forwarding{by: s.line, from: r.link(s.word("from"), s.line), source: sourceOf(s.word("source")), groups: groups}
		for name := range strings.FieldsSeq(s.word("to")) {
			f.to = append(f.to, r.link(name, s.line))
		}
		if s.has("mroute") {
			r.routes = append(r.routes, f)
		} else {
			r.joins = append(r.joins, f)
		}
	}
}

// usable tells a line if an interface that it names is not.
func (r *smcroute) usable(l *link, by *line) bool {
	switch {
	case slices.Contains(r.disabled, l):
		by.refuse("%s is disabled", l.name)
	case l.refusal != "":
		by.refuse("%s", l.refusal)
	default:
		return true
	}
	return false
}

func (r *smcroute) add(f forwarding) *node {
	route := r.vrfs[0].staticRoute(f.from.linux, f.source, f.groups, f.by)
	for _, to := range f.to {
		if r.usable(to, f.by) {
			route.list("to").add(newScalar(to.linux, f.by))
		}
	}
	return route
}

// addRoutes gives each mgroup a route that joins. That route would hide the wider ones for
// its groups, so those are written again for just these groups.
func (r *smcroute) addRoutes() {
	r.routes = slices.DeleteFunc(r.routes, func(f forwarding) bool { return !r.usable(f.from, f.by) })
	for _, f := range r.routes {
		r.add(f)
	}
	for _, join := range r.joins {
		if !r.usable(join.from, join.by) {
			continue
		}
		wider := slices.DeleteFunc(slices.Clone(r.routes), func(f forwarding) bool {
			return !covers(f.groups, join.groups) || f.from != join.from && !linkname.Matches(f.from.linux, join.from.linux)
		})
		slices.SortStableFunc(wider, func(a, b forwarding) int {
			return cmp.Or(cmp.Compare(b.groups.Bits(), a.groups.Bits()), cmp.Compare(b.source.Bits(), a.source.Bits()))
		})
		r.repeat(join, join.source, wider).set("join", true, join.by)
		for _, f := range wider {
			if f.source.IsValid() && takes(join.source, f.source) {
				r.repeat(join, f.source, wider)
			}
		}
	}
}

// takes reports whether a route's source, which may be none, covers another.
func takes(source, other netip.Prefix) bool {
	return !source.IsValid() || other.IsValid() && covers(source, other)
}

// repeat writes a route for an mgroup's groups and a source, which leads where the first of the wider ones would.
func (r *smcroute) repeat(join forwarding, source netip.Prefix, wider []forwarding) *node {
	join.source = source
	if i := slices.IndexFunc(wider, func(f forwarding) bool { return takes(f.source, source) }); i >= 0 {
		for _, f := range wider[i:] {
			if f.from == wider[i].from && f.groups == wider[i].groups && f.source == wider[i].source {
				join.to = append(join.to, f.to...)
			}
		}
	}
	join.to = slices.DeleteFunc(join.to, func(l *link) bool { return slices.Contains(r.disabled, l) })
	return r.add(join)
}

func (r *smcroute) addLinks() {
	for _, l := range r.links {
		if l.settings.set("passive", true); !slices.Contains(r.disabled, l) {
			r.list(l, r.root)
		} else if slices.ContainsFunc(r.links, func(o *link) bool { return o != l && linkname.Matches(o.linux, l.linux) }) {
			l.close()
			r.list(l, r.root)
		}
	}
	r.remark("Phloem sends IGMP and MLD queries on its interfaces, which smcroute does not")
}

package importer

import (
	"net/netip"
	"slices"
)

// A filter is a sequence of Phloem's rules, to which several lists may add: a boundary, or an MSDP peer's filter.
type filter struct {
	*node
	// allowing has the line whose list has left an "allow", for each family and direction. No list can follow that one.
	allowing map[flow]*line
}

type flow struct {
	family    family
	direction string
}

func newFilter(n *node) *filter { return &filter{n, map[flow]*line{}} }

// addList appends rules that deny what a list denies. The direction is "in", "out", or empty for both.
func (f *filter) addList(by *line, fam family, direction string, entries []entry) {
	flows := []flow{{fam, direction}}
	if direction == "" {
		flows = []flow{{fam, "in"}, {fam, "out"}}
	}
	for _, fl := range flows {
		if earlier := f.allowing[fl]; earlier != nil {
			by.refuse("Phloem has one list of rules here, which line %d has filled; join the two lists", earlier.number)
			return
		}
	}
	rules, spare := trimEntries(append(slices.Clone(entries), entry{line: by, target: fam.groups()}), fam.groups())
	if len(rules) == 0 {
		by.implied = true
	}
	f.cite(spare...)
	for _, e := range rules {
		if !e.permit && !e.source.IsValid() && direction == "" {
			f.add(newScalar(e.target, e.line, by))
			continue
		}
		r := newMapping(e.line, by).set("action", map[bool]string{true: "allow", false: "deny"}[e.permit]).set("group", e.target)
		if e.source.IsValid() {
			r.set("source", e.source)
		}
		if direction != "" {
			r.set("direction", direction)
		}
		if f.add(r); e.permit {
			for _, fl := range flows {
				f.allowing[fl] = by
			}
		}
	}
}

// trimEntries narrows entries to groups, and ends them at the first that matches all. The
// permits at the end are spare, since Phloem allows what no rule matches.
func trimEntries(entries []entry, groups netip.Prefix) (rules []entry, spare []*line) {
	for _, e := range entries {
		var ok bool
		if e.target, ok = overlap(e.target, groups); !ok {
			continue
		}
		if e.source.IsValid() && e.source.IsSingleIP() && e.source.Addr().IsUnspecified() {
			e.refuse("it is about joins that name no source, and Phloem's rules judge packets")
			continue
		}
		if rules = append(rules, e); e.target == groups && !e.source.IsValid() {
			break
		}
	}
	for len(rules) > 0 && rules[len(rules)-1].permit {
		rules, spare = rules[:len(rules)-1], append(spare, rules[len(rules)-1].line)
	}
	return rules, spare
}

// direction returns "in" or "out" if the statement has that keyword.
func (s statement) direction() string {
	for _, d := range []string{"in", "out"} {
		if s.has(d) {
			return d
		}
	}
	return ""
}

// addBoundary applies the list that the statement names to its interface.
func (s statement) addBoundary(kind listKind, direction string) {
	if entries, ok := s.findList(kind, "list"); ok {
		s.noteLengths(entries)
		s.in.link.boundary.addList(s.line, s.family(), direction, entries)
	}
}

func readReportFilter(s statement) {
	s.differs("Phloem still takes the reports, and stops the packets that would leave here, also those for routers")
	s.addBoundary(accessList, "out")
}

// addSourceFilter writes the addresses that a list permits under a key, as for neighbours and Registers.
func (s statement) addSourceFilter(n *node, key string, entries []entry) {
	s.noteLengths(entries)
	n.addPieces(key, s.permitted(entries, s.family().addresses()))
}

func neighborFilter(kind listKind) func(statement) {
	return late(func(s statement) {
		entries, ok := s.findList(kind, "list")
		switch l := s.in.link; {
		case !ok:
		case slices.ContainsFunc(entries, func(e entry) bool { return e.permit }):
			s.addSourceFilter(l.settings, "neighbors", entries)
			l.filtered[s.family()] = true
		default:
			l.noNeighbors[s.family()] = []*line{s.line}
			for _, e := range entries {
				l.noNeighbors[s.family()] = append(l.noNeighbors[s.family()], e.line)
			}
			l.filtered[s.family()] = true
		}
	})
}

// finishNeighbors allows for a list of Phloem's refusing all of a family that it does not name.
func (l *link) finishNeighbors() {
	if !l.filtered[ipv4] && !l.filtered[ipv6] {
		return
	}
	allowed := l.settings.list("neighbors")
	for f, all := range []string{"0.0.0.0/0", "fe80::/10"} {
		if !l.filtered[f] && l.pim[f] != nil {
			allowed.add(newScalar(all))
		}
	}
	refusals := slices.Concat(l.noNeighbors[:]...)
	if allowed.cite(refusals...); len(allowed.children) == 0 && len(refusals) > 0 {
		allowed.remove()
		l.settings.set("neighbors", "none", refusals...)
	}
}

func registerFilter(kind listKind) func(statement) {
	return late(func(s statement) {
		entries, ok := s.findList(kind, "list")
		for i, e := range entries {
			if !e.extended {
				continue
			}
			if !covers(e.target, s.family().groups()) {
				s.refuse("line %d of its list names groups, and Phloem accepts Registers by their source alone", e.number)
				return
			}
			if entries[i].target, entries[i].source = e.source, (netip.Prefix{}); !e.source.IsValid() {
				entries[i].target = s.family().addresses()
			}
		}
		if ok {
			s.addSourceFilter(s.scope().at("registers"), "sources", entries)
			s.scope().registerFilters[s.family()] = true
		}
	})
}

// finishRegisters does for the sources of Registers what finishNeighbors does.
func (v *instance) finishRegisters(routes [2]bool) {
	sources := v.at("registers").list("sources")
	for f, filtered := range v.registerFilters {
		if !filtered && routes[f] && len(sources.children) > 0 {
			sources.add(newScalar(family(f).addresses()))
		}
	}
}

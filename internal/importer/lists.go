package importer

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
)

// maxEntries bounds the work on one list, and the prefixes that it can turn into.
const maxEntries = 1000

type listKind string

const (
	accessList listKind = "access list"
	prefixList listKind = "prefix list"
)

type listName struct {
	kind   listKind
	family family
	name   string
}

// A list is an access list or a prefix list. The first entry that matches decides, and what none matches is denied.
type list struct {
	listName
	entries []entry
	// unread is an entry that has no equivalent. Without it the others would mean something else.
	unread *line
	last   int64
}

type entry struct {
	*line
	sequence int64
	permit   bool
	// source is valid in an extended entry that names some. Target is the other prefix, or the only one.
	source, target netip.Prefix
	extended       bool
	// byLength marks an entry that matches no single address, if the length of a prefix counts.
	byLength bool
}

func listRules() []rule {
	return []rule{
		on("ip|ipv6 prefix-list $name [seq #seq] (?permit | deny) (/prefix | any) {ge #ge | le #le}", readPrefixEntry),
		on("[ip|ipv6] access-list $name [seq #seq] (?permit | deny) *rest", func(s statement) { s.addEntry(s.listNamed(accessList)) }),
		on("[ip|ipv6] access-list|prefix-list $name [seq #seq] remark|description *rest", refused("Phloem has no lists to describe")),
		on("ip|ipv6 prefix-list $name *rest", func(s statement) { s.unreadEntry(s.listNamed(prefixList)) }),
	}
}

func (s statement) listNamed(kind listKind) *list {
	name := listName{kind, s.family(), s.word("name")}
	if s.lists[name] == nil {
		s.lists[name] = &list{listName: name}
	}
	s.ifUnused = "no line that carries over uses this entry of the " + string(kind)
	return s.lists[name]
}

func (s statement) unreadEntry(l *list) {
	s.refuse("Phloem matches only prefixes of sources and groups, and this entry is not of that form")
	l.unread = s.line
}

func (s statement) append(l *list, e entry) {
	e.line, e.permit, e.sequence = s.line, s.has("permit"), cmp.Or(s.count("seq"), l.last+5)
	if s.product != frr && !s.has("seq") && l.kind == accessList {
		e.sequence += 5
	}
	l.entries, l.last = append(l.entries, e), max(l.last, e.sequence)
}

func readPrefixEntry(s statement) {
	l := s.listNamed(prefixList)
	e := entry{target: l.family.addresses()}
	if s.has("prefix") {
		e.target = s.prefix("prefix").Masked()
		whole := s.count("le") == int64(e.target.Addr().BitLen()) || s.has("ge") && !s.has("le")
		e.byLength = !whole && !e.target.IsSingleIP()
	}
	s.append(l, e)
}

// addEntry reads what follows "permit" or "deny" in an access list.
func (s statement) addEntry(l *list) {
	words := slices.DeleteFunc(strings.Fields(strings.ToLower(s.word("rest"))), func(w string) bool { return w == "log" || w == "log-input" })
	var e entry
	if len(words) > 0 && slices.Contains([]string{"ip", "ipv6", "igmp"}, words[0]) {
		words, e.extended = words[1:], true
	}
	e.target, words = takePrefix(words, l.family)
	if e.target.IsValid() && (e.extended || l.family == ipv6 && len(words) > 0) {
		if e.extended = true; e.target.Bits() > 0 {
			e.source = e.target
		}
		e.target, words = takePrefix(words, l.family)
	}
	if len(words) > 0 || !e.target.IsValid() {
		s.unreadEntry(l)
		return
	}
	s.append(l, e)
}

// takePrefix reads "any", "host A", "A WILDCARD", "A/N" or "A". The prefix is invalid if the words are none of these.
func takePrefix(words []string, f family) (p netip.Prefix, rest []string) {
	switch {
	case len(words) == 0:
		return p, nil
	case words[0] == "any":
		return f.addresses(), words[1:]
	case words[0] == "host" && len(words) > 1:
		p, _ = parseBlock(words[1])
		return p, words[2:]
	}
	p, _ = parseBlock(words[0])
	if len(words) > 1 && f == ipv4 && !strings.Contains(words[0], "/") {
		wildcard, _ := netip.ParseAddr(words[1])
		if p, ok := withMask(p.Addr(), wildcard, true); ok {
			return p.Masked(), words[2:]
		}
		return netip.Prefix{}, nil
	}
	return p, words[1:]
}

// findList returns the entries, in their order, of the list that an argument names. If it cannot, the statement is told why.
func (s statement) findList(kind listKind, argument string) ([]entry, bool) {
	switch l := s.lists[listName{kind, s.family(), s.word(argument)}]; {
	case l != nil && l.unread != nil:
		s.refuse("its %s cannot be used, because of line %d", kind, l.unread.number)
	case l == nil || len(l.entries) == 0:
		s.refuse("the file has no %s %s; import the whole configuration", kind, s.word(argument))
	case len(l.entries) > maxEntries:
		s.refuse("its %s has more than %d entries", kind, maxEntries)
	default:
		return slices.SortedStableFunc(slices.Values(l.entries), func(a, b entry) int { return cmp.Compare(a.sequence, b.sequence) }), true
	}
	return nil, false
}

// A piece is a prefix that a list permits.
type piece struct {
	netip.Prefix
	// written is the length of its entry's prefix, of which a denial may have left only a part.
	written int
	from    []*line
}

// permitted returns the part of a prefix that a list permits. If that is nothing, the statement is told.
func (s statement) permitted(entries []entry, within netip.Prefix) []piece {
	var pieces []piece
	var holes []netip.Prefix
	var denials []*line
	for _, e := range entries {
		p, ok := overlap(e.target, within)
		switch {
		case e.source.IsValid():
			s.refuse("line %d of its list names a source, which Phloem cannot match here", e.number)
			return nil
		case !ok:
		case !e.permit:
			holes, denials = append(holes, p), append(denials, e.line)
		default:
			for _, part := range subtract(p, holes) {
				pieces = append(pieces, piece{part, p.Bits(), []*line{s.line, e.line}})
			}
		}
		if len(pieces) > maxEntries {
			s.refuse("its list makes more than %d prefixes", maxEntries)
			return nil
		}
	}
	if len(pieces) == 0 {
		s.refuse("its list permits nothing in %s", within)
		return nil
	}
	pieces[0].from = append(pieces[0].from, denials...)
	return pieces
}

// listed is permitted for the list that the statement names as "list".
func (s statement) listed(kind listKind, within netip.Prefix) []piece {
	if entries, ok := s.findList(kind, "list"); ok {
		return s.permitted(entries, within)
	}
	return nil
}

// ranges returns the groups that a statement gives as "/range", "$list" or "$prefixes", or else all.
func (s statement) ranges() []piece {
	all := s.family().groups()
	switch {
	case s.has("range"):
		all = s.prefix("range").Masked()
	case s.has("list"):
		return s.listed(accessList, all)
	case s.has("prefixes"):
		if entries, ok := s.findList(prefixList, "prefixes"); ok {
			return s.permitted(entries, all)
		}
		return nil
	}
	return []piece{{all, all.Bits(), []*line{s.line}}}
}

func (n *node) addPieces(key string, pieces []piece) {
	for _, p := range pieces {
		n.list(key).add(newScalar(p.Prefix, p.from...))
	}
}

// noteLengths is for the uses of a prefix list in which FRR's releases disagree on what an entry matches.
func (s statement) noteLengths(entries []entry) {
	for _, e := range entries {
		if e.byLength {
			e.differs(`for line %d it is taken to match every address in %s, although FRR may not do so without "le %d"`, s.number, e.target, e.target.Addr().BitLen())
		}
	}
}

package importer

import (
	"errors"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var igmpproxySigns = regexp.MustCompile(`^(phyint \S+ .*\b(upstream|downstream|disabled)\b|(quickleave|defaultdown|upstream|downstream)\b|altnet )`)

// A word is one of igmpproxy's, whose statements may run over any number of lines.
type word struct {
	text string
	*line
}

type phyint struct {
	*link
	role string
	// groups has the whitelist and the blacklist in the order of the file. The last that matches decides.
	groups []entry
}

// igmpproxy is the state of one such file.
type igmpproxy struct {
	*converter
	words   []word
	phyints []*phyint
	current *phyint
	// These are the lines of two keywords.
	quickLeave, defaultDown *line
}

func readIgmpproxy(c *converter) error {
	r := &igmpproxy{converter: c}
	for _, l := range c.lines {
		if l.isCommand() {
			for text := range strings.FieldsSeq(withoutComment(l.text)) {
				r.words = append(r.words, word{text, l})
			}
		}
	}
	for len(r.words) > 0 {
		r.readKeyword(r.next())
	}
	if len(r.phyints) == 0 {
		return nil
	}
	if r.defaultDown != nil {
		r.phyints = append(r.phyints, &phyint{link: c.linkNamed("*", r.defaultDown)})
	}
	r.addLinks()
	if len(c.root.list("groups").children) == 0 {
		return errors.New(`no upstream interface carries over, and a proxy needs one; the file should have a line such as "phyint eth0 upstream"`)
	}
	c.remark("Phloem queries with IGMPv3, and serves 232.0.0.0/8 only to hosts that name a source; for older ones, add an \"ssm-map\"")
	c.remark(`Phloem forwards every sender that comes by the upstream interface, and not only its network and any altnet; to refuse some, use a "boundary"`)
	return c.failure
}

func (r *igmpproxy) next() (w word) {
	w, r.words = r.words[0], r.words[1:]
	return w
}

func (r *igmpproxy) readKeyword(w word) {
	keyword, value := strings.ToLower(w.text), word{line: w.line}
	if slices.Contains(strings.Fields("phyint hashtablesize chroot user ratelimit threshold altnet whitelist blacklist"), keyword) {
		if len(r.words) == 0 {
			w.refuse("%s needs a value", keyword)
			return
		}
		value = r.next()
	}
	refuse := func(reason string) { w.refuse("%s", reason); value.refuse("%s", reason) }
	switch keyword {
	case "quickleave":
		r.quickLeave = w.line
	case "defaultdown":
		r.defaultDown = w.line
	case "rescanvif":
		w.implied = true
	case "hashtablesize":
		refuse("Phloem tracks hosts exactly, and has no such table")
	case "chroot", "user":
		refuse("Phloem does not change its root or its user; its systemd unit confines it")
	case "phyint":
		r.current = &phyint{link: r.linkNamed(value.text, w.line)}
		r.current.lines = append(r.current.lines, w.line, value.line)
		if slices.ContainsFunc(r.phyints, func(p *phyint) bool { return p.link == r.current.link }) {
			r.fail("line %d sets up %s a second time; remove one of the two", w.number, value.text)
		}
		r.phyints = append(r.phyints, r.current)
	case "upstream", "downstream", "disabled", "ratelimit", "threshold", "altnet", "whitelist", "blacklist":
		if r.current == nil {
			refuse("it belongs after a phyint")
		} else if reason := r.current.readOption(keyword, w.line, value); reason != "" {
			refuse(reason)
		}
	default:
		refuse("igmpproxy has no keyword " + strconv.Quote(shorten(w.text)))
		for len(r.words) > 0 && r.words[0].line == w.line {
			r.next()
		}
	}
}

// readOption returns the reason if the option does not carry over.
func (p *phyint) readOption(keyword string, by *line, value word) (refusal string) {
	block, isBlock := parseBlock(value.text)
	switch {
	case keyword == "ratelimit" && value.text != "0":
		return `Phloem limits no rate; use "tc"`
	case keyword == "threshold" && value.text != "1":
		return "Phloem has no TTL threshold, and forwards any packet whose TTL is above 1"
	case (keyword == "altnet" || strings.HasSuffix(keyword, "list")) && (!isBlock || !block.Addr().Is4()):
		return strconv.Quote(shorten(value.text)) + " is not an IPv4 network, such as 10.0.0.0/8"
	case keyword == "altnet" && block.Bits() > 0:
		return "Phloem needs no list of senders, as it accepts all"
	case strings.HasSuffix(keyword, "list"):
		p.groups = append(p.groups, entry{line: value.line, permit: keyword == "whitelist", target: block})
		if value.ifUnused = "it has no effect on the groups that the interface serves"; by == value.line {
			return ""
		}
	case value.text == "":
		p.role = keyword
	}
	p.lines = append(p.lines, by)
	if !strings.HasSuffix(keyword, "list") {
		p.lines = append(p.lines, value.line)
	}
	return ""
}

// entries returns the list of groups with the first match deciding. Without a whitelist, the rest is allowed.
func (p *phyint) entries() []entry {
	entries := slices.Clone(p.groups)
	if slices.Reverse(entries); !slices.ContainsFunc(entries, func(e entry) bool { return e.permit }) {
		entries = append(entries, entry{line: p.lines[0], permit: true, target: ipv4.groups()})
	}
	return entries
}

func (r *igmpproxy) addLinks() {
	for _, p := range r.phyints {
		switch {
		case p.role == "disabled" || p.role == "" && r.defaultDown == nil:
			r.addDisabled(p)
			continue
		case p.refusal != "":
		case len(p.groups) > maxEntries:
			p.refusal = "its lists have more than " + strconv.Itoa(maxEntries) + " entries"
		case p.role == "upstream":
			r.addUpstream(p)
		default:
			r.addDownstream(p)
		}
		r.list(p.link, r.root)
	}
}

func (r *igmpproxy) addDisabled(p *phyint) {
	for _, l := range p.lines {
		l.implied = true
	}
	if r.defaultDown != nil && p.refusal == "" {
		p.close()
		r.list(p.link, r.root)
	}
}

// addUpstream leaves out an interface that gets no range, since it would be downstream.
func (r *igmpproxy) addUpstream(p *phyint) {
	groups, ranges := r.root.list("groups"), 0
	for _, piece := range (statement{line: p.lines[0]}).permitted(p.entries(), ipv4.groups()) {
		if other := groups.get(piece.String()); other != nil && other.get("upstream").text != yamlWord(p.linux) {
			piece.from[1].refuse("Phloem fetches a range from one interface, and line %d has %s already", other.origin().number, piece.Prefix)
		} else if !covers(linkLocalGroups, piece.Prefix) {
			groups.put(piece.String(), newRange(piece, "proxy").set("upstream", p.linux)).cite(piece.from...)
			ranges++
		}
	}
	if ranges == 0 {
		p.refusal = "no range is left for this upstream interface"
	}
}

var linkLocalGroups = netip.MustParsePrefix("224.0.0.0/24")

func (r *igmpproxy) addDownstream(p *phyint) {
	p.settings.set("passive", true)
	if r.quickLeave != nil {
		p.settings.at("igmp").set("immediate-leave", true, r.quickLeave)
	}
	p.boundary.add(newMapping().set("action", "deny").set("direction", "in")).comment = "as in igmpproxy, senders here are not forwarded"
	p.boundary.addList(p.lines[0], ipv4, "", p.entries())
}

package importer

import (
	"regexp"
	"slices"
	"strings"
)

// A mode is a kind of block, such as an interface's. FRR and Cisco both build their files of these.
type mode int

const (
	topMode mode = iota
	skippedMode
	interfaceMode
	vrfMode
	pimMode
	listMode
	bfdMode
	profileMode
	bgpMode
	bgpVRFMode
	familyMode
	otherFamilyMode
	peerMode
	peerFamilyMode
)

// A grammar has the rules of each mode. The first that matches a line reads it.
type grammar map[mode][]rule

// A block is an open one, with what its lines apply to.
type block struct {
	mode   mode
	opener *line
	// indented is set once a line of the block has stood to the right of its opener.
	indented bool
	vrf      *instance
	family   family
	link     *link
	list     *list
	timers   *bfdTimers
	speaker  *speaker
	peer     *peer
}

// A statement is a line that a rule has matched.
type statement struct {
	*converter
	*line
	arguments
	in *block
}

// open starts a block, which inherits from the one that the statement is in.
func (s statement) open(m mode) *block {
	b := *s.in
	b.mode, b.opener, b.indented = m, s.line, false
	s.blocks = append(s.blocks, &b)
	return &b
}

// scope returns the VRF that the statement names, or else that of its block.
func (s statement) scope() *instance {
	if s.has("vrf") {
		return s.vrfNamed(s.word("vrf"))
	}
	if s.in.link != nil {
		return s.in.link.vrf
	}
	return s.in.vrf
}

// family goes by the statement's first word, or else by its block.
func (s statement) family() family {
	if strings.HasPrefix(strings.TrimPrefix(strings.ToLower(s.text), "no "), "ipv6 ") {
		return ipv6
	}
	return s.in.family
}

// late makes a rule wait for the end of the file, since a line may name a list or an interface that comes after it.
func late(read func(statement)) func(statement) {
	return func(s statement) { s.waiting = append(s.waiting, func() { read(s) }) }
}

// implied is the rule for a line that asks for what Phloem does anyway.
func implied(s statement) { s.implied = true }

func refused(reason string) func(statement) {
	return func(s statement) { s.refuse("%s", reason) }
}

// skipped is the rule for a line that opens a block of which nothing carries over.
func skipped(s statement) {
	s.refuse("%s", whyUnknown(s.text, topMode))
	s.open(skippedMode)
}

// readBlocks reads a file as the products do: a line that its block does not know ends that
// block, if one around it does. So a file needs no indentation.
func (c *converter) readBlocks(g grammar) {
	c.blocks = []*block{{vrf: c.vrfs[0]}}
	for _, l := range c.lines {
		if l.isCommand() && !c.endBlock(l) {
			c.readCommand(g, l)
		}
	}
	for ; len(c.waiting) > 0; c.waiting = c.waiting[1:] { // a rule may choose to wait again
		c.waiting[0]()
	}
}

func (b *block) skips(l *line) bool { return b.mode == skippedMode && l.indent > b.opener.indent }

func (c *converter) endBlock(l *line) bool {
	depth := len(c.blocks)
	switch inner, word := c.blocks[depth-1], strings.ToLower(l.text); {
	case word == "end", word == "exit-vrf":
		depth = 1
	case word == "exit-address-family" && (inner.mode == familyMode || inner.mode == otherFamilyMode),
		(word == "exit" || word == "quit") && !inner.skips(l):
		depth--
	case word != "exit" && word != "quit" && (!strings.HasPrefix(word, "exit-") || strings.Contains(word, " ")):
		return false
	}
	c.blocks, l.empty = c.blocks[:max(1, depth)], true
	return true
}

func (c *converter) readCommand(g grammar, l *line) {
	open := c.blocks
	if inner := open[len(open)-1]; inner.skips(l) {
		inner.admit(l)
		return
	}
	// These blocks are still open if the indentation is to be believed.
	depth := len(open)
	for depth > 1 && open[depth-1].indented && l.indent <= open[depth-1].opener.indent {
		depth--
	}
	candidates := slices.Clone(open)
	if c.product != frr { // which pays indentation no heed
		candidates = slices.Concat(open[depth:], open[:depth])
	}
	for _, b := range slices.Backward(candidates) {
		for _, r := range g[b.mode] {
			if args, ok := r.match(l.text); ok {
				c.blocks = open[:slices.Index(open, b)+1]
				b.admit(l)
				r.read(statement{c, l, args, b})
				return
			}
		}
	}
	c.blocks = open[:depth]
	b := open[depth-1]
	if b.admit(l); b.mode != otherFamilyMode {
		l.refuse("%s", whyUnknown(l.text, b.mode))
	}
}

func (b *block) admit(l *line) {
	l.header = b.opener
	b.indented = b.indented || b.opener != nil && l.indent > b.opener.indent
}

const noPolicy = "Phloem's BGP has no policy, so it accepts and passes on every route"

var unknownLines = []struct {
	pattern *regexp.Regexp
	reason  string
}{
	{regexp.MustCompile(`(?i)\b(ospf\w*|isis|rip|ripng|eigrp|babel|openfabric)\b`), "Phloem does not run this routing protocol; keep FRR beside it, and it follows the kernel's routes"},
	{regexp.MustCompile(`(?i)\bsnooping\b`), "snooping is the work of a switch or a Linux bridge"},
	{regexp.MustCompile(`(?i)^no ip(v6)? (pim|igmp|mld|msdp|multicast|m?route)\b`), "the import does not undo an earlier line; remove both, if there is one"},
	{regexp.MustCompile(`(?i)^(ip(v6)? )?(pim|igmp|mld|msdp|multicast|mroute|autorp|bsr|rp)\b`), "Phloem has no such multicast setting, or the line is mistyped"},
	{regexp.MustCompile(`(?i)^ip(v6)? (route|address) `), "Phloem has no such form of it, or the line is mistyped"},
	{regexp.MustCompile(`(?i)^ip(v6)? (access-group|traffic-filter)\b`), `Phloem is no firewall; to stop multicast, give the interface a "boundary"`},
	{regexp.MustCompile(`(?i)^route-map\b`), "Phloem has no route maps"},
	{regexp.MustCompile(`(?i)^(encapsulation|mtu|tunnel|channel-group|switchport|vlan)\b`), `Phloem does not make or tune links; use "ip link"`},
	{regexp.MustCompile(`(?i)^(log|logging|debug)\b`), `Phloem logs to standard error, as "phloem run --log-level" says`},
}

func whyUnknown(text string, m mode) string {
	for _, u := range unknownLines {
		if u.pattern.MatchString(text) {
			return u.reason
		}
	}
	inMode := map[mode]string{pimMode: "PIM", bfdMode: "BFD", profileMode: "BFD", bgpMode: "BGP", bgpVRFMode: "BGP", familyMode: "BGP", peerMode: "BGP", peerFamilyMode: "BGP"}
	return "Phloem has no such " + strings.TrimSpace(inMode[m]+" setting")
}

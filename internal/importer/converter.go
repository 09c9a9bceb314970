package importer

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/vrf"
)

// A product is one whose files are made of blocks. They differ in their defaults.
type product int

const (
	frr product = iota + 1
	ios
	nxos
)

// A converter holds one import.
type converter struct {
	lines    []*line
	product  product
	root     *node
	hostname string
	remarks  []string
	// failure is a reason to import nothing.
	failure error

	renames map[string]string
	renamed map[string]bool

	blocks  []*block
	waiting []func()
	// vrfs starts with the default one.
	vrfs       []*instance
	links      []*link
	linkByName map[string]*link
	lists      map[listName]*list
	profiles   map[string]*bfdTimers
	// datacenter is FRR's profile of defaults by that name.
	datacenter bool
}

// An instance is the multicast router of one VRF.
type instance struct {
	name string
	*node
	// everyLink has the settings that the file gives once, and Phloem takes on each interface.
	everyLink *node
	rps       []staticRP
	// offers are FRR's candidacies as RP, which take several lines.
	offers  [2]*node
	speaker *speaker
	// registerFilters says which families have a list of the sources that may register.
	registerFilters [2]bool
	saFilters       map[netip.Addr]*filter
	meshSources     map[string]statement
	// said has the last line on each subject that matters at the end of the file.
	said map[subject]*line
}

type subject int

const (
	ssmRange subject = iota
	denseRange
	denseMode
	routing4
	routing6
	noEmbeddedRP
	noAutoRP
)

func newConverter(lines []*line, renames map[string]string) *converter {
	c := &converter{
		lines: lines, renames: renames, renamed: map[string]bool{}, linkByName: map[string]*link{},
		lists: map[listName]*list{}, profiles: map[string]*bfdTimers{},
	}
	c.root = c.vrfNamed(vrf.Default).node
	return c
}

func (c *converter) vrfNamed(name string) *instance {
	i := slices.IndexFunc(c.vrfs, func(v *instance) bool { return v.name == name })
	if i < 0 {
		i = len(c.vrfs)
		c.vrfs = append(c.vrfs, &instance{
			name: name, node: newMapping(), everyLink: newMapping(), offers: [2]*node{newMapping(), newMapping()}, said: map[subject]*line{},
			saFilters: map[netip.Addr]*filter{}, meshSources: map[string]statement{},
		})
	}
	return c.vrfs[i]
}

// says is the rule for a line that only bears on what the end of the file decides.
func says(what subject) func(statement) {
	return func(s statement) { s.scope().said[what] = s.line; s.scope().cite(s.line) }
}

// remark notes a difference that belongs to no one line.
func (c *converter) remark(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(c.remarks, text) {
		c.remarks = append(c.remarks, text)
	}
}

func (c *converter) fail(format string, args ...any) {
	if c.failure == nil {
		c.failure = fmt.Errorf(format, args...)
	}
}

// matches returns how many commands match a pattern.
func (c *converter) matches(pattern *regexp.Regexp) (n int) {
	for _, l := range c.lines {
		if l.isCommand() && pattern.MatchString(l.text) {
			n++
		}
	}
	return n
}

func readHostname(s statement) {
	if name := s.word("name"); s.hostname != "" && s.hostname != name {
		s.fail("line %d names the router %s, after %s; import one router at a time", s.number, name, s.hostname)
	}
	s.hostname, s.implied = s.word("name"), true
}

// finish turns what the blocks have said into each VRF's configuration.
func (c *converter) finish() error {
	for _, v := range c.vrfs {
		c.addStaticRPs(v)
		c.addDenseRange(v)
		c.finishMSDP(v)
		c.addBGP(v)
	}
	c.addInterfaces()
	return c.failure
}

// inWords joins some names for a sentence.
func inWords(names []string) string {
	const most = 8
	if len(names) > most {
		names = append(slices.Clone(names[:most]), fmt.Sprint(len(names)-most, " more"))
	}
	if last := len(names) - 1; last > 0 {
		return strings.Join(names[:last], ", ") + " and " + names[last]
	}
	return strings.Join(names, "")
}

type family int

const (
	ipv4 family = iota
	ipv6
)

func familyOf(a netip.Addr) family {
	if a.Is6() {
		return ipv6
	}
	return ipv4
}

func (f family) addresses() netip.Prefix {
	return netip.PrefixFrom([]netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()}[f], 0)
}

func (f family) groups() netip.Prefix { return groupaddr.All(f.addresses().Addr()) }

// membership returns the key of the family's membership protocol.
func (f family) membership() string { return []string{"igmp", "mld"}[f] }

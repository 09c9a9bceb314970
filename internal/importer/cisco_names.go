package importer

import (
	"regexp"
	"strings"
)

// ciscoTypes has the short form of each type of interface. An abbreviation stands for the first that it fits.
var ciscoTypes = [][2]string{
	{"ethernet", "eth"}, {"fastethernet", "fa"}, {"gigabitethernet", "gi"}, {"tengigabitethernet", "te"}, {"tengige", "te"},
	{"twogigabitethernet", "tw"}, {"twentyfivegige", "twe"}, {"fivegigabitethernet", "fi"}, {"fortygigabitethernet", "fo"},
	{"hundredgige", "hu"}, {"hundredgigabitethernet", "hu"}, {"appgigabitethernet", "ap"}, {"loopback", "lo"}, {"port-channel", "po"},
	{"serial", "se"}, {"tunnel", "tu"}, {"vlan", "vlan"}, {"virtual-template", "vt"}, {"multilink", "mu"}, {"dialer", "di"},
}

var (
	ciscoName     = regexp.MustCompile(`^([a-z][a-z-]*)(\d[\d/.:]*)$`)
	ciscoLoopback = regexp.MustCompile(`^lo\d+$`)
	ciscoUnit     = regexp.MustCompile(`^\d[\d/.:]*$`)
)

// ciscoLinuxName makes gi0-1.100 of GigabitEthernet0/1.100 or of Gi0/1.100, since Linux allows 15 bytes and no slash.
func ciscoLinuxName(name string) string {
	m := ciscoName.FindStringSubmatch(strings.ToLower(strings.ReplaceAll(name, " ", "")))
	if m == nil {
		return name
	}
	for _, t := range ciscoTypes {
		if strings.HasPrefix(t[0], m[1]) {
			m[1] = t[1]
			break
		}
	}
	return m[1] + strings.NewReplacer("/", "-", ":", "_").Replace(m[2])
}

// openCiscoInterface allows for a space before the number, and for a word such as "point-to-point" after it.
func openCiscoInterface(s statement) {
	if !ciscoUnit.MatchString(s.word("unit")) {
		delete(s.arguments, "unit")
	}
	openInterface(s)
}

func (c *converter) remarkOnNames() {
	var guesses []string
	for _, l := range c.links {
		if l.refusal == "" && !l.loopback && !c.isRenamed(l) && l.linux != l.name {
			guesses = append(guesses, l.name+" is "+l.linux)
		}
	}
	if len(guesses) > 0 {
		c.remark("%s; give this machine's names with --rename OLD=NEW", inWords(guesses))
	}
}

func (c *converter) isRenamed(l *link) bool {
	for old := range c.renamed {
		if c.linkID(old) == c.linkID(l.name) {
			return true
		}
	}
	return false
}

package frr

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

// The daemons that the runner knows by name.
const (
	// Mgmtd configures the others from FRR 9 on. Earlier builds lack it.
	Mgmtd = "mgmtd"
	Zebra = "zebra"
	BGPD  = "bgpd"
	OSPFD = "ospfd"
	PIMD  = "pimd"
	PIM6D = "pim6d"
	bfdd  = "bfdd"
)

// triggers gives each daemon, in the order of starting, with the beginnings of the lines that
// call for it. vtysh drops such a line without a word if the daemon is not running. Each daemon
// takes seconds to start in a guest, so a node goes without those that it does not use.
//
// images/frr/start-frr has the same table, and a test compares the two.
var triggers = []struct{ daemon, lines string }{
	{Mgmtd, ""},
	{Zebra, ""},
	{"staticd", "ip route|ipv6 route|ip mroute"},
	{bfdd, "bfd|(ip|ipv6|neighbor|isis) .* bfd|isis bfd"},
	{BGPD, "router bgp"},
	{OSPFD, "router ospf|ip ospf"},
	{"ospf6d", "router ospf6|ipv6 ospf6"},
	{"isisd", "router isis|ip router isis|ipv6 router isis"},
	{"fabricd", "router openfabric|ip router openfabric|ipv6 router openfabric"},
	{"ripd", "router rip"},
	{"ripngd", "router ripng"},
	{"eigrpd", "router eigrp"},
	{"babeld", "router babel"},
	{"ldpd", "mpls ldp"},
	{"nhrpd", "nhrp|ip nhrp|ipv6 nhrp"},
	{"pbrd", "pbr-map"},
	{"vrrpd", "vrrp"},
	{"pathd", "traffic-eng"},
	{"sharpd", "sharp"},
	{PIMD, "router pim|ip pim|ip igmp|ip msdp"},
	{PIM6D, "router pim6|ipv6 pim|ipv6 mld"},
}

// Daemons lists all that a node can run, in the order of starting.
func Daemons() (names []string) {
	for _, t := range triggers {
		names = append(names, t.daemon)
	}
	return names
}

// A Config is what a node's files ask of FRR.
type Config struct {
	// Text is for vtysh to load, and Name is what messages call it.
	Text []byte
	Name string
	// Daemons is in the order of starting.
	Daemons []string
	// Unlisted holds those of the Daemons that FRR's own image may not start, as nothing names them.
	Unlisted []string
}

// NewConfig finds the daemons that a configuration calls for, and adds those named.
func NewConfig(name string, text []byte, named ...string) *Config {
	c := &Config{Text: text, Name: name}
	for _, t := range triggers {
		lines := `(?m)^[ \t]*(` + strings.ReplaceAll(t.lines, " ", `[ \t]+`) + `)([ \t]|$)`
		switch {
		case t.lines == "" || slices.Contains(named, t.daemon):
			c.Daemons = append(c.Daemons, t.daemon)
		case regexp.MustCompile(lines).Match(text):
			c.Daemons, c.Unlisted = append(c.Daemons, t.daemon), append(c.Unlisted, t.daemon)
		}
	}
	return c
}

// Runs reports whether the node runs a daemon. It is false of a nil Config.
func (c *Config) Runs(daemon string) bool { return c != nil && slices.Contains(c.Daemons, daemon) }

// RunsPIM reports whether the node routes multicast in either family.
func (c *Config) RunsPIM() bool { return c.Runs(PIMD) || c.Runs(PIM6D) }

// PIMOf returns the daemon that routes an address's family.
func PIMOf(address netip.Addr) string {
	if address.Is6() {
		return PIM6D
	}
	return PIMD
}

var daemonSwitch = regexp.MustCompile(`^\s*(\w+)=["']?(\w*)["']?\s*(#.*)?$`)

// ReadDaemons returns those that a "daemons" file turns on, and those that it turns off. The file
// is a shell script, whose other lines are passed over.
func ReadDaemons(name string, text []byte) (on, off []string, err error) {
	values := map[string]string{}
	for number, line := range strings.Split(string(text), "\n") {
		found := daemonSwitch.FindStringSubmatch(line)
		if found == nil || !slices.Contains(Daemons(), found[1]) {
			continue
		}
		if values[found[1]] = strings.ToLower(found[2]); !slices.Contains([]string{"yes", "no", "1", "0", ""}, values[found[1]]) {
			return nil, nil, fmt.Errorf("%s:%d: %s is %q; use yes or no", name, number+1, found[1], found[2])
		}
	}
	for _, daemon := range Daemons() {
		if values[daemon] == "yes" || values[daemon] == "1" {
			on = append(on, daemon)
		} else if !slices.Contains([]string{Mgmtd, Zebra, "staticd"}, daemon) { // which FRR starts regardless
			off = append(off, daemon)
		}
	}
	return on, off, nil
}

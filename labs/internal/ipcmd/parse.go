// Package ipcmd reads and carries out the few "ip" and "ethtool" commands that
// labs need. It speaks to the kernel itself: neither program need be installed,
// and no text from a lab's files is ever run.
package ipcmd

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
)

// A Verb is what a Command does.
type Verb string

// The verbs, as the programs spell them.
const (
	AddAddress    Verb = "address add"
	DeleteAddress Verb = "address del"
	AddRoute      Verb = "route add"
	ReplaceRoute  Verb = "route replace"
	DeleteRoute   Verb = "route del"
	AddBridge     Verb = "link add"
	SetLink       Verb = "link set"
	SetOffload    Verb = "-K"
)

// The MTUs that a link may have.
const (
	MinMTU = 68
	MaxMTU = 65535
)

// A Command is one line. Fields that the line does not give are zero.
type Command struct {
	Verb   Verb
	Device string
	// Prefix is the address or the route's destination.
	Prefix netip.Prefix
	Via    netip.Addr
	Metric int
	// State is "up" or "down".
	State      string
	Master     string
	MTU        int
	NoSnooping bool
	// Offload leaves the checksums of packets sent to the device.
	Offload bool

	text string
}

// String returns the line with single spaces between its words.
func (c Command) String() string { return c.text }

var deviceName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,14}$`)

// CheckDevice refuses what cannot be the name of an interface.
func CheckDevice(name string) error {
	if !deviceName.MatchString(name) {
		return fmt.Errorf("%s is not an interface name; use up to 15 letters, digits, - and _", yamlfile.Quote(name))
	}
	// Each interface has a folder beside these two in /proc/sys/net/ipv4/conf.
	if name == "all" || name == "default" {
		return fmt.Errorf("%q is a name that Linux gives to no interface; choose another", name)
	}
	return nil
}

// Parse reads one line.
func Parse(line string) (Command, error) {
	p := parser{words: strings.Fields(line)}
	p.text = strings.Join(p.words, " ")
	switch program := p.next("a command"); program {
	case "ip":
		p.ip()
	case "ethtool":
		p.ethtool()
	default:
		p.fail(fmt.Errorf(`%s is not supported; a lab can hold only "ip address", "ip route", "ip link" and "ethtool -K" commands`,
			yamlfile.Quote(program)))
	}
	if p.err != nil {
		return Command{}, p.err
	}
	return p.Command, nil
}

// A parser keeps the first mistake, and has no more words after it.
type parser struct {
	Command
	words []string
	err   error
}

func (p *parser) fail(err error) {
	if p.err == nil && err != nil {
		p.err, p.words = err, nil
	}
}

func (p *parser) more() bool { return len(p.words) > 0 }

func (p *parser) next(what string) string {
	if !p.more() {
		p.fail(fmt.Errorf("the command ends where it needs %s", what))
		return ""
	}
	word := p.words[0]
	p.words = p.words[1:]
	return word
}

var spellings = map[string]string{
	"a": "address", "addr": "address", "r": "route", "ro": "route", "l": "link", "delete": "del",
}

func (p *parser) keyword(known ...string) string {
	choices := strings.Join(known, ", ")
	word := p.next("one of: " + choices)
	if slices.Contains(known, spellings[word]) {
		return spellings[word]
	}
	if !slices.Contains(known, word) {
		p.fail(fmt.Errorf("%s is not supported here; use one of: %s", yamlfile.Quote(word), choices))
		return ""
	}
	return word
}

// skip passes over a word that ip allows to be left out.
func (p *parser) skip(word string) {
	if p.more() && p.words[0] == word {
		p.words = p.words[1:]
	}
}

func (p *parser) device() string {
	name := p.next("an interface")
	p.fail(CheckDevice(name))
	return name
}

func (p *parser) number(what string, lowest, highest int) int {
	word := p.next(what)
	n, err := strconv.Atoi(word)
	// ip would read a leading zero as octal.
	if err != nil || n < lowest || n > highest || strconv.Itoa(n) != word {
		p.fail(fmt.Errorf("%s is not %s; use %d to %d", yamlfile.Quote(word), what, lowest, highest))
	}
	return n
}

// prefix takes a bare address for a /32, as ip does.
func (p *parser) prefix() netip.Prefix {
	word := p.next("an address")
	text := word
	if !strings.Contains(text, "/") {
		text += "/32"
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil || !prefix.Addr().Is4() {
		p.fail(fmt.Errorf("%s is not an IPv4 address with its length, such as 10.1.0.0/24", yamlfile.Quote(word)))
	}
	return prefix
}

func (p *parser) ip() {
	p.skip("-4")
	switch p.keyword("address", "route", "link") {
	case "address":
		p.address()
	case "route":
		p.route()
	case "link":
		p.link()
	}
}

func (p *parser) ethtool() {
	p.Verb = Verb(p.keyword(string(SetOffload)))
	p.Device = p.device()
	for first := true; first || p.more(); first = false {
		p.keyword("tx")
		p.Offload = p.keyword("on", "off") == "on"
	}
}

func (p *parser) address() {
	p.Verb = Verb("address " + p.keyword("add", "del"))
	p.Prefix = p.prefix()
	p.keyword("dev")
	p.Device = p.device()
	if p.more() {
		p.fail(fmt.Errorf("%s is not supported here; the command ends with the interface", yamlfile.Quote(p.words[0])))
	}
}

func (p *parser) route() {
	p.Verb = Verb("route " + p.keyword("add", "replace", "del"))
	if p.more() && p.words[0] == "default" {
		p.words[0] = "0.0.0.0/0"
	}
	if p.Prefix = p.prefix(); p.Prefix != p.Prefix.Masked() {
		p.fail(fmt.Errorf("%s is a host's address; its network is %s", p.Prefix, p.Prefix.Masked()))
	}
	for p.more() {
		switch p.keyword("via", "dev", "metric") {
		case "via":
			word := p.next("a next hop")
			if p.Via, _ = netip.ParseAddr(word); !p.Via.Is4() {
				p.fail(fmt.Errorf("%s is not an IPv4 address", yamlfile.Quote(word)))
			}
		case "dev":
			p.Device = p.device()
		case "metric":
			p.Metric = p.number("a metric", 0, 1<<31-1)
		}
	}
	if p.Verb != DeleteRoute && !p.Via.IsValid() && p.Device == "" {
		p.fail(errors.New(`the route needs "via ADDRESS" or "dev INTERFACE"`))
	}
}

func (p *parser) link() {
	if p.Verb = Verb("link " + p.keyword("add", "set")); p.Verb == AddBridge {
		p.bridge()
		return
	}
	p.skip("dev")
	p.Device = p.device()
	for first := true; first || p.more(); first = false {
		switch word := p.keyword("up", "down", "master", "mtu"); word {
		case "up", "down":
			p.State = word
		case "master":
			p.Master = p.device()
		case "mtu":
			p.MTU = p.number("an MTU", MinMTU, MaxMTU)
		}
	}
}

func (p *parser) bridge() {
	p.skip("name")
	p.Device = p.device()
	p.keyword("type")
	p.keyword("bridge")
	for p.more() {
		p.keyword("mcast_snooping")
		p.NoSnooping = p.keyword("0", "1") == "0"
	}
}

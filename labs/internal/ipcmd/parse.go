// Package ipcmd reads and carries out the commands with which a lab sets up a node's
// network. For the common ones it speaks to the kernel itself. The rest it hands to the
// machine's ip, tc, bridge, ethtool or wg, unless they could reach beyond the node.
package ipcmd

import (
	"errors"
	"fmt"
	"net/netip"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/google/shlex"

	"github.com/phloem-router/phloem/internal/yamlfile"
)

// A Verb is what a Command does.
type Verb string

// The verbs, as the programs spell them. A Command that does anything else has none.
const (
	AddAddress    Verb = "address add"
	DeleteAddress Verb = "address del"
	AddRoute      Verb = "route add"
	ReplaceRoute  Verb = "route replace"
	DeleteRoute   Verb = "route del"
	AddLink       Verb = "link add"
	SetLink       Verb = "link set"
	SetOffload    Verb = "-K"
	SetSysctls    Verb = "sysctl"
	SetWireGuard  Verb = "setconf"
)

// The MTUs that a link may have.
const (
	MinMTU = 68
	MaxMTU = 65535
)

// A Command is one program with its arguments. Fields that these do not give are zero.
type Command struct {
	Verb   Verb
	Device string
	// Kind is the type of a link that is added, and Peer the other end of a veth.
	Kind, Peer string
	VXLAN      VXLAN
	// File is the node's path of a WireGuard configuration, and Input its text, which the caller supplies.
	File, Input string
	// Prefix is the address or the route's destination.
	Prefix netip.Prefix
	Via    netip.Addr
	Metric int
	// State is "up" or "down".
	State      string
	Master     string
	MTU        int
	MAC        string
	NoSnooping bool
	// NoDAD makes an IPv6 address usable without duplicate address detection.
	NoDAD bool
	// Offload leaves the checksums of packets sent to the device.
	Offload bool
	// Tool is the machine's program that is to carry the command out, or "" if the fields say all.
	Tool string

	text string
}

// String returns the command with single spaces between its words.
func (c Command) String() string { return c.text }

var deviceName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,14}$`)

// CheckDevice refuses what cannot be the name of an interface.
func CheckDevice(name string) error {
	if !deviceName.MatchString(name) {
		return fmt.Errorf("%s is not an interface name; use up to 15 letters, digits, dots, - and _", yamlfile.Quote(name))
	}
	// Each interface has a folder beside these two in /proc/sys/net/ipv4/conf.
	if name == "all" || name == "default" {
		return fmt.Errorf("%q is a name that Linux gives to no interface; choose another", name)
	}
	return nil
}

func parseWords(words []string) (Command, error) {
	p := parser{words: words}
	p.text = joinWords(words)
	program := programName(p.next("a command"))
	switch program {
	case "ip":
		p.ip()
	case "ethtool":
		p.ethtool()
	case "sysctl":
		p.Verb = SetSysctls
		_, err := readSysctls(p.words)
		p.fail(err)
	case "tc":
		p.keyword("qdisc", "class", "filter")
		p.rest()
	case "bridge":
		p.keyword("link", "vlan", "fdb", "mdb")
		p.rest()
	case "wg":
		p.wg()
	default:
		p.fail(UnsupportedError(fmt.Sprintf("the runner carries out ip, tc, bridge, ethtool, wg and sysctl commands, and not %s", yamlfile.Quote(program))))
	}
	if p.delegated {
		p.Tool = program
		p.fail(confine(words[1:]))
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
	// ipv6 is set by the flag -6, and delegated by any word that the parser does not know.
	ipv6, delegated bool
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

// keyword reads one of the known words, or as iproute2 allows its beginning.
func (p *parser) keyword(known ...string) string {
	choices := strings.Join(known, ", ")
	word := p.next("one of: " + choices)
	if i := slices.IndexFunc(known, func(full string) bool { return word != "" && strings.HasPrefix(full, word) }); i >= 0 {
		return known[i]
	}
	p.fail(UnsupportedError(fmt.Sprintf("%s is not supported here; use one of: %s", yamlfile.Quote(word), choices)))
	return ""
}

// skip passes over a word that ip allows to be left out.
func (p *parser) skip(word string) bool {
	found := p.more() && p.words[0] == word
	if found {
		p.words = p.words[1:]
	}
	return found
}

// rest leaves the remaining words to the machine's program.
func (p *parser) rest() { p.delegated, p.words = true, nil }

func (p *parser) device() string {
	name := p.next("an interface")
	p.fail(CheckDevice(name))
	return name
}

func (p *parser) number(what string, lowest, highest int64) int {
	word := p.next(what)
	n, err := strconv.ParseInt(word, 10, 64)
	// ip would read a leading zero as octal.
	if err != nil || n < lowest || n > highest || strconv.FormatInt(n, 10) != word {
		p.fail(fmt.Errorf("%s is not %s; use %d to %d", yamlfile.Quote(word), what, lowest, highest))
	}
	return int(n)
}

func (p *parser) ethtool() {
	if !p.skip("--offload") && !p.skip("--features") {
		p.keyword(string(SetOffload))
	}
	p.Verb, p.Device = SetOffload, p.device()
	for first := true; first || p.more(); first = false {
		feature := p.next("a feature, such as tx")
		p.Offload = p.keyword("on", "off") == "on"
		p.delegated = p.delegated || feature != "tx"
	}
}

// wg takes the one form whose file the runner can hand over without opening a path of the machine's.
func (p *parser) wg() {
	if !p.skip(string(SetWireGuard)) || len(p.words) != 2 {
		p.fail(UnsupportedError(`the runner carries out only "wg setconf INTERFACE FILE"`))
	}
	p.Verb, p.Tool, p.Device = SetWireGuard, "wg", p.device()
	p.File = path.Clean(p.next("a file"))
}

// An UnsupportedError is about a command that may be sound, and that only a container can run.
type UnsupportedError string

func (e UnsupportedError) Error() string { return string(e) }

// Parse reads a line that holds one command.
func Parse(line string) (Command, error) {
	commands, err := ParseAll(line)
	switch {
	case err != nil:
		return Command{}, err
	case len(commands) != 1:
		return Command{}, errors.New("give one command here, which changes the node's network")
	}
	return commands[0], nil
}

var commandEnd = regexp.MustCompile(`&&|;|\n`)

// ParseAll reads a line of a topology's "exec", which containerlab splits into words and runs
// without a shell. The line may be "sh -c" with several commands. Those that cannot change a
// network are left out.
func ParseAll(line string) ([]Command, error) {
	words, err := shlex.Split(strings.Map(plainSpace, line))
	switch {
	case err != nil:
		return nil, errors.New("a quote or backslash is not closed")
	case len(words) == 3 && slices.Contains([]string{"sh", "bash", "ash"}, programName(words[0])) && words[1] == "-c":
		return parseScript(words[2])
	case isHarmless(words):
		return nil, nil
	}
	c, err := parseWords(words)
	return []Command{c}, err
}

func plainSpace(r rune) rune {
	if r != '\n' && unicode.IsSpace(r) {
		return ' '
	}
	return r
}

func parseScript(script string) (all []Command, err error) {
	for _, line := range commandEnd.Split(script, -1) {
		if strings.ContainsAny(line, "|&<>`$(){}*?") {
			return nil, UnsupportedError(yamlfile.Quote(strings.TrimSpace(line)) + " needs a shell, and the runner has none")
		}
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		commands, err := ParseAll(line)
		if err != nil {
			return nil, err
		}
		all = append(all, commands...)
	}
	return all, nil
}

// isHarmless is true of "vtysh -b" because the runner loads FRR's configuration in any case.
func isHarmless(words []string) bool {
	return len(words) > 0 && slices.Contains([]string{"sleep", "echo", "true"}, programName(words[0])) ||
		len(words) == 2 && programName(words[0]) == "vtysh" && (words[1] == "-b" || words[1] == "--boot")
}

func programName(word string) string {
	if slices.Contains([]string{"/bin", "/sbin", "/usr/bin", "/usr/sbin"}, path.Dir(word)) {
		return path.Base(word)
	}
	return word
}

var plainWord = regexp.MustCompile(`^[A-Za-z0-9_.:/,%=+@-]+$`)

// joinWords returns a line that shlex splits into the words again, if they are printable.
func joinWords(words []string) string {
	quoted := slices.Clone(words)
	for i, word := range words {
		if !plainWord.MatchString(word) {
			quoted[i] = strconv.QuoteToASCII(word)
		}
	}
	return strings.Join(quoted, " ")
}

func (c Command) arguments() []string {
	if c.Verb == SetWireGuard {
		return []string{string(c.Verb), c.Device, "/dev/stdin"}
	}
	words, _ := shlex.Split(c.text) // joinWords made it
	return words[1:]
}

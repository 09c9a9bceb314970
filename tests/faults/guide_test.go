package faults_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const guides = "../../docs/guides/"

var (
	headingOrBlock = regexp.MustCompile("(?ms)^#+ ([^\n]+)$|^```(\\w*)\n(.*?)^```$")
	fileHeader     = regexp.MustCompile(`^[#!] (\S+) on ([\w-]+)\n`)
	prompt         = regexp.MustCompile(`^([\w-]+)\$ (.*)`)
	// A person asks these again until the network has settled.
	questions = regexp.MustCompile(`^(sudo )?(phloem (show|explain)|vtysh -c .show|ping|bridge \w+ show) `)
)

// An instruction is a file to write or a command to type, on the machines of one name.
type instruction struct {
	on, file, text string
	prints         []string
}

// instructions returns those under each heading of a page. CONTRIBUTING.md has the form.
func instructions(page string) map[string][]instruction {
	all, heading := map[string][]instruction{}, ""
	for _, match := range headingOrBlock.FindAllStringSubmatch(page, -1) {
		if header := fileHeader.FindStringSubmatch(match[3]); header != nil {
			all[heading] = append(all[heading], instruction{on: header[2], file: header[1], text: match[3]})
		} else if match[2] == "console" {
			all[heading] = append(all[heading], transcript(match[3])...)
		} else if match[1] != "" {
			heading = match[1]
		}
	}
	return all
}

func transcript(block string) (commands []instruction) {
	for line := range strings.SplitSeq(strings.TrimSpace(block), "\n") {
		if typed := prompt.FindStringSubmatch(line); typed != nil {
			commands = append(commands, instruction{on: typed[1], text: typed[2]})
		} else if commands == nil {
			return []instruction{{text: line}} // which no machine can follow
		} else if last := &commands[len(commands)-1]; strings.HasSuffix(last.text, `\`) {
			last.text += "\n" + line
		} else {
			last.prints = append(last.prints, line)
		}
	}
	return commands
}

// A guide is a page of the manual, and the machines on which a test follows it.
type guide struct {
	t           *testing.T
	sections    map[string][]instruction
	machines    map[string][]*machine
	environment []string
}

// newGuide reads a page. Its routers forward with the data plane given, unless that is empty.
func newGuide(t *testing.T, page, plane string) *guide {
	t.Helper()
	text, err := os.ReadFile(guides + page)
	must(t, err)
	g := &guide{t: t, sections: instructions(string(text)), machines: map[string][]*machine{}}
	if plane != "" {
		g.environment = []string{"PHLOEM_DATAPLANE=" + plane}
	}
	return g
}

// machine makes a node that the page calls by its name, and by other names that several may share.
func (g *guide) machine(name string, others ...string) *machine {
	g.t.Helper()
	m := newMachine(newNode(g.t, name), g.environment...)
	for _, name := range append(others, name) {
		g.machines[name] = append(g.machines[name], m)
	}
	return m
}

// cable joins two nodes by a link whose ends have the names that a page gives them.
func cable(a *node, aName string, b *node, bName string) {
	a.t.Helper()
	a.ip(veth(aName, b, bName))
	b.ip("link set dev " + bName + " up")
}

// follow does all that the page says under some headings, each up to the next of any level.
func (g *guide) follow(headings ...string) {
	g.t.Helper()
	for _, heading := range headings {
		if len(g.sections[heading]) == 0 {
			g.t.Fatalf("the page has nothing to do under %q", heading)
		}
		for _, i := range g.sections[heading] {
			if len(g.machines[i.on]) == 0 {
				g.t.Fatalf("under %q there is no machine %q for: %s", heading, i.on, i.text)
			}
			for _, m := range g.machines[i.on] {
				m.obey(i)
			}
		}
	}
}

func (m *machine) obey(i instruction) {
	m.t.Helper()
	switch {
	case i.file != "":
		m.write(i.file, i.text)
	case questions.MatchString(i.text) && len(i.prints) > 0:
		m.awaitOutput(i.text, i.prints...)
	default:
		output, ok := m.enter(i.text)
		if ok && strings.HasSuffix(i.text, "&") {
			m.awaitLines(i.text, i.prints, output)
		} else if !ok || !shows(output(), i.prints) {
			m.t.Fatalf("%s$ %s\n%s\nIt should have succeeded, and printed:\n%s", m.name, i.text, output(), strings.Join(i.prints, "\n"))
		}
	}
}

func TestAGuideThatIsFollowedIsFollowedWhole(t *testing.T) {
	sources, _ := filepath.Glob("*_test.go")
	tests := map[string]string{}
	for _, source := range sources {
		text, err := os.ReadFile(source)
		must(t, err)
		for _, page := range regexp.MustCompile(`newGuide\(t, "([\w.-]+)"`).FindAllSubmatch(text, -1) {
			tests[string(page[1])] += string(text)
		}
	}
	for page, text := range tests {
		for heading := range newGuide(t, page, "").sections {
			if !strings.Contains(text, strconv.Quote(heading)) {
				t.Errorf("no test follows %q of %s", heading, page)
			}
		}
	}
}

func TestAPageIsReadAsFilesCommandsAndOutput(t *testing.T) {
	t.Parallel()
	page := strings.ReplaceAll("# One\n~yaml\n# /etc/phloem/phloem.yml on r1\ninterfaces: {lo: {}}\n~\n~sh\nfalse\n~\n"+
		"~console\nr1$ sudo systemctl start phloem\nr1$ sudo phloem show interfaces\nlo ... \nall$ n=$(echo \\\n  'it is' $(hostname))\n~\n"+
		"## Two\n~console\nr2$ (sleep 0.1; echo $n) &\nit is r2\nr2$ test ! -e /etc/phloem/phloem.yml\nr1$ systemctl restart phloem\n~\n", "~", "```")
	g := &guide{t: t, sections: instructions(page), machines: map[string][]*machine{}}
	r1, _ := g.machine("r1", "all"), g.machine("r2", "all")
	g.follow("One", "Two")
	if got := r1.sh("echo $n"); got != "it is r1\n" {
		t.Errorf("r1 printed %q", got)
	}
	if _, ok := r1.enter("echo 'unbalanced"); ok {
		t.Error("a mistake succeeded")
	}
	for want, all := range map[bool][][]string{
		true:  {{"a 10"}, {"a ... c", "", "d"}, {"1...", "d"}, {"b", "c"}},
		false: {{"a 1"}, {"0"}, {"d", "a"}, {"a c"}, {"d", "d"}},
	} {
		if i := slices.IndexFunc(all, func(lines []string) bool { return shows("a  10 b\nc\nd", lines) != want }); i >= 0 {
			t.Errorf("%q is shown: %t", all[i], !want)
		}
	}
}

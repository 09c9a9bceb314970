package labs_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/labs"
)

// badNames would each mean something to a path, a shell, a flag parser or a terminal.
var badNames = []string{
	"", ".", "..", "../a", "/a", "a/b", "-a", "a b", "a;b", "$(a)", "`a`", "a'b", "a*", "a\nb", "a\x00b", "a\x1b[2J", "a\u202eb",
	strings.Repeat("a", 64),
}

func TestABadNameInAFileIsRefusedWhereverItStands(t *testing.T) {
	for _, c := range []struct{ file, old, replacement, want string }{
		{"small.clab.yml", "name: small", `name: "%s"`, "is not a name"},
		{"small.clab.yml", "    h3:", "    \"%s\":\n    h3:", "is not a name"},
		{"small.clab.yml", `"h3:eth1"`, `"%s:eth1"`, "is not a node of this lab"},
		{"small.clab.yml", `"h3:eth1"`, `"h3:%s"`, "is not an interface name"},
		{"small.clab.yml", "exec: [", `exec: ["ip link add name %s type bridge", `, "exec[0]: "},
		{"small.clab.yml", "net.ipv4.ip_default_ttl", `"net.ipv4.conf.%s/.rp_filter"`, "a lab can set only net.* sysctls"},
		{"expect.yml", "hosts: h2", `hosts: "%s"`, "is not a host of this lab"},
		{"expect.yml", "out: eth2", `out: "%s"`, "is not an interface of r1"},
		{"expect.yml", "- send:", "- part: \"%s\"\n    send:", "is not a name"},
		{"expect.yml", "- send:", "- kill: \"%s\"\n  - send:", "is not a router of this lab"},
	} {
		for _, name := range badNames {
			lab, quoted := copyLab(t, "testdata/small", ""), strconv.Quote(name)
			edit(t, lab, c.file, c.old, fmt.Sprintf(c.replacement, quoted[1:len(quoted)-1]))
			err := labs.Check(t.Context(), lab, labs.Options{})
			message := strings.ReplaceAll(fmt.Sprint(err), "\n", " ")
			if !strings.HasPrefix(message, filepath.Join(lab, c.file)+":") || !strings.Contains(message, c.want) || message != terminal.Escape(message) {
				t.Errorf("%q in %s gave %q, want %s", name, c.replacement, err, c.want)
			}
		}
	}
}

func TestABadNameInASuiteIsRefused(t *testing.T) {
	for _, text := range []string{"cases: {name: %q, lab: absent}", "roles: %q\ncases: {name: a, lab: absent}"} {
		for _, name := range badNames {
			_, err := labs.Nodes(writeLab(t, map[string]string{"suite.yml": fmt.Sprintf(text, name)}))
			if message := fmt.Sprint(err); !strings.Contains(message, "is not a name") || message != terminal.Escape(message) {
				t.Errorf("%q in %q gave %q", name, text, err)
			}
		}
	}
}

func TestANameThatLinuxKeepsForItselfIsNoInterface(t *testing.T) {
	for _, name := range []string{"all", "default"} {
		lab := copyLab(t, "testdata/small", "")
		edit(t, lab, "small.clab.yml", "r1:eth3", "r1:"+name)
		if _, err := labs.Nodes(lab); !strings.Contains(fmt.Sprint(err), "a name that Linux gives to no interface") {
			t.Errorf("%s gave %v", name, err)
		}
	}
}

func TestANameOnTheCommandLineReachesOnlyItsOwnLab(t *testing.T) {
	if !onOwnMachine(t) {
		return
	}
	first, second := copyLab(t, "testdata/small", ""), copyLab(t, "testdata/small", "")
	// The namespace clab-small-b-h1 could also be that of a node b-h1 of small.
	edit(t, second, "small.clab.yml", "name: small", "name: small-b")
	up(t, second)
	phloem(t, "lab", "check", first).exits(1).says("lab small is not up")
	phloem(t, "lab", "exec", first, "b-h1", "phloem", "--version").exits(1).says("lab small is not up")
	up(t, first)
	for _, node := range []string{"b-h1", "h1/", "h1/../clab-small-b-h1", "", "h1\x1b"} {
		phloem(t, "lab", "exec", "small", node, "phloem", "--version").exits(2).
			says(fmt.Sprintf("lab small has no node %q; use one of: h1, h2, h3, r1\n", node))
	}
	for _, lab := range []string{"small/", "small/.", "small/../phloem-lab-small-b", "small*"} {
		phloem(t, "lab", "down", lab).exits(2).says("no lab or folder is called " + strconv.Quote(lab))
	}
	for _, lab := range []string{"small", "small-b"} {
		if nodes, err := labs.Nodes(lab); !slices.Equal(nodes, []string{"h1", "h2", "h3", "r1"}) {
			t.Errorf("%s has the nodes %v, %v", lab, nodes, err)
		}
	}
}

func TestAFoldersNameIsQuotedInALineToType(t *testing.T) {
	suite := writeLab(t, map[string]string{"suite.yml": "cases: {name: a, lab: ssm}"})
	t.Chdir(t.TempDir())
	for name, want := range map[string]string{"-a": "./-a", "a b;c": "'a b;c'", "$(a)": "'$(a)'", "=a": "'=a'", "a\x1b": `$'a\x1b'`} {
		if err := os.Symlink(suite, name); err != nil {
			t.Fatal(err)
		}
		if _, err := labs.Nodes(name); !strings.Contains(fmt.Sprint(err), `"phloem lab run `+want+`"`) {
			t.Errorf("got %q, want it to hold %s", err, want)
		}
	}
}

// withStandIns prepares scripts/containerlab beside programs that only print
// their arguments, in place of Docker, containerlab and the guest.
func withStandIns(t *testing.T, labs ...string) *run {
	t.Helper()
	testenv.NeedRoot(t)
	script, err := os.ReadFile("../../scripts/containerlab")
	if err != nil {
		t.Fatal(err)
	}
	const standIn = `#!/bin/sh
[ "$1" != cp ] || ln -s "$` + binaryEnv + `" "$3"
printf '[%s]' "${0##*/}" "$@" >&2
[ "$1" != deploy ]
`
	dir := writeLab(t, map[string]string{"script": string(script), "docker": standIn, "containerlab": standIn, "in-guest": standIn})
	for _, name := range []string{"script", "docker", "containerlab", "in-guest"} {
		err = errors.Join(err, os.Chmod(filepath.Join(dir, name), 0o755))
	}
	if err != nil {
		t.Fatal(err)
	}
	r := prepare(t, labs...)
	r.Env = append(r.Env, "PATH="+dir+":"+os.Getenv("PATH"), "HOME="+dir, binaryEnv+"="+r.Path)
	r.Path, r.Dir = filepath.Join(dir, "script"), dir
	return r
}

func TestContainerlabIsGivenNoTopologyWithABadName(t *testing.T) {
	for old, replacement := range map[string]string{"name: small": "name: a/../b", "    h3:": "    a/b:\n    h3:"} {
		lab := copyLab(t, "testdata/small", "")
		edit(t, lab, "small.clab.yml", old, replacement)
		r := withStandIns(t, "ssm", lab).finishes(1).says("is not a name")
		if text := r.String(); strings.Contains(text, "[containerlab]") || strings.Contains(text, "[in-guest]") {
			t.Errorf("the topology was passed on: %s", r)
		}
	}
	withStandIns(t, "ssm", "--help").finishes(2).says(`no lab or folder is called "--help"`)
}

func TestDockerIsGivenImagesAsNamesAndNeverAsFlags(t *testing.T) {
	_, noModules := os.Stat("/proc/modules")
	if _, noRouting := os.Stat("/proc/net/ip_mr_vif"); noModules == nil && noRouting == nil {
		t.Skip("images are saved only for a guest, which this kernel does not need")
	}
	lab := copyLab(t, "testdata/small", "")
	edit(t, lab, "small.clab.yml", "    h3:\n", "    h3:\r\n      image: phloem-host\r\n")
	edit(t, lab, "small.clab.yml", "image: phloem,", `image : "-o=a/phloem",`)
	r := withStandIns(t, lab)
	r.Env = append(r.Env, "LC_ALL=C")
	r.finishes(0).says("[docker][save][--output][images.tar][--][-o=a/phloem][phloem-host][in-guest]")
}

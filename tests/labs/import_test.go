package labs_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/labs"
)

var frrNode = regexp.MustCompile(`image: phloem-frr, binds: \["([\w-]+)\.conf:/etc/frr/frr\.conf:ro"\]`)

// afterImport has what three labs need beside the import. Their conditions on packets and messages stay as they are.
var afterImport = map[string][]change{
	// FRR takes an RP for a source-specific group, and as that RP makes an entry for a source that nobody wants.
	"frr-assert": {
		{"expect.yml", "      - rp: {at: f2, group: 232.2.2.2, rp: 10.2.0.1}\n", ""},
		{"expect.yml", "    wait:\n      - entry: {at: f2, group: 232.2.2.2, source: h2}\n", ""},
	},
	// A BGP policy, which the import names as left out, chooses between two equal paths. A route does so here.
	"frr-sparse6": {{"f4.yml", "groups:", "routes: [{prefix: 2001:db8:ff::2/128, via: 2001:db8:0:34::3, multicast: true}]\ngroups:"}},
	// As a source's first hop and RP, Phloem keeps an entry with no outputs until the keepalive ends.
	"frr-proxy": {
		{"expect.yml", "- no-entry: {group: 239.1.1.1}", "- no-entry: {at: p2, group: 239.1.1.1}\n      - entry: {at: f1, group: 239.1.1.1, source: studio, out: []}"},
		{"expect.yml", "- no-entry: {group: 239.2.1.1}", "- no-entry: {at: p2, group: 239.2.1.1}\n      - entry: {at: f1, group: 239.2.1.1, source: studio, out: []}"},
	},
}

func readFile(t *testing.T, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func writeFile(t *testing.T, dir, name, text string) {
	t.Helper()
	if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
}

// withImportedRouters copies a built-in lab, with Phloem in the place of each FRR router.
func withImportedRouters(t *testing.T, name string) string {
	t.Helper()
	dir, topology := copyLab(t, builtIn+name, ""), name+".clab.yml"
	text := readFile(t, dir, topology)
	for _, node := range frrNode.FindAllStringSubmatch(text, -1) {
		writeFile(t, dir, node[1]+".yml", phloem(t, "import", "frr", filepath.Join(dir, node[1]+".conf")).exits(0).stdout.String())
	}
	if text = frrNode.ReplaceAllString(text, `image: phloem, binds: ["$1.yml:/etc/phloem/phloem.yml:ro"]`); strings.Contains(text, "frr.conf") {
		t.Fatalf("FRR is still in %s", text)
	}
	writeFile(t, dir, topology, text)
	for _, c := range afterImport[name] {
		edit(t, dir, c.file, c.old, c.new)
	}
	return dir
}

func TestEveryLabPassesWithItsFRRRoutersImported(t *testing.T) {
	testenv.NeedRoot(t)
	t.Parallel()
	all, err := labs.List()
	if err != nil {
		t.Fatal(err)
	}
	for _, lab := range all {
		if len(lab.Labs) > 0 {
			continue
		}
		topology := readFile(t, builtIn, lab.Name, lab.Name+".clab.yml")
		if !strings.Contains(topology, "phloem-frr") {
			continue
		}
		t.Run(lab.Name, func(t *testing.T) {
			if os.Getenv("PHLOEM_LONG") == "" && !slices.Contains([]string{"frr-sparse", "frr-msdp", "interop6-2"}, lab.Name) {
				t.Skip(`"scripts/test long" runs this one`)
			}
			t.Parallel()
			args := []string{"lab", "run", withImportedRouters(t, lab.Name)}
			r := prepare(t, args...)
			if strings.Contains(topology, "phloem-pimd") {
				needPimd(t)
			}
			if strings.Contains(topology, "phloem-pimd") && !kernelHas("ip_mr_vif") {
				r = inGuest(t, append([]string{binary(t)}, args...)...)
			}
			r.finishes(0).says("PASS " + lab.Name)
		})
	}
}

// In this lab FRR has only the addresses and BGP, beside a Phloem whose file has the ranges.
func TestTheUnnumberedSpinePassesWithItsRoutingImported(t *testing.T) {
	testenv.NeedRoot(t)
	if os.Getenv("PHLOEM_LONG") == "" {
		t.Skip(`"scripts/test long" runs it`)
	}
	t.Parallel()
	dir := copyLab(t, builtIn+"unnumbered", "")
	writeFile(t, dir, "spine2.conf", regexp.MustCompile(`(?m)^interface .*`).ReplaceAllString(readFile(t, dir, "spine2.conf"), "$0\n ip pim"))
	imported := phloem(t, "import", "frr", filepath.Join(dir, "spine2.conf")).exits(0).stdout.String()
	edit(t, dir, "spine2.yml", "interfaces: [lo, swp*]\n", regexp.MustCompile(`old-router: .*\n`).ReplaceAllString(imported, ""))
	edit(t, dir, "unnumbered.clab.yml", "phloem-with-frr", "phloem")
	edit(t, dir, "unnumbered.clab.yml", "        - spine2.conf:/etc/frr/frr.conf:ro\n", "")
	prepare(t, "lab", "run", dir).finishes(0).says("PASS unnumbered").lacks("FRR 10")
}

// Phloem has no OSPF, so it cannot take FRR's place in that lab, and has to say so of each line.
func TestEachLineOfOSPFIsNamedWhenImported(t *testing.T) {
	t.Parallel()
	for _, file := range []string{"r1.conf", "r2.conf", "r3.conf"} {
		path, _ := filepath.Abs(builtIn + "ospf/" + file)
		r, number := phloem(t, "import", "frr", path).exits(0), 0
		for line := range strings.Lines(readFile(t, path)) {
			if number++; strings.Contains(line, "ospf") {
				r.says(fmt.Sprintf("%s:%d: left out: %s: Phloem does not run", file, number, strings.TrimSpace(line)))
			}
		}
	}
}

func TestTheOtherFormatsDeliverWhenImported(t *testing.T) {
	testenv.NeedRoot(t)
	t.Parallel()
	const topology = `
name: imported
topology:
  defaults: {kind: linux, image: phloem-host}
  nodes:
    r1: {image: phloem, binds: ["r1.yml:/etc/phloem/phloem.yml"], exec: [ip address add 10.1.0.1/24 dev eth1, ip address add 10.2.0.1/24 dev eth2]}
    h1: {exec: [ip address add 10.1.0.10/24 dev eth1, ip route add default via 10.1.0.1]}
    h2: {exec: [ip address add 10.2.0.10/24 dev eth1, ip route add default via 10.2.0.1]}
  links: [{endpoints: ["r1:eth1", "h1:eth1"]}, {endpoints: ["r1:eth2", "h2:eth1"]}]
`
	// Each file lets the first group pass, and not the second.
	const steps = `
steps:
  - join: {hosts: h2, group: 239.2.2.2}
  - join: {hosts: h2, group: 239.1.1.1}
  - send: {from: h1, group: 239.1.1.1, warm-up: 30s}
  - send: {from: h1, group: 239.2.2.2, to: []}
    expect: {silence: {link: h2:eth1, group: 239.2.2.2}}
`
	for format, text := range map[string]string{
		"igmpproxy": "quickleave\nphyint eth1 upstream\nphyint eth2 downstream whitelist 239.1.0.0/16\n",
		"smcroute":  "mgroup from eth1 group 239.1.1.1\nmroute from eth1 source 10.1.0.10 group 239.1.0.0/16 to eth2\n",
		"cisco": "interface Ethernet1\n ip pim sparse-mode\ninterface Ethernet2\n ip pim sparse-mode\n ip multicast boundary 1\n" +
			"ip pim rp-address 10.1.0.1\naccess-list 1 permit 239.1.0.0 0.0.255.255\n",
	} {
		t.Run(format, func(t *testing.T) {
			t.Parallel()
			dir := writeLab(t, map[string]string{"imported.clab.yml": topology, "expect.yml": steps, "old.conf": text})
			writeFile(t, dir, "r1.yml", phloem(t, "import", format, filepath.Join(dir, "old.conf")).exits(0).stdout.String())
			prepare(t, "lab", "run", dir).finishes(0).says("PASS imported")
		})
	}
}

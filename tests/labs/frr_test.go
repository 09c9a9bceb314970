package labs_test

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/labs"
)

// needsKernelRouting reports whether a built-in lab has FRR's or troglobit's pimd or WireGuard or VRFs, or is a suite.
func needsKernelRouting(t *testing.T, lab labs.Info) bool {
	t.Helper()
	if len(lab.Labs) > 0 {
		return true
	}
	text, err := os.ReadFile(filepath.Join(builtIn, lab.Name, lab.Name+".clab.yml"))
	if err != nil {
		t.Fatal(err)
	}
	return strings.Contains(string(text), "phloem-frr") || strings.Contains(string(text), "phloem-pimd") || strings.Contains(string(text), "type wireguard") ||
		strings.Contains(string(text), "type vrf")
}

// frrVersion is what a verdict says of FRR: 10, unless the caller has chosen another.
func frrVersion() string {
	if os.Getenv(frrEnv) != "" {
		return "FRR "
	}
	return "FRR 10."
}

// whereFRRForwards reports whether the caller can run FRR's pimd. Where the kernel
// cannot, it runs the calling test again, alone, in a guest.
func whereFRRForwards(t *testing.T) bool {
	t.Helper()
	if needFRR(t); kernelHas("ip_mr_vif") && kernelHas("ip6_mr_vif") {
		testenv.NeedRoot(t)
		return true
	}
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	// A pattern that the user gave for subtests still holds.
	_, subtests, _ := strings.Cut(flag.Lookup("test.run").Value.String(), "/")
	r := inGuest(t, self, "-test.run=^"+t.Name()+"$/"+subtests, "-test.v")
	r.Dir = ""
	if err := r.Run(); err != nil || !strings.Contains(r.stdout.String(), "--- PASS: "+t.Name()+" ") {
		t.Fatalf("in the guest: %v: %s", err, r)
	}
	t.Log(&r.stdout)
	return false
}

// The tests that need FRR to forward share three guests, each with about as much work. Within one
// they take turns, since a router that starts takes the guest's one CPU from those on trial.

func TestWithFRRInTheFirstGuest(t *testing.T) {
	t.Parallel()
	if whereFRRForwards(t) {
		t.Run("the eight cases", theEightCasesPass)
		t.Run("three cases in userspace", threeCasesPassInUserspace)
		t.Run("upgrade", anUpgradePasses)
		t.Run("VRF", theVRFLabPasses)
		t.Run("own build", aUsersOwnFRRIsRunAndALineThatItRefusesIsShown)
	}
}

func TestWithFRRInTheSecondGuest(t *testing.T) {
	t.Parallel()
	if whereFRRForwards(t) {
		t.Run("ebpf", func(t *testing.T) { everyOtherLabPasses(t, "ebpf") })
		t.Run("userspace", func(t *testing.T) { everyOtherLabPasses(t, "userspace") })
	}
}

func TestWithFRRInTheThirdGuest(t *testing.T) {
	t.Parallel()
	if whereFRRForwards(t) && onOwnMachine(t) {
		t.Run("the letter of the draft", theLetterOfTheDraftPasses)
		t.Run("entered", anFRRNodeCanBeEnteredAndFoundWanting)
		t.Run("IPv6", sparseModePassesWithPim6d)
		t.Run("WireGuard", theWireGuardLabPasses)
		t.Run("frr01", phloemBesideFRRTakesARoutersPlaceInFRR01)
	}
}

func everyOtherLabPasses(t *testing.T, plane string) {
	all, err := labs.List()
	transition := transitionLabs(t)
	elsewhere := func(lab labs.Info) bool {
		return !needsKernelRouting(t, lab) || hasIPv6(t, lab) || slices.Contains(transition, lab.Name)
	}
	if all = slices.DeleteFunc(all, elsewhere); err != nil || len(all) < 4 {
		t.Fatalf("the labs with FRR are %v, %v", all, err)
	}
	for _, lab := range all {
		if lab.Name == "frr-dense" || lab.Name == "frr-unnumbered" || slices.Contains([]string{"frr-auto-rp", "frr-bfd", "frr-msdp"}, lab.Name) && plane != "ebpf" {
			continue // the long stage has these
		}
		t.Run(lab.Name, func(t *testing.T) {
			r := prepare(t, "lab", "run", lab.Name, "--dataplane", plane).finishes(0)
			r.says("PASS " + lab.Name + " (data plane " + plane + ", " + frrVersion()).leavesNothing()
			t.Log(r)
		})
	}
}

func anFRRNodeCanBeEnteredAndFoundWanting(t *testing.T) {
	lab := copyLab(t, "testdata/frr", "")
	edit(t, lab, "f1.conf", "interface eth2", "interface eth2\n ipv6 address fd00::1/64\n ipv6 pim")
	prepare(t, "lab", "up", lab).finishes(0)
	defer func() { prepare(t, "lab", "down", lab).finishes(0) }()
	prepare(t, "lab", "exec", lab, "f1", "vtysh", "-c", "show ip pim interface", "-c", "show daemons").finishes(0).says("10.1.0.1", " pim6d")

	outcome := prepare(t, "lab", "check", lab, "--json").finishes(1).says(
		"f1: BGP with 10.1.0.9 is ",
		"f1 has 0 PIM neighbours; expected 1",
		"f1 reaches 10.2.0.10 through eth2; expected through eth1",
		"f1 has no path to 10.9.9.9: ",
		"on f1, 238.1.1.1 is sparse with the RP 10.1.0.1; expected with the RP 10.9.9.9",
		"f1 has no mapping for 239.1.1.1",
		"f1 knows no BSR",
		"f1:eth3 (not configured) knows no DR",
		"f1:eth2 holds no Assert for (10.1.0.10, 232.1.1.1)",
		"f1 copies (10.1.0.10, 232.1.1.1) to eth2; expected eth1",
		"f1 has (10.1.0.10, 232.1.1.1) with register none; expected join",
		"f1 has an entry for (10.1.0.10, 232.1.1.1)",
	).report()
	if last := outcome.Steps[len(outcome.Steps)-1]; slices.ContainsFunc(last.Expect, func(f finding) bool { return f.Passed }) {
		t.Errorf("a wrong condition held: %+v", last)
	}

	stop := copyLab(t, "testdata/frr", " [{stop: f1, expect: {silence: {link: h2:eth1}}}]")
	prepare(t, "lab", "check", stop).finishes(0)
	prepare(t, "lab", "check", stop).finishes(1).says("router f1 is not running")
}

func aUsersOwnFRRIsRunAndALineThatItRefusesIsShown(t *testing.T) {
	daemons := needFRR(t)
	lab, own := copyLab(t, "testdata/frr", ""), t.TempDir()
	edit(t, lab, "f1.conf", "router bgp", "ip pim bidir-enable\nrouter bgp")
	start := func() *run {
		r := prepare(t, "lab", "run", lab)
		r.Env = append(r.Env, frrEnv+"="+own)
		return r.finishes(1)
	}
	start().says(`" has no zebra; set PHLOEM_FRR to `)
	link := func(paths ...string) {
		for _, path := range paths {
			if err := os.Symlink(path, filepath.Join(own, filepath.Base(path))); err != nil {
				t.Fatal(err)
			}
		}
	}
	link(vtyshOf(t, daemons), daemons+"/zebra", daemons+"/mgmtd", daemons+"/pimd")
	start().says(lab + "/f1.conf calls for bgpd, which the FRR in ")
	link(daemons + "/bgpd")
	start().says("router f1 did not start: FRR refused "+lab+"/f1.conf", "ip pim bidir-enable").leavesNothing()
}

func TestWhereFRRCannotRunOneLineSaysWhatToType(t *testing.T) {
	testenv.NeedRoot(t)
	want := "type: scripts/in-guest " + binary(t) + " lab run frr-ssm\n"
	if _, err := os.Stat("/usr/lib/frr/zebra"); kernelHas("ip_mr_vif") {
		if want = "type: sudo " + binary(t) + " lab run frr-ssm\n"; err != nil {
			want = "type: scripts/install-frr\n"
		}
	}
	if r := asNobody(t, "lab", "run", "frr-ssm").exits(1).says(want); strings.Count(r.stdout.String()+r.stderr.String(), "\n") != 1 {
		t.Errorf("that is not one line: %s", r)
	}
}

// Two nodes that shared a socket, as mgmtd's, would get each other's addresses.
func TestEachFRRNodeRunsItsOwnDaemons(t *testing.T) {
	t.Parallel()
	if needFRR(t); !onOwnMachine(t) {
		return
	}
	config := func(n int) string {
		return fmt.Sprintf(`interface lo
 ip address 10.255.0.%[1]d/32
 ip router isis lab
interface Ethernet1.x
 ip address 10.0.0.%[1]d/24
 ip router isis lab
 isis network point-to-point
 isis hello-interval 1
 isis bfd
router isis lab
 net 49.0001.0000.0000.000%[1]d.00
 is-type level-2-only
 lsp-gen-interval 1
`, n)
	}
	lab := writeLab(t, map[string]string{"a/frr.conf": config(1), "b/frr.conf": config(2), "b/daemons": "ripd=yes", "own.clab.yml": `
name: own
topology:
  defaults: {kind: linux, image: "frrouting/frr:latest", binds: ["__clabNodeName__:/etc/frr"]}
  nodes: {a: {}, b: {}}
  links: [{endpoints: ["a:Ethernet1.x", "b:Ethernet1.x"]}]
`})
	started := up(t, lab)
	vtysh := func(node, command string) []string { return []string{"lab", "exec", lab, node, "vtysh", "-c", command} }
	phloem(t, vtysh("a", "show daemons")...).exits(0).says("zebra", "isisd", "bfdd").lacks("ripd", "pimd")
	phloem(t, vtysh("b", "show daemons")...).exits(0).says("ripd")
	awaitOutput(t, "10.0.0.2", vtysh("a", "show bfd peers brief")...)
	awaitOutput(t, `"isis"`, vtysh("a", "show ip route 10.255.0.2 json")...)
	phloem(t, vtysh("a", "show interface brief")...).exits(0).says("10.255.0.1/32").lacks("10.255.0.2")
	phloem(t, "lab", "down", lab).exits(0)
	started.leavesNothing()
}

// The default run has FRR 10. This one has the oldest release that the labs support, and the newest.
func TestTheEightCasesPassOnOtherReleasesOfFRR(t *testing.T) {
	if os.Getenv("PHLOEM_LONG") == "" {
		t.Skip(`this takes minutes, and "scripts/test long" runs it`)
	}
	t.Parallel()
	for _, release := range []string{"bookworm", "sid"} {
		t.Run(release, func(t *testing.T) {
			r := inGuestWithFRR(t, release, "lab", "run", "interop")
			r.finishes(0).says(map[string]string{"bookworm": "FRR 8.4.", "sid": "FRR 1"}[release]).lacks("FRR 10.3,").hasRows(eightCases...)
		})
	}
}

// inGuestWithFRR prepares phloem to run with the FRR of a Debian release.
func inGuestWithFRR(t *testing.T, release string, args ...string) *run {
	t.Helper()
	install := exec.CommandContext(t.Context(), "../../scripts/install-frr", release)
	install.Stderr = t.Output()
	dir, err := install.Output()
	if err != nil {
		t.Fatalf("scripts/install-frr %s: %v", release, err)
	}
	r := inGuest(t, append([]string{binary(t)}, args...)...)
	r.Env = append(r.Env, frrEnv+"="+strings.TrimSpace(string(dir)))
	return r
}

// FRR has dense mode from 10.7 on.
func TestDenseModeAndFailoverPassOnOtherReleasesOfFRR(t *testing.T) {
	if os.Getenv("PHLOEM_LONG") == "" {
		t.Skip(`this takes minutes, and "scripts/test long" runs it`)
	}
	t.Parallel()
	for lab, plane := range map[string]string{"frr-dense": "ebpf", "frr-auto-rp": "userspace", "frr-bfd": "userspace", "frr-msdp": "userspace", "frr-unnumbered": "ebpf"} {
		t.Run(lab, func(t *testing.T) {
			inGuestWithFRR(t, "sid", "lab", "run", lab, "--dataplane", plane).finishes(0).says("PASS " + lab).lacks("FRR 10.3,")
		})
	}
}

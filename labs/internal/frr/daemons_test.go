package frr

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
)

// Each is a frr.conf, a file "daemons", and what they call for beside mgmtd and zebra.
var nodeFiles = [][3]string{
	{"hostname r1\n! router bgp 1\ninterface eth1\n description ip pim and bfd\n ip address 10.0.0.1/24", "", ""},
	{"ip  route 10.0.0.0/8 10.0.0.2", "", "staticd"},
	{"router bgp 1\n neighbor 10.0.0.2 bfd profile quick", "", "bfdd bgpd"},
	{"router ospf", "ospfd=no", "ospfd"},
	{"router ospf6", "", "ospf6d"},
	{"interface eth1\n\tip ospf area 0\n ip ospf bfd", "", "bfdd ospfd"},
	{"interface eth1\n ip router isis 1\n isis bfd", "", "bfdd isisd"},
	{"router openfabric 1\nrouter ripng\nrouter babel", "", "fabricd ripngd babeld"},
	{"router rip\nrouter eigrp 1\nmpls ldp", "", "ripd eigrpd ldpd"},
	{"ip nhrp network-id 1\npbr-map a seq 1\n vrrp 5\nsegment-routing\n traffic-eng\nsharp x", "", "nhrpd pbrd vrrpd pathd sharpd"},
	{"router pim\n rp 10.0.0.1", "", "pimd"},
	{"router pim6\ninterface eth1\n ipv6 mld", "", "pim6d"},
	{"", "#bgpd=yes\nisisd=yes\n  bfdd=\"yes\"\npimd=yes\npimd=no\nospfd_options=\"-A 127.0.0.1\"\nvtysh_enable=yes", "bfdd isisd"},
}

func TestTheRunnerAndTheImageStartTheDaemonsThatTheFilesCallFor(t *testing.T) {
	for _, files := range nodeFiles {
		want := strings.Fields("mgmtd zebra " + files[2])
		on, _, err := ReadDaemons("daemons", []byte(files[1]))
		if got := NewConfig("frr.conf", []byte(files[0]), on...).Daemons; err != nil || !slices.Equal(got, want) {
			t.Errorf("for %q the runner starts %v, %v", files, got, err)
		}
		dir := t.TempDir()
		if err := errors.Join(os.WriteFile(filepath.Join(dir, "frr.conf"), []byte(files[0]), 0o600),
			os.WriteFile(filepath.Join(dir, "daemons"), []byte(files[1]), 0o600)); err != nil {
			t.Fatal(err)
		}
		if got, err := exec.CommandContext(t.Context(), "sh", startScript, "--list", dir).Output(); !slices.Equal(strings.Fields(string(got)), want) {
			t.Errorf("for %q the image starts %q, %v", files, got, err)
		}
	}
}

const startScript = "../../../images/frr/start-frr"

func TestTheImageHasTheSameTable(t *testing.T) {
	script, err := os.ReadFile(startScript)
	table := "<<-END\n"
	for _, row := range triggers {
		table += "\t\t" + strings.TrimSpace(row.daemon+" "+row.lines) + "\n"
	}
	if !strings.Contains(string(script), table+"\tEND\n") {
		t.Errorf("the script lacks this (%v):\n%s", err, table)
	}
}

func TestABuildsStateFoldersFollowItsOptions(t *testing.T) {
	for options, want := range map[string]string{
		"": "[/usr/local/var/run/frr /usr/local/var/lib/frr]",
		"'--prefix=/opt/frr' '--includedir=${prefix}/include'": "[/opt/frr/var/run/frr /opt/frr/var/lib/frr]",
		"'--localstatedir=/var' '--runstatedir=/run'":          "[/run/frr /var/lib/frr]",
		"'--prefix=/usr' '--localstatedir=/var/opt/frr'":       "[/var/opt/frr]",
	} {
		if got := fmt.Sprint(stateDirs("zebra version 10.3\nconfigured with:\n\t" + options)); got != want {
			t.Errorf("%s gave %s, want %s", options, got, want)
		}
	}
}

func TestAPathIsReadFromEachReleasesText(t *testing.T) {
	for text, want := range map[string]string{
		"Group 232.0.0.1 --- Nexthop 10.0.0.2 Interface to-r2":                        "true 10.0.0.2 to-r2",
		"(10.1.0.9, 232.0.0.1) --- Nexthop 10.0.0.2 Interface eth1":                   "true 10.0.0.2 eth1",
		"(10.1.0.9, 232.0.0.1) --- Nexthop 10.1.0.9 Interface eth1":                   "true invalid IP eth1",
		"(10.1.0.9, 232.0.0.1) --- Nexthop Lookup failed, no usable routes returned.": "false invalid IP ",
	} {
		answer, err := show(func(_, _ string) ([]byte, error) { return []byte(text), nil },
			control.Query{Topic: status.RPF, Address: netip.MustParseAddr("10.1.0.9")}, []string{PIMD, PIM6D})
		if p := answer.RPF[0]; err != nil || fmt.Sprintf("%t %s %s", p.Reachable, p.NextHop, p.Interface) != want {
			t.Errorf("%q gave %+v, %v", text, p, err)
		}
	}
}

package topology

import (
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/phloem-router/phloem/labs/internal/folder"
)

const sample = `name: demo
topology:
  defaults: {kind: linux, network-mode: none, image: phloem-host}
  nodes:
    r1: {image: "example.org:5000/phloem:v1", binds: ["r1.yml:/etc/phloem/phloem.yml:ro"]}
    h1: {exec: [ip address add 10.1.0.10/24 dev eth1], sysctls: {net.ipv4.ip_forward: 1}}
    lan:
      exec:
        - ip link add br0 type bridge
        - ip link set eth1 master br0
        - ip link set eth2 master br0
    spare:
  links:
    - {endpoints: [r1:eth1, lan:eth1], mtu: 1500}
    - endpoints: ["h1:eth1", "lan:eth2"]
    - endpoints: ["r1:eth2", "lan:eth3"]
`

func folderOf(files map[string]string) folder.Folder {
	all := fstest.MapFS{}
	for name, text := range files {
		all[name] = &fstest.MapFile{Data: []byte(text)}
	}
	lab, err := folder.New(all, "")
	if err != nil {
		panic(err)
	}
	return lab
}

func readText(text string) (*Topology, error) {
	return ReadToBuild(folderOf(map[string]string{"a.clab.yml": text, "r1.yml": "config", "pim.conf": "ip pim", "daemons": "bgpd=no\nospfd=yse"}))
}

func TestRead(t *testing.T) {
	lab, err := readText(sample)
	if err != nil {
		t.Fatal(err)
	}
	device, address := lab.Node("h1").Attachment(netip.IPv4Unspecified())
	for _, c := range []struct {
		got  any
		want string
	}{
		{lab.Names(Any), "[r1 h1 lan spare]"},
		{lab.Names((*Node).IsRouter), "[r1]"},
		{lab.Names((*Node).IsHost), "[h1]"},
		{string(lab.Node("r1").Config), "config"},
		{lab.Node("h1").Sysctls, "[{net.ipv4.ip_forward 1}]"},
		{lab.Node("lan").Exec[1].Place, "a.clab.yml:10"},
		{[]any{device, address}, "[eth1 10.1.0.10/24]"},
		{lab.Links[:2], "[{[r1:eth1 lan:eth1] 1500} {[h1:eth1 lan:eth2] 9500}]"},
		{lab.Segment(Endpoint{"r1", "eth1"}), "[r1:eth1 lan:eth1 lan:br0 lan:eth2 h1:eth1]"},
		{lab.Segment(Endpoint{"r1", "eth2"}), "[r1:eth2 lan:eth3]"},
	} {
		if got := fmt.Sprint(c.got); got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}

func TestTheWayAFileWasSavedDoesNotMatter(t *testing.T) {
	want, _ := readText(sample)
	for _, text := range []string{
		"\ufeff" + strings.ReplaceAll(sample, "\n", "\r\n"),
		strings.Replace(sample, "defaults: {kind: linux, network-mode: none, image: phloem-host}",
			"kinds: {linux: {network-mode: none, image: phloem-host, cap-add: [NET_ADMIN]}}", 1) + "  defaults: {kind: linux}\n",
	} {
		if got, err := readText(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%v from:\n%s", err, text)
		}
	}
}

const deployIt = `
only containerlab can run this lab. "phloem lab check" and "lab trace" work on it after this:

  sudo containerlab deploy --topo a.clab.yml`

var mistakes = []struct{ old, replacement, want string }{
	{"name: demo", "name: ../demo",
		`a.clab.yml:1:7: name: "../demo" is not a name; use up to 63 letters, digits, dots, - and _, and start with a letter or digit`},
	{"name: demo", "name: demo\nmgnt: {network: x}",
		`a.clab.yml:2:1: unknown key "mgnt"; did you mean "mgmt"?`},
	{"spare:", "a/b:",
		`a.clab.yml:12:5: topology.nodes: "a/b" is not a name; use up to 63 letters, digits, dots, - and _, and start with a letter or digit`},
	{"spare:", "spare: {cmd: nginx}",
		`a.clab.yml:12:18: topology.nodes.spare.cmd: the runner cannot stand in for spare: the cmd is a program of the image's` + deployIt},
	{"spare:", "spare: {exce: []}",
		`a.clab.yml:12:13: topology.nodes.spare: unknown key "exce"; did you mean "exec"?`},
	{"defaults: {", "defaults: {exce: [], ",
		`a.clab.yml:3:14: topology.defaults: unknown key "exce"; did you mean "exec"?`},
	{"spare:", "spare: {kind: srl, exec: [sr_cli]}\n    more: {kind: srl}",
		`a.clab.yml:12:19: topology.nodes.spare.kind: the runner cannot stand in for spare, more: the kind is "srl"` + deployIt},
	{"spare:", "spare: {network-mode: host}",
		`a.clab.yml:12:27: topology.nodes.spare.network-mode: the runner cannot stand in for spare: the network mode "host" shares another's network` + deployIt},
	{"spare:", "spare: {image: example.org/bird:2}",
		`a.clab.yml:12:20: topology.nodes.spare.image: the runner cannot stand in for spare: the image "bird" is unknown; the label phloem.role can say what it holds` + deployIt},
	{"spare:", "spare: {labels: {phloem.role: opaqe}}",
		`a.clab.yml:12:35: topology.nodes.spare.labels."phloem.role": "opaqe" is not a role; did you mean "opaque"?`},
	{`"lan:eth3"`, `"host:r1-eth2"`,
		`a.clab.yml:16:19: topology.links[2].endpoints[0]: the runner cannot stand in for r1: a link of the type host leads out of the lab` + deployIt},
	{"spare:", `spare: {image: phloem-with-frr, binds: [r1.yml:/etc/phloem/phloem.yml, pim.conf:/etc/frr/frr.conf]}`,
		`a.clab.yml:12:5: topology.nodes: spare's files call for pimd, but Phloem routes multicast there; remove FRR's PIM and IGMP lines, and pimd=yes`},
	{"spare:", `spare: {image: frr, binds: [daemons:/etc/frr/daemons]}`,
		`a.clab.yml:12:33: topology.nodes.spare.binds[0]: daemons:2: ospfd is "yse"; use yes or no`},
	{"spare:", "spare: {image: phloem}",
		`a.clab.yml:12:5: topology.nodes: a router needs its configuration; add binds: ["spare.yml:/etc/phloem/phloem.yml"]`},
	{"spare:", `spare: {binds: ["r1.yml:/etc/phloem/phloem.yml"]}`,
		`a.clab.yml:12:21: topology.nodes.spare.binds[0]: nothing in the image "phloem-host" reads /etc/phloem/phloem.yml`},
	{"spare:", "spare: {exec: [touch /x]}",
		`a.clab.yml:12:20: topology.nodes.spare.exec[0]: the runner cannot stand in for spare: the runner carries out ip, tc, bridge, ethtool, wg and sysctl commands, and not "touch"` + deployIt},
	{"spare:", "spare: {exec: [ip link set eth1 up]}",
		`a.clab.yml:12:20: topology.nodes.spare.exec[0]: "eth1" is not an interface of spare; use one of: lo`},
	{`"r1.yml:`, `"../r1.yml:`,
		`a.clab.yml:5:55: topology.nodes.r1.binds[0]: "../r1.yml" is not inside the lab's folder`},
	{`"r1.yml:`, `"r2.yml:`,
		`a.clab.yml:5:55: topology.nodes.r1.binds[0]: cannot read r2.yml: file does not exist`},
	{"net.ipv4.ip_forward", "kernel.hostname",
		`a.clab.yml:6:66: topology.nodes.h1.sysctls: the runner cannot stand in for h1: "kernel.hostname" is not supported; a lab can set only net.* sysctls` + deployIt},
	{"net.ipv4.ip_forward", "net./../kernel/hostname",
		`a.clab.yml:6:66: topology.nodes.h1.sysctls: "net./../kernel/hostname" is not supported; a lab can set only net.* sysctls`},
	{`"r1:eth2"`, `"r2:eth2"`,
		`a.clab.yml:16:19: topology.links[2].endpoints[0]: "r2" is not a node of this lab; use one of: r1, h1, lan, spare`},
	{`"r1:eth2"`, `"r1:eth1"`,
		`a.clab.yml:16:19: topology.links[2].endpoints[0]: r1 already has an interface called eth1`},
	{`"r1:eth2"`, `"r1"`,
		`a.clab.yml:16:19: topology.links[2].endpoints[0]: "r1" is not NODE:INTERFACE, such as r1:eth1`},
	{`"r1:eth2"`, `"r1:eth/2"`,
		`a.clab.yml:16:19: topology.links[2].endpoints[0]: "eth/2" is not an interface name; use up to 15 letters, digits, dots, - and _`},
	{`"r1:eth2", `, ``,
		`a.clab.yml:16:18: topology.links[2].endpoints: a link has two endpoints, not 1; for a LAN, link each node to one of the kind bridge`},
	{sample, "{}",
		`a.clab.yml:1:1: the key "name" is missing
a.clab.yml:1:1: the key "topology" is missing`},
}

func TestMistakesAreNamedWithTheirPlace(t *testing.T) {
	for _, m := range mistakes {
		if _, err := readText(strings.Replace(sample, m.old, m.replacement, 1)); fmt.Sprint(err) != m.want {
			t.Errorf("with %q:\n got %v\nwant %s", m.replacement, err, m.want)
		}
	}
}

func TestALongListOfChoicesIsCut(t *testing.T) {
	var nodes strings.Builder
	for i := range 1000 {
		fmt.Fprintf(&nodes, "    n%d:\n", i)
	}
	_, err := readText(strings.NewReplacer("    spare:\n", nodes.String(), "r1:eth2", "r2:eth2").Replace(sample))
	if want := "n45, n46, and 953 more"; !strings.HasSuffix(fmt.Sprint(err), want) {
		t.Errorf("got %v, want it to end with %s", err, want)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(sample)
	f.Add(vendors)
	f.Add(standIns)
	for _, m := range mistakes {
		f.Add(strings.Replace(sample, m.old, m.replacement, 1))
	}
	f.Fuzz(func(t *testing.T, text string) {
		lab, err := readText(text)
		if err == nil {
			lab.WithManagement()
		} else if !strings.ContainsAny(err.Error(), "\x1b\r\x00") {
			lab, err = Read(folderOf(map[string]string{"a.clab.yml": text}))
		}
		if err != nil {
			if strings.ContainsAny(err.Error(), "\x1b\r\x00") {
				t.Errorf("%q is not safe to print", err)
			}
			return
		}
		for _, name := range append(lab.Names(Any), lab.Name) {
			if !ValidName(name) {
				t.Errorf("the name %q was let through", name)
			}
		}
		for _, link := range lab.Links {
			if lab.Node(link.Ends[0].Node) == nil || lab.Node(link.Ends[1].Node) == nil {
				t.Errorf("the link %v lacks a node", link)
			}
		}
	})
}

package topology

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
)

func equal(t *testing.T, got any, want string) {
	t.Helper()
	if text := fmt.Sprint(got); text != want {
		t.Errorf("got  %s\nwant %s", text, want)
	}
}

const vendors = `name: dc.1
prefix: ${UNSET_IN_THIS_TEST:=""}
mgmt: {network: oob, ipv4-subnet: auto}
settings: {certificate-authority: {key-size: 2048}}
topology:
  kinds:
    arista_ceos: {image: "ceos:4.32", copy-to-flash: [a.sh]}
  groups:
    spines: {kind: arista_ceos}
  nodes:
    s1: {group: spines, startup-config: "https://example.org/s1.cfg"}
    leaf: {kind: nokia_srlinux, type: ixr-d2, exec: [sr_cli]}
    bird: {kind: linux, image: bird, binds: [/etc/bird.conf:/etc/bird.conf]}
    f1: {kind: linux, image: "quay.io/frrouting/frr@sha256:00", binds: [absent:/etc/frr/frr.conf]}
    pc: {kind: linux, image: nginx, exec: [bash /setup.sh, ip addr add 10.0.0.2/24 dev eth0, ip addr add 10.1.0.2/24 dev eth1]}
    lan: {kind: bridge}
    here: {kind: linux, image: alpine, network-mode: host, exec: [ip addr add 10.9.0.1/24 dev here0]}
  links:
    - endpoints: ["s1:Ethernet1/1", "leaf:ethernet-1/1"]
      vars: {any: [thing]}
    - type: veth
      endpoints: [{node: s1, interface: eth2, mac: "02:00:00:00:00:01"}, {node: bird, interface: eth1}]
    - endpoints: [bird:eth2, lan:p1]
    - endpoints: [pc:eth1, lan:p2]
    - endpoints: [here:here0, f1:eth1]
    - endpoints: [macvlan:enp0s3, leaf:e1-2]
    - {type: vxlan-stitch, endpoint: {node: leaf, interface: e1-3}, remote: 192.0.2.1, vni: 7, dst-port: 4789}
`

func TestAnyValidTopologyIsRead(t *testing.T) {
	lab, err := Read(folderOf(map[string]string{"a.clab.yml": vendors}))
	if err != nil {
		t.Fatal(err)
	}
	equal(t, []string{lab.Name, lab.Prefix}, "[dc.1 ]")
	equal(t, lab.Names(func(n *Node) bool { return n.Opaque }), "[s1 leaf bird]")
	equal(t, lab.Names((*Node).Answers), "[f1]")
	equal(t, lab.Names((*Node).IsMachine), "[lan here]")
	equal(t, []string{lab.Node("s1").Runs(), lab.Node("bird").Runs(), lab.Node("f1").Runs()}, "[arista_ceos bird FRR]")
	equal(t, lab.Stubs, "[{leaf:e1-2 macvlan enp0s3 9500} {leaf:e1-3 vxlan-stitch 192.0.2.1 9500}]")
	equal(t, lab.Segment(Endpoint{"pc", "eth1"}), "[pc:eth1 lan:p2 lan:lan lan:p1 bird:eth2]")

	// Neither the management network nor the machine's own is a place for test traffic.
	equal(t, lab.Names((*Node).IsHost), "[pc]")
	device, address := lab.Node("pc").Attachment(netip.IPv4Unspecified())
	equal(t, []any{device, address}, "[eth1 10.1.0.2/24]")
}

func TestAContainersNameFollowsThePrefix(t *testing.T) {
	for line, want := range map[string]string{"": "clab-demo-", "prefix: c\n": "c-demo-", "prefix: __lab-name\n": "demo-", "prefix: ''\n": ""} {
		if lab, err := readText(line + sample); err != nil || lab.Prefix != want {
			t.Errorf("%q gave %+v, %v", line, lab, err)
		}
	}
}

const standIns = `name: people
mgmt: {ipv4-subnet: 172.30.0.0/29}
topology:
  defaults: {env: {A: defaults, PATH: /opt}}
  kinds:
    linux: {group: hosts, env: {A: kind}}
  groups:
    hosts: {image: "ghcr.io/srl-labs/network-multitool", cmd: sleep infinity, env: {A: group}}
  nodes:
    whole: {image: "frrouting/frr:v8.4.1", binds: ["__clabNodeName__:/etc/frr"], mgmt-ipv4: 172.30.0.3}
    split: {image: own-build, labels: {phloem.role: frr}, binds: [zebra.conf:/etc/frr/zebra.conf, isisd.conf:/etc/frr/isisd.conf]}
    native: {kind: frr, image: "frr:10", startup-config: "router bgp 1\n", daemons: [bfdd]}
    pc:
      env-files: [pc.env]
      binds: ["html:/var/www"]
      stages: {configure: {exec: [{command: ip link set eth1 mtu 1400, phase: on-exit}]}}
      exec: [ip address add 10.1.0.2/24 dev br1, ip route add default via 10.1.0.1]
    br1|pc: {kind: bridge, network-mode: "container:pc"}
  links:
    - endpoints: [pc:eth1, whole:eth1]
      ipv4: [10.0.0.1/30, 10.0.0.2/30]
    - endpoints: ["br1|pc:p1", split:eth1]
    - endpoints: [mgmt-net:oob1, native:eth1]
`

func TestWhatTheRunnerStandsInWith(t *testing.T) {
	lab, err := ReadToBuild(folderOf(map[string]string{
		"a.clab.yml": standIns, "pc.env": "# B is\nexport B='two words'\n",
		"whole/frr.conf": "router ospf\nrouter rip\n", "whole/daemons": "ospfd=yes\nldpd=yes\nripd=no\n", "whole/vtysh.conf": "",
		"zebra.conf": "hostname split", "isisd.conf": "router isis 1",
	}))
	if err != nil {
		t.Fatal(err)
	}
	equal(t, lab.Node("whole").FRR.Daemons, "[mgmtd zebra ospfd ripd ldpd]")
	equal(t, lab.Node("split").FRR.Daemons, "[mgmtd zebra isisd]")
	equal(t, string(lab.Node("split").FRR.Text), "hostname split\nrouter isis 1\n")
	equal(t, lab.Node("native").FRR.Daemons, "[mgmtd zebra bfdd bgpd]")
	equal(t, lab.Node("whole").Sysctls, "[{net.ipv4.ip_forward 1}]")
	equal(t, lab.Node("pc").Env, "[B=two words A=defaults A=kind A=group]")
	equal(t, lab.Segment(Endpoint{"split", "eth1"}), "[split:eth1 br1|pc:p1 br1|pc:br1 pc:br1]")
	equal(t, lab.Namespace("br1|pc"), "/run/netns/clab-people-pc")
	equal(t, strings.Join(lab.Notes, "\n"), `a.clab.yml:21: a link's "ipv4" is not set on a Linux node, as under containerlab; use "exec" or the router's configuration.
whole runs ripd, which whole/frr.conf calls for. FRR's own image would not, without ripd=yes in whole/daemons.
a.clab.yml:17: under containerlab this line fails, as the management network has the default route; write "ip route replace".
a.clab.yml:15: pc does without html, since a node has the machine's files.`)

	whole := lab.WithManagement()
	equal(t, whole.Node("pc").Exec[0], "ip address add 172.30.0.5/29 dev eth0")
	equal(t, whole.Node("pc").Exec[2], "ip link set eth1 mtu 1400")
	equal(t, whole.Node("whole").Management, "172.30.0.3/29")
	equal(t, len(whole.Segment(Endpoint{"native", "eth1"})), "11") // five cables and the bridge
	equal(t, len(lab.Node("pc").Exec), "3")
}

func TestATemplateIsRenderedWithItsVariables(t *testing.T) {
	t.Setenv("TEST_IMAGE", "alpine")
	lab, err := ReadToBuild(folderOf(map[string]string{
		"ring.clab_vars.json":        `{"ring": {"size": 9, "name": "r-ing"}}`,
		"ring.clab_vars.yml":         "ring: {size: 3}",
		"clab_templates/host.gotmpl": `{{define "host"}}{image: $TEST_IMAGE, exec: [ip a add {{net.CIDRHost . "10.0.0.0/24"}}/24 dev eth1]}{{end}}`,
		"ring.clab.gotmpl": `name: {{conv.Join (strings.Split "-" .ring.name) "" | strings.ReplaceAll "i" "u"}}
topology:
  nodes:
{{- range $i := seq .ring.size}}
    h{{$i}}: {{template "host" subtract 0 (mul $i 2)}}
{{- end}}
  links:
{{- range $i := seq 3 1}}
    - endpoints: {{slice (printf "h%d:eth1" $i) (printf "h%d:eth2" (add (rem $i $.ring.size) (idiv 3 2))) | ToJSON}}
{{- end}}
`}))
	if err != nil {
		t.Fatal(err)
	}
	_, address := lab.Node("h2").Attachment(netip.IPv4Unspecified())
	equal(t, []any{lab.Name, address, lab.Links}, "[rung 10.0.0.252/24 [{[h3:eth1 h1:eth2] 9500} {[h2:eth1 h3:eth2] 9500} {[h1:eth1 h2:eth2] 9500}]]")
}

func TestATemplateCannotGrowWithoutBound(t *testing.T) {
	for text, want := range map[string]string{
		`{{range 99999999}}name: a{{end}}`:                        "more than 1 MiB of text",
		`{{$a := "a"}}{{range 99}}{{$a = print $a $a}}{{end}}`:    "more than 1 MiB of text",
		`{{$a := "&"}}{{range 99}}{{$a = urlquery $a $a}}{{end}}`: "more than 1 MiB of text",
		`{{seq 1 1e12}}`: "more than 100000 steps",
		`{{div 1 0}}`:    "out of range",
		`{{define "a"}}{{template "a"}}{{end}}{{template "a"}}`: "exceeded maximum template depth",
		"name: a\ntopology: {{nodes}}\n":                        `a.clab.yml:2: function "nodes" not defined`,
	} {
		if _, err := readText(text); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s gave %v, want %s", text, err, want)
		}
	}
}

// Lab folders from before templates and variables were read may have anything in a comment.
func TestBracesAndDollarsInACommentAreNoTemplate(t *testing.T) {
	for _, comment := range []string{"# {{ not a template\n", "# costs ${5\n"} {
		if _, err := readText(comment + sample); err != nil {
			t.Errorf("%q gave %v", comment, err)
		}
	}
}

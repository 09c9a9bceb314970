package labs_test

import (
	"os"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

// A topology as people write them: with a management network, and no thought of the runner.
var peoplesLab = map[string]string{
	"people.clab.yaml": `
name: people
mgmt: {network: oob, ipv4-subnet: 172.30.0.0/24}
topology:
  groups:
    pcs: {kind: linux, image: "wbitt/network-multitool:alpine-extra", env: {SITE: north}, labels: {graph-level: 1}}
  nodes:
    r1:
      kind: linux
      image: phloem
      binds: [r1:/etc/phloem]
      env: {PHLOEM_DATAPLANE: userspace}
      mgmt-ipv4: 172.30.0.77
    sw: {kind: bridge}
    pc.1:
      group: pcs
      exec:
        - sh -c "ip addr add 10.1.0.10/24 brd + dev net0 && ip route replace default via 10.1.0.1"
        - sysctl -w net.ipv4.ip_default_ttl=77
        - tc qdisc add dev net0 root handle 7 pfifo
    pc2: {group: pcs, exec: [ip addr add 10.2.0.12/24 dev eth1], ports: ["8080:80"]}
    pc3: {group: pcs, image: "alpine:3", cmd: sleep infinity, exec: [ip addr add 10.2.0.13/24 dev eth1]}
  links:
    - type: veth
      endpoints: [{node: r1, interface: e1-1}, {node: pc.1, interface: net0, mac: "02:00:00:00:00:01"}]
    - endpoints: [r1:e1-2, sw:p1]
    - endpoints: [pc2:eth1, sw:p2]
    - endpoints: [pc3:eth1, sw:p3]
    - {type: dummy, endpoint: {node: r1, interface: stub0}}
`,
	"r1/phloem.yml": `
interfaces: {lo: {address: 10.255.0.1/32}, e1-1: {address: 10.1.0.1/24}, e1-2: {address: 10.2.0.1/24}}
groups: [{range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}]
`,
	"expect.yml": `
steps:
  - join: {hosts: [pc2, pc3], group: 239.1.1.1}
  - send: {from: pc.1, group: 239.1.1.1, warm-up: 30s}
    expect:
      - data: {link: "sw:p3", by: r1, count: 20}
      - silence: {link: "pc.1:eth0"}
`,
}

func TestALabOfOtherPeoplesIsBuiltAndNothingLeavesIt(t *testing.T) {
	t.Parallel()
	ping := testenv.NeedTool(t, "ping")
	if !onOwnMachine(t) {
		return
	}
	lab := writeLab(t, peoplesLab)
	devices := func() string { text, _ := os.ReadFile("/proc/self/net/dev"); return string(text) }
	before := devices()
	up(t, lab).says("Build 1 router, 3 hosts and 4 links", "(data plane userspace)")
	phloem(t, "lab", "check", lab).exits(0).says("40 packets received, none lost, none duplicated")
	shell(t, "people", "pc.1", `echo $SITE; cat /proc/sys/net/ipv4/ip_default_ttl /sys/class/net/net0/address; tc qdisc show dev net0`).exits(0).
		says("north\n77\n02:00:00:00:00:01\nqdisc pfifo 7:")
	shell(t, "people", "r1", "cat /sys/class/net/stub0/operstate").exits(0).says("up\n")
	phloem(t, "lab", "exec", lab, "pc2", ping, "-c1", "172.30.0.77").exits(0)
	phloem(t, "lab", "exec", lab, ".mgmt", "true").exits(2).says("use one of: pc.1, pc2, pc3, r1, sw\n")

	// pc2's default route is the management network's.
	on(t, lab, "pc2", "send", "239.1.1.1", "--count", "5", "--rate", "100").exits(0)
	if after := devices(); after != before {
		t.Errorf("the machine's interfaces were\n%s\nand are\n%s", before, after)
	}
	phloem(t, "lab", "down", lab).exits(0)
	noLabIsLeft(t)
}

func TestALabNeedsNoNetworkMode(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	lab := copyLab(t, "testdata/line", "")
	edit(t, lab, "line.clab.yml", " network-mode: none,", "")
	phloem(t, "lab", "run", lab).exits(0).says("PASS line", `line.clab.yml:15: under containerlab this line fails`)
}

func TestAWarmUpThatNeverArrivesFailsAsTheStreamThatFollows(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	phloem(t, "lab", "run", copyLab(t, "testdata/small", `
  - join: {hosts: h2, group: 238.1.1.1}
  - {send: {from: h1, group: 238.1.1.1, warm-up: 1s}, timeout: 100ms}`)).exits(1).says("h2 received 0 of 20 packets from h1")
}

package labs_test

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

// asVendors is testdata/line as a file of containerlab's would describe it, if r2 and r3 were a vendor's
// and a script gave the hosts their addresses.
const asVendors = `
name: vendors
prefix: __lab-name
topology:
  nodes:
    r1: {kind: linux, image: phloem}
    r2: {kind: nokia_srlinux, image: srlinux}
    r3: {kind: arista_ceos, image: ceos}
    spare-card: {kind: nokia_srsim, network-mode: "container:r2"}
    h1: {kind: linux, image: nginx, exec: [sh /setup.sh]}
    h3: {kind: linux, image: nginx, exec: [sh /setup.sh]}
  links:
    - endpoints: ["h1:eth1", "r1:eth1"]
    - endpoints: ["r1:eth2", "r2:ethernet-1/1"]
    - endpoints: ["r2:ethernet-1/2", "r3:eth1"]
    - endpoints: ["r3:eth2", "h3:eth1"]
`

// deployAsVendors names the namespaces and ports of a running lineLab as containerlab would.
func deployAsVendors(t *testing.T, line, steps string) string {
	t.Helper()
	for _, node := range []string{"r1", "r2", "r3", "h1", "h3"} {
		if err := os.Symlink("clab-line-"+node, "/run/netns/vendors-"+node); err != nil {
			t.Fatal(err)
		}
	}
	shell(t, line, "r2", "ip link property add dev eth2 altname ethernet-1-2").exits(0)
	return writeLab(t, map[string]string{"vendors.clab.yml": asVendors, "expect.yml": "steps:" + steps})
}

func TestVendorsRoutersAreJudgedByTheirPackets(t *testing.T) {
	t.Parallel()
	if !onOwnMachine(t) {
		return
	}
	never := writeLab(t, map[string]string{"vendors.clab.yml": asVendors})
	phloem(t, "lab", "trace", never, "h1", "h3", "239.1.1.1").exits(1).says(`is not up; start it with "sudo containerlab deploy --topo ` + never)

	lab := deployAsVendors(t, lineLab(t, "line", "ebpf"), `
  - wait: {neighbors: {count: 1}}
  - join: {hosts: h3, group: 239.1.1.1}
    wait: {messages: {link: "r2:ethernet-1/2", in-order: {type: shared-join, from: r3}}}
  - send: {from: h1, group: 239.1.1.1, warm-up: 30s}
    expect:
      - data: {link: "r2:ethernet-1/1", by: r1, count: 20}
      - data: {link: "r2:ethernet-1/2", by: r2, count: 20}
      - silence: {link: "r2:ethernet-1/2", by: r3}`)
	phloem(t, "lab", "check", lab).exits(0).says("PASS vendors (data plane ebpf, 3 opaque routers, ", "20 packets received, none lost")

	phloem(t, "lab", "trace", lab, "h1", "h3", "239.1.1.1").exits(1).says("h3 has not joined 239.1.1.1")
	for group, want := range map[string]string{"239.1.1.1": "r1 r2 r3 ", "238.1.1.1": "r1 in Registers r2 r3 "} {
		receive(t, lab, group)
		var got string
		for _, hop := range awaitJSON(t, func(got traceReport) bool { return got.Arrives && got.Probed }, "lab", "trace", lab, "h1", "h3", group).Hops {
			if got += hop.Router + " "; hop.Registers {
				got += "in Registers "
			}
			if *hop.Packets == 0 || hop.Opaque != (hop.Router != "r1") {
				t.Errorf("in %s a hop is %+v", group, hop)
			}
		}
		if got != want {
			t.Errorf("%s goes by %q, want %q", group, got, want)
		}
	}
	stream(t, lab, "239.1.1.1", "4")
	phloem(t, "lab", "trace", lab, "h1", "h3", "239.1.1.1").exits(0).says("nokia_srlinux, ", "The packets reach h3.").lacks("trace's own")
	phloem(t, "lab", "draw", lab, "239.1.1.1", "--format", "dot").exits(0).says(`r3\narista_ceos`, `ethernet-1/2\nnative\neth1`).lacks("not running")

	asked := copyLab(t, lab, " [wait: {entry: {at: r2, group: 239.1.1.1}}, kill: r3]")
	phloem(t, "lab", "check", asked).exits(1).says("r2 is opaque; judge it by its packets", "r3 is opaque")
}

func TestTraceFindsTheOpaqueRouterAtFault(t *testing.T) {
	t.Parallel()
	if !onOwnMachine(t) {
		return
	}
	for i, c := range []struct {
		opaque, group, router, cause string
		change                       change
	}{
		{"r2", "239.1.1.1", "r2", "not-forwarded", change{"r2.yml", "  eth2: {}", "  eth2: {boundary: 239.0.0.0/8}"}},
		{"r3", "239.1.1.1", "r3", "no-join", change{"r3.yml", "239.0.0.0/8", "239.2.0.0/16"}},
		{"r1", "238.1.1.1", "r1", "not-forwarded", change{"r1.yml", "238.0.0.0/8", "238.2.0.0/16"}},
		// The packets stop at the opaque router, because Phloem has not asked it for them.
		{"r2", "239.1.1.1", "r3", "no-route", change{"r3.yml", "10.0.0.0/8", "10.1.0.0/24"}},
	} {
		t.Run(c.opaque+" "+c.cause, func(t *testing.T) {
			t.Parallel()
			label := change{"line.clab.yml", c.opaque + ":\n", c.opaque + ":\n      labels: {phloem.role: opaque}\n"}
			if c.opaque == "r1" {
				label = change{"line.clab.yml", "r1: {", "r1: {labels: {phloem.role: opaque}, "}
			}
			lab := lineLab(t, fmt.Sprint("line", i), "ebpf", label, c.change)
			receive(t, lab, c.group)
			got := awaitJSON(t, func(got traceReport) bool { return got.Router == c.router && got.Problem.Cause == c.cause },
				"lab", "trace", lab, "h1", "h3", c.group)
			if got.Arrives || !got.ByPackets || got.Hops[len(got.Hops)-1].Router != c.router {
				t.Errorf("the trace is %+v", got)
			}
			text := phloem(t, "lab", "trace", lab, "h1", "h3", c.group).exits(1).says(got.Problem.Text[:20], "FAIL  "+c.router)
			if byPackets := strings.Contains(text.stdout.String(), "going by the packets"); byPackets != (c.router == c.opaque) {
				t.Errorf("the wrong router explains: %s", text)
			}
			t.Log(text)
		})
	}
}

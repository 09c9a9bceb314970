package labs_test

import (
	"encoding/xml"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/labs"
)

// examples returns the folder with containerlab's example labs, which are not in this repository.
func examples(t *testing.T) string {
	t.Helper()
	dir := os.Getenv("PHLOEM_TOPOLOGIES")
	if dir == "" {
		t.Skip("set PHLOEM_TOPOLOGIES to a folder of containerlab's lab-examples")
	}
	return dir
}

func TestContainerlabsExamplesAreDrawnAndEitherBuiltOrHandedOn(t *testing.T) {
	t.Parallel()
	topologies, _ := filepath.Glob(filepath.Join(examples(t), "*", "*.clab.*"))
	if len(topologies) == 0 {
		t.Fatal("there are no topologies")
	}
	for _, topology := range topologies {
		nodes, err := labs.Nodes(topology)
		var picture struct {
			Texts []string `xml:"g>text"`
		}
		svg := prepare(t, "lab", "draw", topology).finishes(0).stdout.String()
		if err := errors.Join(err, xml.Unmarshal([]byte(svg), &picture)); err != nil {
			t.Fatalf("%s: %v", topology, err)
		}
		for _, node := range nodes {
			if !strings.Contains("\n"+strings.Join(picture.Texts, "\n"), "\n"+node+"\n") {
				t.Errorf("%s is not in the picture of %s", node, topology)
			}
		}
		if text, _ := os.ReadFile(topology); strings.Contains(string(text), "kind: nokia_") {
			prepare(t, "lab", "run", topology).finishes(1).says("the runner cannot stand in for ", "sudo containerlab deploy --topo "+topology+"\n")
		}
	}
}

func TestFRR01ComesUpUnchangedAndItsPCsPingEachOther(t *testing.T) {
	t.Parallel()
	lab, ping := filepath.Join(examples(t), "frr01"), testenv.NeedTool(t, "ping")
	if needFRR(t); !onOwnMachine(t) {
		return
	}
	up(t, lab).says("Lab frr01 is up, ").lacks("lab check")
	for pc, address := range map[string]string{"PC1": "192.168.12.2", "PC2": "192.168.13.2", "PC3": "192.168.11.2"} {
		awaitOutput(t, " 1 received", "lab", "exec", lab, pc, ping, "-c1", "-W1", address)
	}
	phloem(t, "lab", "check", lab).exits(1).says("nothing says what to check: write " + lab + "/expect.yml")
}

// router1 becomes Phloem beside FRR, and the RP. The other two get PIM.
func phloemBesideFRRTakesARoutersPlaceInFRR01(t *testing.T) {
	lab := copyLab(t, filepath.Join(examples(t), "frr01"), `
  - timeout: 2m
    wait:
      - neighbors: {count: 2}
      - rpf: {at: [router2, router3], address: 192.168.11.2, interface: eth1}
      - rpf: {at: [router1, router3], address: 192.168.12.2}
      - rpf: {at: [router1, router2], address: 192.168.13.2}
      - rp: {group: 239.1.1.1, rp: 192.168.11.1}
  - join: {hosts: [PC1, PC2], group: 239.1.1.1}
  - send: {from: [PC1, PC2], group: 239.1.1.1, rate: 50, warm-up: 1m}`)
	edit(t, lab, "frr01.clab.yml", "        - router1/daemons", "        - phloem.yml:/etc/phloem/phloem.yml\n        - router1/daemons")
	edit(t, lab, "frr01.clab.yml", "    router1:\n", "    router1:\n      image: phloem-with-frr\n")
	const config = "interfaces: {eth1: {}, eth2: {}, eth3: {}}\ngroups: [{range: 239.0.0.0/8, mode: sparse, rp: 192.168.11.1}]\n"
	if err := os.WriteFile(filepath.Join(lab, "phloem.yml"), []byte(config), 0o644); err != nil {
		t.Fatal(err)
	}
	for _, router := range []string{"router2", "router3"} {
		edit(t, lab, router+"/daemons", "pimd=no", "pimd=yes")
		edit(t, lab, router+"/frr.conf", "router ospf", "ip pim rp 192.168.11.1 239.0.0.0/8\n"+
			"interface eth1\n ip pim\ninterface eth2\n ip pim\ninterface eth3\n ip pim\n ip igmp\nrouter ospf")
	}
	prepare(t, "lab", "up", lab).finishes(0)
	defer func() { prepare(t, "lab", "down", lab).finishes(0) }()
	t.Log(prepare(t, "lab", "check", lab).finishes(0).says("(data plane ebpf, "+frrVersion(), "40 packets received, none lost, none duplicated"))

	on(t, lab, "PC3", "recv", "239.1.1.1", "--interface", "eth1", "--duration", "2m").reaches("joined")
	awaitJSON(t, func(got traceReport) bool {
		return got.Arrives && len(got.Hops) == 2 && got.Hops[1].Router == "router3" && got.Hops[1].Software == "FRR" && *got.Hops[1].Packets > 0
	}, "lab", "trace", lab, "PC1", "PC3", "239.1.1.1")
}

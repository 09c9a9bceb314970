package labs_test

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/phloem-router/phloem/internal/testenv"
)

func TestAFailedRunExplainsItselfAndKeepsItsRecords(t *testing.T) {
	testenv.NeedRoot(t)
	t.Parallel()
	dir, kept := copyLab(t, "testdata/line", `
  - wait:
      - df: {rp: 10.255.0.2, winners: [r1:eth1, r2:eth1, r2:eth2, r3:eth2]}
  - join: {hosts: h3, group: 239.1.1.1}
  - send: {from: h1, group: 239.1.1.1, count: 5}
    timeout: 1s
`), filepath.Join(t.TempDir(), "new", "kept")
	edit(t, dir, "r3.yml", "10.3.0.3/24}", "10.3.0.3/24, boundary: 239.1.1.1}")
	phloem(t, "lab", "run", dir, "--keep", kept).exits(1).says("FAIL  r3", "r3 explains:", "Problem (boundary): eth2", "captures are in")
	phloem(t, "lab", "run", dir, "--keep", kept).exits(1).says("is not empty")

	for name, want := range map[string]string{"r1.log": "router started", "r2.state.json": `"address": "10.0.23.3"`, "report.json": `"cause": "boundary"`} {
		if text, err := os.ReadFile(filepath.Join(kept, name)); !strings.Contains(string(text), want) {
			t.Errorf("%s lacks %s: %v", name, want, err)
		}
	}
	for link, want := range map[string]int{"h1-eth1_r1-eth1": 5, "r1-eth2_r2-eth1": 5, "r2-eth2_r3-eth1": 0, "r3-eth2_h3-eth1": 0} {
		data, _ := os.ReadFile(filepath.Join(kept, link+".pcap"))
		capture, err := pcapgo.NewReader(bytes.NewReader(data))
		if err != nil {
			t.Fatalf("%s: %v", link, err)
		}
		frames, datagrams := 0, 0
		for frame := range gopacket.NewPacketSource(capture, capture.LinkType()).Packets() {
			if frames++; frame.Layer(layers.LayerTypeUDP) != nil && time.Since(frame.Metadata().Timestamp).Abs() < time.Hour {
				datagrams++
			}
		}
		if datagrams != want || frames == datagrams {
			t.Errorf("%s has %d datagrams in %d frames, want %d and control packets", link, datagrams, frames, want)
		}
	}
}

func TestAWaitThatFailsNamesTheRouterAtFault(t *testing.T) {
	testenv.NeedRoot(t)
	t.Parallel()
	dir := copyLab(t, "testdata/line", `
  - wait:
      - df: {rp: 10.255.0.2, winners: [r1:eth1, r2:eth1]}
  - join: {hosts: h3, group: 239.1.1.1}
    wait:
      - entry: {at: r2, group: 239.1.1.1, out: eth2}
    timeout: 1s
`)
	edit(t, dir, "r3.yml", "10.0.0.0/8", "10.1.0.0/24")
	if d := phloem(t, "lab", "run", dir, "--json").exits(1).report().Diagnosis; d == nil || d.Router != "r3" || d.Problem.Cause != "no-route" {
		t.Errorf("the diagnosis is %+v", d)
	}
}

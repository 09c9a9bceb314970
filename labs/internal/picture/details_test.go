package picture

import (
	"os"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/labs/internal/folder"
	"github.com/phloem-router/phloem/labs/internal/survey"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

func TestAddressesAndRatesStandUnderTheirInterfaces(t *testing.T) {
	files, err := folder.New(os.DirFS("../../frr-sparse"), "")
	if err != nil {
		t.Fatal(err)
	}
	lab, err := topology.Read(files)
	if err != nil {
		t.Fatal(err)
	}
	s := &survey.Survey{Lab: lab, Addresses: map[string][]topology.Address{}, Rates: &survey.Rates{
		Accepted: map[string]survey.Rate{"p1": {Packets: 999.6, Bits: 12_340_000}},
		Sent: map[topology.Endpoint]survey.Rate{
			{Node: "p1", Interface: "eth1"}: {Packets: 50, Bits: 68_000}, {Node: "f2", Interface: "eth1"}: {Packets: 0.5, Bits: 300},
		},
	}}
	for _, n := range lab.Nodes {
		s.Addresses[n.Name] = n.WrittenAddresses()
	}
	p := Of(s)
	for _, want := range []string{
		`"p1\naccepts 1 kpkt/s, 12.3 Mbit/s"`, `"f2\nFRR\nlo 10.255.0.2/32"`, `"eth3\n10.1.0.1/24\neth1\n10.1.0.10/24"`,
		`"eth1\n10.0.12.1/24\nsends 50 pkt/s, 68 kbit/s\neth1\n10.0.12.2/24"`,
	} {
		if !strings.Contains(p.DOT(), want) {
			t.Errorf("want %s in\n%s", want, p.DOT())
		}
	}
	_, svg := boxes(t, p)
	for _, want := range []string{"accepts 1 kpkt/s", "lo 10.255.0.2/32", "sends 50 pkt/s", "10.1.0.10/24"} {
		if !strings.Contains(svg, want) || !strings.Contains(p.Mermaid(), want) {
			t.Errorf("want %s in\n%s\nand in\n%s", want, svg, p.Mermaid())
		}
	}
}

package wire_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/phloem-router/phloem/internal/testenv/tshark"
	"github.com/phloem-router/phloem/mcast/wire"
)

// TestCapturesReadAsInTshark reads what other people's routers sent. Their
// captures are not the project's to distribute, so they are kept outside it.
func TestCapturesReadAsInTshark(t *testing.T) {
	dir := os.Getenv("PHLOEM_CAPTURES")
	if dir == "" {
		t.Skip("set PHLOEM_CAPTURES to a folder of pcap files")
	}
	paths, err := filepath.Glob(filepath.Join(dir, "*.pcap"))
	if err != nil {
		t.Fatal(err)
	}
	counts := map[string]int{}
	for _, path := range paths {
		compareCapture(t, path, counts)
	}
	for _, kind := range []string{
		"hello", "join-prune", "offer", "winner", "backoff", "pass",
		"register", "register-stop", "bootstrap", "candidate-rp",
		"query v1", "query v2", "query v3", "report v1", "report v2", "leave", "unsupported",
	} {
		if counts[kind] == 0 {
			t.Errorf("the captures in %s hold no %s", dir, kind)
		}
	}
	t.Log("packets compared:", counts)
}

func compareCapture(t *testing.T, path string, counts map[string]int) {
	t.Helper()
	datagrams, decoded := readDatagrams[*layers.IPv4](t, path), tshark.Read(t, path, comparedFields()...)
	if len(datagrams) != len(decoded) {
		t.Fatalf("%s: read %d packets, and tshark %d", path, len(datagrams), len(decoded))
	}
	offers := map[string]wire.Metric{}
	for i, d := range datagrams {
		where := fmt.Sprintf("%s, packet %d", filepath.Base(path), i+1)
		if d == nil || d.Protocol != wire.ProtocolIGMP && d.Protocol != wire.ProtocolPIM {
			continue
		}
		m, err := parse(uint8(d.Protocol), d.Payload)
		if !implemented(decoded[i]) {
			if !errors.Is(err, wire.ErrUnsupported) {
				t.Errorf("%s: got %+v and error %v, want ErrUnsupported", where, m, err)
			}
			counts["unsupported"]++
			continue
		}
		if err != nil {
			t.Errorf("%s: %v", where, err)
			continue
		}
		counts[kindOf(m)]++
		if d := disagreement(m, decoded[i]); d != "" {
			t.Errorf("%s (-tshark +ours):\n%s", where, d)
		}
		// A Hello's options have no fixed order, and some are unknown.
		if again := m.Marshal(); m.Name() != "hello" && !bytes.Equal(again, d.Payload) {
			t.Errorf("%s: marshalled\n%x, captured\n%x", where, again, d.Payload)
		}
		// tshark does not decode a target, but it must repeat an earlier Offer.
		if e, ok := m.(*wire.Election); ok && e.Kind == wire.Offer {
			offers[d.SrcIP.String()] = e.Metric
		} else if ok && e.Kind != wire.Winner {
			if offer, made := offers[e.Target.String()]; !made || offer != e.TargetMetric {
				t.Errorf("%s: %+v names none of the offers %v", where, e, offers)
			}
		}
	}
}

// implemented goes by tshark's idea of the packet's type, not the parser's.
func implemented(f tshark.Fields) bool {
	is := func(name string, values ...string) bool {
		return len(f[name]) > 0 && slices.Contains(values, f[name][0])
	}
	return is("pim.version", "2") && is("pim.type", "0", "1", "2", "3", "4", "5", "6", "7", "8", "9", "10") ||
		is("igmp.type", "0x11", "0x12", "0x16", "0x17", "0x22")
}

func kindOf(m wire.Message) string {
	switch m := m.(type) {
	case *wire.Query:
		return fmt.Sprintf("query v%d", m.Version)
	case *wire.Report:
		return fmt.Sprintf("report v%d", m.Version)
	default:
		return m.Name()
	}
}

// readDatagrams has an element for each packet, nil if that is of another family.
func readDatagrams[IP any](t *testing.T, path string) []IP {
	t.Helper()
	file, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	r, err := pcapgo.NewReader(bytes.NewReader(file))
	if err != nil {
		t.Fatalf("%s: %v", path, err)
	}
	var datagrams []IP
	for {
		frame, _, err := r.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return datagrams
		}
		if err != nil {
			t.Fatalf("%s: %v", path, err)
		}
		d, _ := gopacket.NewPacket(frame, r.LinkType(), gopacket.Lazy).NetworkLayer().(IP)
		datagrams = append(datagrams, d)
	}
}

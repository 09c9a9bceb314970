// Package tshark lets tests ask Wireshark's dissectors, which share no code
// with Phloem, what a packet says and whether anything is wrong with it.
package tshark

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/phloem-router/phloem/internal/testenv"
)

// Fields holds the values of one packet's fields, each in order of appearance,
// under their display filter names. A field that is absent has no key.
type Fields map[string][]string

// Write saves whole IPv4 datagrams in a temporary pcap file and returns its path.
func Write(t testing.TB, packets [][]byte) string {
	t.Helper()
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	if err := w.WriteFileHeader(math.MaxUint16, layers.LinkTypeRaw); err != nil {
		t.Fatal(err)
	}
	for i, p := range packets {
		info := gopacket.CaptureInfo{Timestamp: time.Unix(int64(i), 0), CaptureLength: len(p), Length: len(p)}
		if err := w.WritePacket(info, p); err != nil {
			t.Fatal(err)
		}
	}
	path := filepath.Join(t.TempDir(), "packets.pcap")
	if err := os.WriteFile(path, file.Bytes(), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// Read returns the named fields of every packet in a capture file.
func Read(t testing.TB, path string, names ...string) []Fields {
	t.Helper()
	args := []string{"-n", "-r", path, "-o", "ip.check_checksum:TRUE", "-T", "json"}
	for _, name := range names {
		args = append(args, "-e", name)
	}
	cmd := exec.CommandContext(t.Context(), testenv.NeedTool(t, "tshark"), args...)
	// The user's own preferences could switch a dissector off.
	cmd.Env = append(os.Environ(), "WIRESHARK_CONFIG_DIR="+t.TempDir())
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("tshark: %v\n%s", err, &stderr)
	}
	var decoded []struct {
		Source struct {
			Layers Fields `json:"layers"`
		} `json:"_source"`
	}
	if err := json.Unmarshal(out, &decoded); err != nil {
		t.Fatalf("tshark's output: %v", err)
	}
	packets := make([]Fields, len(decoded))
	for i, p := range decoded {
		packets[i] = p.Source.Layers
	}
	return packets
}

// severityNote is the lowest expert severity that suggests a problem. A wrong
// TTL, for one, is only a note.
const severityNote = 0x400000

// Faults describes all that tshark objects to in some whole IPv4 datagrams:
// malformed packets, wrong IP, IGMP and PIM checksums, and its other expert
// findings. It counts packets from 1. Having none to judge fails the test.
func Faults(t testing.TB, packets [][]byte) []string {
	t.Helper()
	if len(packets) == 0 {
		t.Fatal("no packets for tshark to judge")
	}
	decoded := Read(t, Write(t, packets), "frame.protocols", "_ws.expert.message", "_ws.expert.severity")
	if len(decoded) != len(packets) {
		t.Fatalf("tshark read %d of %d packets", len(decoded), len(packets))
	}
	var faults []string
	for i, p := range decoded {
		severities := p["_ws.expert.severity"]
		for j, message := range p["_ws.expert.message"] {
			if severity, err := strconv.Atoi(severities[j]); err != nil || severity >= severityNote {
				faults = append(faults, fmt.Sprintf("packet %d %v: %s", i+1, p["frame.protocols"], message))
			}
		}
	}
	return faults
}

// Datagram puts an IPv4 header with TTL 1 in front of a payload.
func Datagram(t testing.TB, protocol uint8, from, to netip.Addr, payload []byte) []byte {
	t.Helper()
	header := &layers.IPv4{Version: 4, TTL: 1, Protocol: layers.IPProtocol(protocol), SrcIP: from.AsSlice(), DstIP: to.AsSlice()}
	buffer := gopacket.NewSerializeBuffer()
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := gopacket.SerializeLayers(buffer, options, header, gopacket.Payload(payload)); err != nil {
		t.Fatal(err)
	}
	return buffer.Bytes()
}

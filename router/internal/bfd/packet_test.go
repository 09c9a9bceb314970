package bfd

import (
	"encoding/hex"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/testenv/tshark"
)

var dissected = []string{
	"udp.payload", "udp.dstport", "bfd.diag", "bfd.sta", "bfd.flags.p", "bfd.flags.f", "bfd.flags.d", "bfd.flags.m", "bfd.detect_time_multiplier",
	"bfd.my_discriminator", "bfd.your_discriminator", "bfd.desired_min_tx_interval", "bfd.required_min_rx_interval", "bfd.required_min_echo_interval",
}

// compareWithTshark returns the packets of a capture, each of which must read alike and be written back as it was.
func compareWithTshark(t *testing.T, path string) (all []packet) {
	t.Helper()
	for i, fields := range tshark.Read(t, path, dissected...) {
		if !slices.Contains(fields["udp.dstport"], strconv.Itoa(port)) {
			continue
		}
		payload, _ := hex.DecodeString(strings.ReplaceAll(fields["udp.payload"][0], ":", ""))
		p, drop := parse(payload)
		if drop != "" || !slices.Equal(p.append(nil), payload) {
			t.Fatalf("packet %d, %x, reads as %+v %s", i+1, payload, p, drop)
		}
		flag := func(f uint8) int64 { return int64(min(1, p.flags&f)) }
		for at, ours := range []int64{
			int64(p.diagnostic), int64(p.state), flag(flagPoll), flag(flagFinal), flag(flagDemand), flag(flagMultipoint), int64(p.multiplier),
			int64(p.mine), int64(p.yours), p.desiredTx.Microseconds(), p.requiredRx.Microseconds(), p.echoRx.Microseconds(),
		} {
			name := dissected[at+2]
			if theirs, err := strconv.ParseInt(strings.NewReplacer("True", "1", "False", "0").Replace(fields[name][0]), 0, 64); err != nil || theirs != ours {
				t.Errorf("packet %d: %s is %d, and for tshark %s", i+1, name, ours, fields[name])
			}
		}
		all = append(all, p)
	}
	return all
}

func TestFRRsBFDReadsAsInTshark(t *testing.T) {
	t.Parallel()
	dir := os.Getenv("PHLOEM_CAPTURES")
	if dir == "" {
		t.Skip("set PHLOEM_CAPTURES to a folder of pcap files")
	}
	all := compareWithTshark(t, filepath.Join(dir, "frr10", "bfd.pcap"))
	for _, s := range []state{down, initial, up} {
		if !slices.ContainsFunc(all, func(p packet) bool { return p.state == s }) {
			t.Errorf("none of the %d packets says %v", len(all), s)
		}
	}
}

func TestTsharkReadsOurBFD(t *testing.T) {
	t.Parallel()
	key, samples := Key{eth1, ip("10.0.0.1"), ip("10.0.0.2")}, []packet{
		{detectionExpired, down, 0, 3, 0xfffffffe, 0, time.Second, 50 * ms, 0},
		{noDiagnostic, up, flagPoll, 255, 2, 0x01020304, time.Minute, 10 * ms, 0},
		{disabled, adminDown, flagFinal, 1, 2, 4, time.Second, time.Second, 0},
		{noDiagnostic, up, flagMultipoint | flagDemand, 3, 7, 0, 50 * ms, 0, 0},
	}
	var datagrams [][]byte
	for _, p := range samples {
		d := tshark.Datagram(t, unix.IPPROTO_UDP, key.Local, key.Peer, encapsulate(nil, key, firstSource, p))
		datagrams = append(datagrams, d)
		if got := ipheader.PseudoSum(d, unix.IPPROTO_UDP, udpSize+packetSize); got != pseudoSum(key, udpSize+packetSize) {
			t.Errorf("the pseudo-header's sum is not %#x", got)
		}
	}
	if got := compareWithTshark(t, tshark.Write(t, datagrams)); !slices.Equal(got, samples) {
		t.Errorf("tshark read %+v", got)
	}
}

func TestUDPsChecksumIsChecked(t *testing.T) {
	for _, key := range []Key{{eth1, ip("10.0.0.1"), ip("10.0.0.2")}, {eth1, ip("fe80::1"), ip("fe80::2")}} {
		b := encapsulate(nil, key, firstSource, packet{mine: 1})
		if payload, drop := decapsulate(key, b); drop != "" || len(payload) != packetSize {
			t.Errorf("%v: %x is %s", key, b, drop)
		}
		b[20]++
		if _, drop := decapsulate(key, b); drop != "bad-checksum" {
			t.Errorf("%v: a damaged packet is %q", key, drop)
		}
		clear(b[6:8])
		if _, drop := decapsulate(key, b); (drop == "") != key.Peer.Is4() {
			t.Errorf("%v: a packet without a checksum is %q", key, drop)
		}
	}
}

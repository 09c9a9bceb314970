package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/internal/traffic"
)

type trafficOutcome struct {
	code           int
	stdout, stderr string
}

func runTraffic(ctx context.Context, line string) trafficOutcome {
	var stdout, stderr strings.Builder
	code := execute(ctx, strings.Fields("phloem "+line), &stdout, &stderr)
	return trafficOutcome{code, stdout.String(), stderr.String()}
}

// startRecv returns once recv has joined, with a function that waits for its end.
func startRecv(t *testing.T, line string) func() trafficOutcome {
	t.Helper()
	var stdout, stderr strings.Builder
	first, pipe := io.Pipe()
	code := make(chan int, 1)
	go func() {
		code <- execute(t.Context(), strings.Fields("phloem "+line), io.MultiWriter(&stdout, pipe), io.MultiWriter(&stderr, pipe))
		_ = pipe.Close()
	}()
	lines := bufio.NewScanner(first)
	if lines.Scan(); !strings.HasPrefix(lines.Text(), "joined ") {
		t.Fatalf("recv began with %q", lines.Text())
	}
	return func() trafficOutcome {
		for lines.Scan() {
		}
		return trafficOutcome{<-code, stdout.String(), stderr.String()}
	}
}

// trafficLink gives an isolated test the interface eth1, and no route.
func trafficLink(t *testing.T) {
	t.Helper()
	link := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "eth1"}, PeerName: "peer"}
	address, err := netlink.ParseAddr("10.0.0.1/24")
	for _, step := range []func() error{
		func() error { return err },
		func() error { return netlink.LinkAdd(link) },
		func() error { return netlink.AddrAdd(link, address) },
		func() error { return netlink.LinkSetUp(link) },
	} {
		if err := step(); err != nil {
			t.Fatal(err)
		}
	}
}

func TestSendReachesRecv(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	trafficLink(t)
	text := startRecv(t, "recv 239.1.1.1 --interface eth1 --count 10 --duration 1m")
	data := startRecv(t, "recv 239.1.1.1 --interface eth1 --count 10 --duration 1m --source 10.0.0.1 --json")

	sent := runTraffic(t.Context(), "send 239.1.1.1 --interface eth1 --rate 1000 --name h1")
	if want := "sending 10 packets to 239.1.1.1 port 5000 from 10.0.0.1: 128 bytes, 1000 a second, TTL 64\nsent 10 packets in "; sent.code != 0 || !strings.HasPrefix(sent.stdout, want) {
		t.Errorf("send: %+v", sent)
	}
	want := regexp.MustCompile(`^joined 239.1.1.1 port 5000\nhearing h1 \(10.0.0.1\), from packet 1\n\nSENDER .*\nh1 +10.0.0.1 +1 +10 +10 +0 +0 +0 .*\n$`)
	if got := text(); got.code != 0 || !want.MatchString(got.stdout) || got.stderr != "" {
		t.Errorf("recv: %+v", got)
	}
	got := data()
	var result recvResult
	if err := json.Unmarshal([]byte(got.stdout), &result); err != nil || got.code != 0 || !result.OK || len(result.Streams) != 1 || result.Streams[0].Received != 10 {
		t.Errorf("recv --json: %v: %+v", err, got)
	}
}

func TestTrafficCommandsSumUpWhenInterruptedOrStuck(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	trafficLink(t)
	interrupted, cancel := context.WithCancel(t.Context())
	cancel()
	const noRoute = "no multicast route to 239.1.1.1; choose an interface with --interface NAME"
	for line, want := range map[string]trafficOutcome{
		"send 239.1.1.1": {1, "", noRoute},
		"recv 239.1.1.1": {1, "", noRoute},
		"send 239.1.1.1 --interface eth1 --count 0 --json": {0, `"sent": 0,`, "sending until interrupted"},
		"recv 239.1.1.1 --interface eth1 --json":           {1, `"streams": []`, "no test packet arrived"},
	} {
		if got := runTraffic(interrupted, line); got.code != want.code || !strings.Contains(got.stdout, want.stdout) || !strings.Contains(got.stderr, want.stderr) {
			t.Errorf("%s: got %+v, want %+v", line, got, want)
		}
	}
	if got := runTraffic(t.Context(), "recv 239.1.1.1 --interface eth1 --duration 1ms"); got.code != 1 {
		t.Errorf("--duration: %+v", got)
	}
}

func TestTrafficUsage(t *testing.T) {
	// Isolated, so that a line accepted by mistake sends nothing anywhere.
	if !testenv.Isolate(t) {
		return
	}
	for line, want := range map[string]string{
		"send":                            "usage: phloem send GROUP, as in: phloem send 239.1.1.1",
		"recv 239.1.1.1 239.1.1.2":        "usage: phloem recv GROUP, as in: phloem recv 239.1.1.1",
		"send 10.0.0.1":                   `"10.0.0.1" is not a group; use an address from 224.0.0.0 to 239.255.255.255, or one in ff00::/8`,
		"send ff02::9%eth1":               "give the interface by itself: ff02::9 --interface eth1",
		"send [ff05::1]:6000":             "give the port by itself: ff05::1 --port 6000",
		"recv ff3e::1 --source 10.0.0.1":  "the source 10.0.0.1 is not an IPv6 unicast address",
		"send ::ffff:239.1.1.1":           `"::ffff:239.1.1.1" is not a group; use an address from 224.0.0.0 to 239.255.255.255, or one in ff00::/8`,
		"recv 239.1.1.1:6000":             "give the port by itself: 239.1.1.1 --port 6000",
		"recv 239.1.1.1 --port 0":         "--port 0 is out of range; use 1 to 65535",
		"send 239.1.1.1 --ttl 0":          "--ttl must be more than 0",
		"send 239.1.1.1 --rate 0":         "--rate must be more than 0",
		"send 239.1.1.1 --ttl 300":        "a TTL of 300 is out of range; use 1 to 255",
		"recv 239.1.1.1 --duration 5":     `--duration "5" is not a time with a unit, such as 30s or 5m`,
		"recv 239.1.1.1 --source h1":      `--source "h1" is not an IP address`,
		"recv 239.1.1.1 --source 0.0.0.0": "the source 0.0.0.0 is not an IPv4 unicast address",
	} {
		if got := runTraffic(t.Context(), line); got != (trafficOutcome{2, "", want + "\n"}) {
			t.Errorf("%s: got %+v, want %s", line, got, want)
		}
	}
}

func TestRecvsVerdict(t *testing.T) {
	config := traffic.ReceiverConfig{Group: netip.MustParseAddr("239.1.1.1"), Port: 5000, Count: 5}
	one := func(s traffic.Stream) traffic.Report {
		s.Name, s.Source = "h1", netip.MustParseAddr("10.0.0.1")
		return traffic.Report{Streams: []traffic.Stream{s}}
	}
	overflowed, crowded := one(traffic.Stream{Received: 5}), one(traffic.Stream{Received: 5})
	overflowed.Overflow, crowded.Untracked = 2, 3
	for _, c := range []struct {
		report traffic.Report
		want   string
	}{
		{one(traffic.Stream{First: 40, Last: 44, Total: 99, Received: 5, Reordered: 1, LongestGap: time.Hour}), "<nil>"},
		{one(traffic.Stream{Received: 5, Lost: 4, Missing: []traffic.Run{{First: 2, Last: 2}, {First: 5, Last: 7}}}), "lost 4 packets from h1 (10.0.0.1): 2, 5-7"},
		{one(traffic.Stream{Received: 5, Lost: 9, Missing: []traffic.Run{{First: 70, Last: 70}}}), "lost 9 packets from h1 (10.0.0.1): 70 and others"},
		{one(traffic.Stream{Received: 5, Duplicates: 1}), "got 1 packet again from h1 (10.0.0.1)"},
		{one(traffic.Stream{Received: 5, Last: 5, Total: 9, Overdue: 4}), "h1 (10.0.0.1) fell silent after packet 5 of 9: the rest was lost, or the sender was stopped"},
		{one(traffic.Stream{Received: 4}), "received 4 of the 5 packets that --count asks for"},
		{traffic.Report{Foreign: 7}, `no test packet arrived for 239.1.1.1 port 5000; on a router, "phloem show members" tells whether the join was heard`},
		{overflowed, "this host's socket dropped 2 packets that the network had delivered; lower the sender's --rate, or raise net.core.rmem_max"},
		{crowded, "3 packets came from senders beyond the first 1, and went unchecked"},
	} {
		for _, asJSON := range []bool{false, true} {
			if got := fmt.Sprint(printReception(io.Discard, config, c.report, asJSON)); got != c.want {
				t.Errorf("got %s\nwant %s", got, c.want)
			}
		}
	}
}

package faults_test

import (
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

func TestSkippedFirewallRulesDrawAWarningAndNoFailure(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		testenv.NeedTool(t, "nft")
		n := newNetwork(t, 1)
		r := n.r[1]
		n.host(1)
		n.usePlane(plane)
		r.ip("link add name other type bridge")
		r.run("table netdev elsewhere { chain in { type filter hook ingress device other priority 0; drop; }; }", "nft", "-f", "-")
		n.start()
		warns := func(chain string) bool {
			out := strings.Join(strings.Fields(r.run("", phloem, "explain", bidirGroup, "--socket", r.path("s"))), " ")
			return strings.Contains(out, "firewall") && strings.Contains(out, "boundary") && strings.Contains(out, chain)
		}
		if warns("") {
			t.Error("a warning of a chain on another interface")
		}
		r.run("table netdev edge { chain in { type filter hook ingress device h1 priority 0; ip daddr 239.9.9.9 drop; }; }", "nft", "-f", "-")
		if got := warns("netdev edge in"); got != (plane == "ebpf") {
			t.Errorf("a warning of a netdev chain: %t", got)
		}
		r.run("table inet filter { chain through { type filter hook forward priority 0; policy drop; }; }", "nft", "-f", "-")
		if !warns("inet filter through") {
			t.Error("no warning of a forward chain")
		}
		await(t, "a warning in the log", func() bool { return strings.Contains(r.log(), "inet filter through") })
		if r.run("", "nft", "flush", "ruleset"); warns("") {
			t.Error("a warning without rules")
		}
		await(t, "its end in the log", func() bool { return strings.Contains(r.log(), "firewall no longer has rules") })
	})
}

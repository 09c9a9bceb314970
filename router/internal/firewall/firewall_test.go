package firewall

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

func TestChainsThatCouldStopAForwardedPacketAreFound(t *testing.T) {
	for _, tool := range []string{"ip", "nft", "iptables-nft", "iptables-legacy", "ip6tables-legacy"} {
		testenv.NeedTool(t, tool)
	}
	if !testenv.Isolate(t) {
		return
	}
	t.Setenv("XTABLES_LOCKFILE", t.TempDir()+"/lock")
	var r Reader
	if chains, err := r.Chains(true); len(chains) > 0 || err != nil {
		t.Fatalf("a new namespace has %v, %v", chains, err)
	}
	if tables, _ := os.ReadFile("/proc/net/ip_tables_names"); len(tables) > 0 {
		t.Errorf("reading has created the tables %q", tables)
	}
	chain := func(family, body string) string {
		return "nft 'flush ruleset; table " + family + " t { chain c { type filter hook " + body + "; }; }'"
	}
	for _, step := range []struct{ command, want, on string }{
		{"ip link add name a type veth peer name b", "", ""},
		{chain("inet", "forward priority 0"), "", ""},
		{"nft add rule inet t c ip daddr 239.1.1.1 drop", "nftables inet t c", ""},
		{"nft 'add table inet t { flags dormant; }'", "", ""},
		{chain("ip", "forward priority 0; policy drop"), "nftables ip t c", ""},
		{chain("ip6", "forward priority 0; policy drop"), "nftables ip6 t c", ""},
		{chain("inet", "input priority 0; policy drop"), "", ""},
		{chain("ip", "prerouting priority 0; counter"), "", ""},
		{chain("netdev", "ingress device a priority 0; drop"), "nftables netdev t c", "a"},
		{chain("netdev", "ingress devices = { lo, b } priority 0; policy drop"), "nftables netdev t c", "b"},
		{chain("inet", "ingress device b priority 0; drop"), "nftables inet t c", "b"},
		{"nft flush ruleset; iptables-nft -A FORWARD -m pkttype --pkt-type multicast -j DROP", "nftables ip filter FORWARD", ""},
		{"iptables-nft -F", "", ""},
		{"iptables-legacy -A INPUT -j DROP; iptables-legacy -P OUTPUT DROP", "", ""},
		{"iptables-legacy -P FORWARD DROP", "iptables-legacy filter FORWARD", ""},
		{"iptables-legacy -P FORWARD ACCEPT; iptables-legacy -t mangle -A FORWARD -j DROP", "iptables-legacy mangle FORWARD", ""},
		{"iptables-legacy -t mangle -F", "", ""},
		{"ip6tables-legacy -A INPUT -j DROP; ip6tables-legacy -P OUTPUT DROP", "", ""},
		{"ip6tables-legacy -P FORWARD DROP", "ip6tables-legacy filter FORWARD", ""},
		{"ip6tables-legacy -P FORWARD ACCEPT; ip6tables-legacy -A FORWARD -j DROP", "ip6tables-legacy filter FORWARD", ""},
	} {
		if out, err := exec.Command("sh", "-ec", step.command).CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", step.command, err, out)
		}
		only6, only4 := strings.Contains(step.want, "ip6"), strings.Contains(step.want, " ip ") || strings.Contains(step.want, "iptables")
		if chains, err := r.Chains(false); err != nil || (len(chains) == 0) != (only6 || step.want == "") {
			t.Errorf("after %s: got %v, %v without IPv6", step.command, chains, err)
		}
		chains, err := r.Chains(true)
		expected := func(c Chain) bool {
			return c.Name == step.want && c.Sees(true) != only4 && c.Sees(false) != only6 &&
				c.IsForward() == (step.on == "") && c.IsOn("a") == (step.on == "a") && c.IsOn("b") == (step.on == "b")
		}
		if err != nil || len(chains) != min(1, len(step.want)) || step.want != "" && !slices.ContainsFunc(chains, expected) {
			t.Errorf("after %s: got %v, %v; want %q on %q", step.command, chains, err, step.want, step.on)
		}
	}
}

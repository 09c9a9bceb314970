package importer

import (
	"strings"
	"testing"
)

func TestALineKeepsItsMeaningOrIsNamed(t *testing.T) {
	const (
		frrLink   = "interface eth1\n ip pim\n ip igmp\n"
		ciscoLink = "ip multicast-routing\ninterface Gi0/1\n ip pim sparse-mode\n"
	)
	for _, c := range []struct{ name, text, has, lacks string }{
		{"frr: an RP has all groups by default", frrLink + "ip pim rp 10.0.0.1", "{range: 224.0.0.0/4, mode: sparse, rp: 10.0.0.1}", ""},
		{"frr: a missing list is not all groups", frrLink + "ip pim rp 10.0.0.1 prefix-list GONE", ":4: left out: ip pim rp 10.0.0.1 prefix-list GONE: the file has no prefix list GONE", "groups"},
		{"frr: a refused source does not widen a join", frrLink + " ip igmp static-group 239.1.1.1 239.2.2.2", ":4: left out", "join:"},
		{"frr: a refused range does not widen an offer", frrLink + "router pim\n bsr candidate-rp source address 10.0.0.1\n bsr candidate-rp group 232.0.0.0/8", ":5: left out", "bsr:"},
		{"frr: a value out of range goes alone", frrLink + " ip pim hello 65535\n ip pim drpriority 7", "eth1: {dr-priority: 7}", "hello-interval:"},
		{"frr: the check's lines are the file's", frrLink + " ip address 10.0.0.1/24\ninterface eth2\n ip pim\n ip address 10.0.0.1/24", "line 4", ""},
		{"frr: an overridden line is named", frrLink + " ip pim drpriority 7\n ipv6 pim drpriority 8", `:4: left out: ip pim drpriority 7: Phloem has one value for "dr-priority", and line 5`, ""},
		{"frr: IGMP alone sends no Hello", "interface eth1\n ip igmp", "eth1: {passive: true}", ""},
		{"frr: BGP announces nothing unasked", frrLink + "router bgp 1\n neighbor 10.0.0.2 remote-as 2", "networks: []", ""},
		{"frr: a neighbour that is not active stays out", frrLink + "router bgp 1\n no bgp default ipv4-unicast\n neighbor 10.0.0.2 remote-as 2", "active in neither", "bgp:"},
		{"frr: the kernel says which VRF", frrLink + "router pim vrf red\n rp 10.0.0.1", "vrfs:\n  red:\n    interfaces:\n      eth1: {}", ""},
		{"frr: a route names its VRF last", "interface eth1 vrf red\n ip pim\nip route 10.1.0.0/16 10.0.0.2 5 vrf red", "      - {prefix: 10.1.0.0/16, via: 10.0.0.2, metric: 5}", ""},
		{"frr: a route of another table stays out", frrLink + "ip route 10.1.0.0/16 10.0.0.2 table 5", ":4: left out", "routes:"},
		{"frr: dense interfaces", "interface eth1\n ip pim dm", "{range: 224.0.0.0/4, mode: dense}", ""},
		{"frr: a proxy", frrLink + "interface wan0\n ip igmp proxy", "mode: proxy, upstream: wan0}", ""},
		{"frr: a narrow SSM range", frrLink + "ip pim ssm prefix-list S\nip prefix-list S permit 232.1.0.0/16 le 32", "all of 232.0.0.0/8 stays source-specific", ""},
		{"frr: a description stays a comment", frrLink + " description x\x1b}: [\u2028", "eth1: {} # x\\x1b}: [\n", ""},
		{"frr: a typed session", "r1(config)# interface eth1\nr1(config-if)# ip pim\nr1(config-if)# ip pim drpriority 9\n% Unknown command", "eth1: {}", "dr-priority"},
		{"cisco: the defaults of IGMP", ciscoLink, "gi0-1: {igmp: {version: 2, query-interval: 60s}}", ""},
		{"cisco: no SSM by default", ciscoLink, "232.0.0.0/8 is source-specific in Phloem", ""},
		{"cisco: a mask with gaps spoils its list", ciscoLink + "ip pim rp-address 10.0.0.1 1\naccess-list 1 deny 239.0.0.1 0.255.0.0\naccess-list 1 permit any", "because of line 5", "groups:"},
		{"cisco: a boundary denies the rest", ciscoLink + " ip multicast boundary 1 out\naccess-list 1 permit 239.0.0.0 0.255.255.255",
			"      - {action: allow, group: 239.0.0.0/8, direction: out}\n      - {action: deny, group: 224.0.0.0/4, direction: out}", ""},
		{"cisco: an allow does not hide a second list", ciscoLink + " ip multicast boundary 1\n ip igmp access-group 1\naccess-list 1 permit 239.0.0.0 0.255.255.255", ":5: left out", ""},
		{"cisco: no neighbours", ciscoLink + " ip pim neighbor-filter 1\naccess-list 1 deny any", "neighbors: none", ""},
		{"cisco: Registers by source", ciscoLink + "ip pim accept-register list 100\naccess-list 100 permit ip 10.0.0.0 0.255.255.255 any", "registers: {sources: 10.0.0.0/8}", ""},
		{"cisco: the only MSDP peer is believed", ciscoLink + " ip address 10.0.0.1 255.255.255.0\nip msdp peer 10.0.0.2", "{address: 10.0.0.2, source: 10.0.0.1, default: true}", ""},
		{"cisco: an MSDP peer that is shut down", ciscoLink + " ip address 10.0.0.1 255.255.255.0\nip msdp shutdown 10.0.0.2\nip msdp peer 10.0.0.2", ":6: left out", "msdp:"},
		{"cisco: a scope's boundary", ciscoLink + " ipv6 multicast boundary scope 3", "[ff03::/16, ff13::/16, ff33::/16, ff73::/16]", ""},
		{"cisco: SSM maps that overlap", ciscoLink + "ip igmp ssm-translate 232.1.0.0/16 10.0.0.1\nip igmp ssm-translate 232.1.1.0/24 10.0.0.2", "it overlaps line 4", ""},
		{"cisco: URD's port", ciscoLink + " ip urd", "urd: {port: 465}", ""},
		{"cisco: secrets stay out of notes", ciscoLink + "username admin password 0 hunter2\nsnmp-server community hunter2 RO", ":5: left out", "hunter2"},
		{"smcroute: an mgroup alone forwards nothing", "mgroup from eth0 group 239.1.1.1", "from: eth0, to: [], join: true}", ""},
		{"igmpproxy: a second upstream does not turn downstream", "phyint a upstream\nphyint b upstream\nphyint c downstream", ":2: left out", "  b:"},
		{"igmpproxy: defaultdown spares what is disabled", "defaultdown\nphyint a upstream\nphyint b disabled", `b: {passive: true, boundary: [224.0.0.0/4, ff00::/8]}`, ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			if got := mustImport(t, c.name, c.text).String(); !strings.Contains(got, c.has) || c.lacks != "" && strings.Contains(got, c.lacks) {
				t.Errorf("want %q and not %q:\n%s", c.has, c.lacks, got)
			}
		})
	}
}

func TestWhatCannotBeOneRouterIsAnError(t *testing.T) {
	for _, c := range []struct {
		format, text, want string
		renames            map[string]string
	}{
		{"frr", "hostname a\ninterface eth1\n ip pim\nhostname b", "import one router at a time", nil},
		{"frr", "ip pim rp 10.0.0.1", "no interface in the file", nil},
		{"frr", "interface a/b\n ip pim", "--rename OLD=NEW", nil},
		{"cisco", "multicast-routing\ninterface Gi0/0/0/0\n ipv4 address 10.0.0.1 255.0.0.0", "IOS XR", nil},
		{"cisco", "interface Gi0/1\n ip pim sparse-mode", `no interface "Gi0/2" to rename`, map[string]string{"Gi0/2": "eth2"}},
		{"cisco", "interface Gi0/1\n ip pim sparse-mode\ninterface Vlan1\n ip pim sparse-mode", "second interface called vlan1", map[string]string{"Gi0/1": "vlan1"}},
		{"igmpproxy", "phyint eth1 downstream", "no upstream interface", nil},
	} {
		if _, err := formatOf(c.format).Import("file", []byte(c.text), Options{c.renames, checked.Check}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q: %v; want %q", c.text, err, c.want)
		}
	}
}

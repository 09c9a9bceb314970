package config

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
)

type refusal struct{ text, want string }

// refuses puts each text into a frame and expects exactly one error: a position,
// then place, then the wanted rest.
func refuses(t *testing.T, frame, place string, cases []refusal) {
	t.Helper()
	position := regexp.MustCompile(`^r\.yml:\d+:\d+: `)
	for _, c := range cases {
		_, err := Parse("r.yml", fmt.Appendf(nil, frame, c.text))
		if got := position.ReplaceAllString(fmt.Sprint(err), "@"); got != "@"+place+c.want {
			t.Errorf("%s:\n got %s\nwant @%s%s", c.text, got, place, c.want)
		}
	}
}

func TestAllMistakesAreReportedInTheOrderOfTheFile(t *testing.T) {
	_, err := Parse("r3.yml", []byte(`interfaces:
  lo: {address: 10.0.0.3/32}
  eth1: {dr-priority: 100, hello: 5s}
dataplane: auto
groups:
  - {range: 239.10.0.0/16, mode: bidr, rp: 10.0.0.1}
`))
	want := `r3.yml:3:28: interfaces.eth1: unknown key "hello"; did you mean "hello-interval"?
r3.yml:6:34: groups[0].mode: "bidr" is not a mode; did you mean "bidir"?`
	if fmt.Sprint(err) != want {
		t.Errorf("got\n%v\nwant\n%s", err, want)
	}
	if manual, _ := readManual(t); !strings.Contains(manual, want) {
		t.Error("the manual shows other messages")
	}
}

func TestTopLevelMistakes(t *testing.T) {
	refuses(t, "%s", "", []refusal{
		{"", `the key "interfaces" is missing`},
		{"interface: [eth1]", `unknown key "interface"; did you mean "interfaces"?`},
		{"interfaces: eth1\nospf: {}", `unknown key "ospf"; use interfaces, routes, bgp, groups, ipv6, embedded-rp, ecmp, anycast-rp, auto-rp, bsr, cbt, dense, fast-reroute, msdp, mtrace, nimpim, old-router, sparse, ssm-map, transition, urd, limits, registers, dataplane, metrics or vrfs`},
		{"interfaces: eth1\ndataplane: xdp", `dataplane: "xdp" is not a data plane; use auto, ebpf or userspace`},
		{"interfaces: eth1\ngroups: {range: 239.0.0.0/8}", `groups: expected a list, with "- " before each item, found a mapping`},
	})
}

func TestInterfaceNameMistakes(t *testing.T) {
	refuses(t, "interfaces: %s", "interfaces", []refusal{
		{"", ": needs a value"},
		{"[]", ": needs at least one interface"},
		{"{}", ": needs at least one interface"},
		{"[eth1, eth1]", `[1]: "eth1" is already on line 1`},
		{"[{eth1: {}}]", `[0]: a list holds only names; to give settings, write each interface as "eth1: {...}" with no dash`},
		{"eth1,eth2", `: "eth1,eth2" is not one interface; list each by itself, or use a glob such as "eth[12]"`},
		{"['']", `[0]: "" is not an interface name; "ip link" lists them`},
		{"Gi0/1", `: "Gi0/1" is not an interface name; "ip link" lists them`},
		{"eth0:1", `: "eth0:1" is not an interface name; "ip link" lists them`},
		{`{"e\e": {}}`, `: "e\x1b" is not an interface name; "ip link" lists them`},
		{"“eth1”", `: "“eth1”" has typographic quotes; use plain ones`},
		{"eth[1", `: "eth[1" is not a valid glob; use *, ? and sets such as [1-4]`},
		{"sixteen--letters", `: "sixteen--letters" is longer than the 15 bytes that Linux allows an interface's name`},
		{"\n  eth1:\n  hello-interval: 1s", `: "hello-interval" is a setting; indent it under an interface`},
		{"{eth1: 10.0.0.1/24}", `.eth1: expected settings, such as {address: 10.0.0.1/24}, found "10.0.0.1/24"`},
		{"{eth*: {address: 10.0.0.1/24}}", ".eth*.address: a glob cannot have an address, since it may match several interfaces; name the interface"},
		{"{a: {address: 10.0.0.1/24}, b: {address: 10.0.0.1/24}}", ".b.address: 10.0.0.1/24 is already on line 1"},
	})
}

func TestInterfaceSettingMistakes(t *testing.T) {
	refuses(t, "interfaces: {eth1: {%s}}\ngroups: [{range: 239.0.0.0/8, mode: ssm}]", "interfaces.eth1.", []refusal{
		{"address: 10.0.0.1", `address: "10.0.0.1" needs the length of its network, as in "10.0.0.1/24"`},
		{"address: 10.0.0.0/24", `address: 10.0.0.0/24 is the network itself; give this router's address in it, such as "10.0.0.1/24"`},
		{"address: 10.0.0.3/30", `address: 10.0.0.3/30 is the network's broadcast address; give this router's address, such as "10.0.0.2/30"`},
		{"address: 10.0.0.1/0", "address: 10.0.0.1/0 would put every address on this link; use a length from 1 to 32"},
		{"address: 127.0.0.2/8", "address: 127.0.0.2 is in 127.0.0.0/8, which no other machine can reach"},
		{"address: [10.0.0.1/32, 10.0.0.1/32]", "address[1]: 10.0.0.1/32 is already on line 1"},
		{"dr-priority: -1", `dr-priority: "-1" is not a whole number from 0 to 4294967295`},
		{"hello-interval: 30", `hello-interval: "30" needs a unit: ms, s, m or h`},
		{"hello-interval: 999ms", `hello-interval: "999ms" is out of range; use 1s to 18724s`},
		{"join-prune-interval: 18725s", `join-prune-interval: "18725s" is out of range; use 1s to 18724s`},
		{"propagation-delay: 33s", `propagation-delay: "33s" is out of range; use 10ms to 32.767s`},
		{"override-interval: 66s", `override-interval: "66s" is out of range; use 10ms to 65.535s`},
		{"join-prune-interval: 2s, override-interval: 6.5s", "join-prune-interval: 2s gives a hold time of 7s, which must exceed propagation-delay plus override-interval (7s); use 3s or more"},
		{"igmp: {version: 4}", `igmp.version: "4" is not a whole number from 1 to 3`},
		{"igmp: {robustness: 0}", `igmp.robustness: "0" is not a whole number from 1 to 7`},
		{"igmp: {query-interval: 1.5s}", "igmp.query-interval: 1.5s cannot be put in a packet; use a multiple of 1s"},
		{"igmp: {last-member-query-interval: 150ms}", "igmp.last-member-query-interval: 150ms cannot be put in a packet; use a multiple of 100ms"},
		{"igmp: {query-response-interval: 125s}", "igmp.query-response-interval: 125s must be shorter than query-interval (125s)"},
		{"igmp: {query-interval: 300, query-response-interval: 200s}", `igmp.query-interval: "300" needs a unit: ms, s, m or h`},
		{"igmp: {version: 2, query-response-interval: 25.6s}", "igmp.query-response-interval: 25.6s is more than IGMPv2 can carry; use at most 25.5s, or version 3"},
		{"igmp: {version: 1, query-response-interval: 2s}", "igmp.query-response-interval: IGMPv1 queries cannot carry this; remove it, or use version 2 or 3"},
		{"igmp: {version: 1, query-interval: 10s}", "igmp.query-interval: 10s must be longer than the 10s that IGMPv1 gives hosts to answer"},
		{"join: 10.0.0.1", "join: 10.0.0.1 is not a group; those lie in 224.0.0.0/4"},
		{"join: 224.0.0.5", "join: 224.0.0.5 is link-local (224.0.0.0/24), and routers never forward it"},
		{"join: 232.1.1.1", "join: 232.1.1.1 is source-specific (232.0.0.0/8), so a join needs a source: {group: 232.1.1.1, source: ADDRESS}"},
		{"join: {group: 239.1.1.1}", "join.group: 239.1.1.1 is source-specific (239.0.0.0/8), so a join needs a source: {group: 239.1.1.1, source: ADDRESS}"},
		{"join: {group: 232.1.1.1, source: 0.0.0.0}", "join.source: 0.0.0.0 is not a unicast address"},
		{"bsr-border: both", `bsr-border: "both" is neither true nor false`},
		{"join: [225.1.1.1, {group: 225.1.1.1}]", "join[1]: this join of 225.1.1.1 is already on line 1"},
		{"join: {source: 10.0.0.9}", `join: the key "group" is missing`},
		{"join: {group: 225.1.1.1, source: 225.1.1.2}", "join.source: 225.1.1.2 is a multicast group; a unicast address belongs here"},
	})
}

func TestGroupMistakes(t *testing.T) {
	refuses(t, "interfaces: eth1\ngroups: [{%s}]", "groups", []refusal{
		{"mode: bidir, rp: 10.0.0.1", `[0]: the key "range" is missing`},
		{"range: 239.0.0.0/8, rp: 10.0.0.1", `[0]: the key "mode" is missing`},
		{"range: 239.0.0.0/8, mode: bidir", `[0]: the key "rp" is missing`},
		{"range: 239.0.0.0/8, mode: bidirectional", `[0].mode: "bidirectional" is not a mode; did you mean "bidir"?`},
		{"range: 239.0.0.0/8, mode: bidir, rp: 239.0.0.1", "[0].rp: 239.0.0.1 is a multicast group; a unicast address belongs here"},
		{"range: 239.0.0.0/8, mode: bidir, rp: 0.0.0.0", "[0].rp: 0.0.0.0 is not a unicast address"},
		{"range: 239.0.0.0/8, mode: bidir, rp: 255.255.255.255", "[0].rp: 255.255.255.255 is not a unicast address"},
		{"range: 239.1.1.1, mode: bidir, rp: 10.0.0.1", `[0].range: "239.1.1.1" is an address, not a prefix; add a length, as in "239.1.1.1/32"`},
		{"range: 239.1.1.1/16, mode: bidir, rp: 10.0.0.1", `[0].range: "239.1.1.1/16" has bits set beyond its length; did you mean "239.1.0.0/16", or "239.1.1.1/32" for the one address?`},
		{"range: 10.0.0.0/8, mode: bidir, rp: 10.0.0.1", "[0].range: 10.0.0.0/8 is not a range of groups; those lie in 224.0.0.0/4"},
		{"range: 224.0.0.0/3, mode: bidir, rp: 10.0.0.1", "[0].range: 224.0.0.0/3 is not a range of groups; those lie in 224.0.0.0/4"},
		{"range: 224.0.0.0/24, mode: bidir, rp: 10.0.0.1", "[0].range: 224.0.0.0/24 is link-local (224.0.0.0/24), and routers never forward it"},
		{"range: 232.0.0.0/8, mode: bidir, rp: 10.0.0.1", "[0].range: 232.0.0.0/8 is reserved for source-specific multicast (232.0.0.0/8), which has no shared tree; private groups are in 239.0.0.0/8"},
		{"range: 239.0.0.0/8, mode: bidir, rp: 10.0.0.1}, {range: 239.0.0.0/8, mode: Bidir, rp: 10.0.0.1", "[1]: 239.0.0.0/8 with this mode and rp is already on line 2"},
		{"range: 239.0.0.0/8, mode: sparse", `[0]: the key "rp" is missing`},
		{"range: 239.0.0.0/8, mode: ssm, rp: 10.0.0.1", "[0].rp: the mode ssm has no rendezvous point; remove this, or use the mode sparse"},
		{"range: 232.0.0.0/8, mode: ssm}, {range: 232.0.0.0/8, mode: ssm", "[1]: 232.0.0.0/8 with this mode is already on line 2"},
		{"range: 239.1.0.0/16, mode: sparse, rp: 10.0.0.1}, {range: 239.0.0.0/8, mode: ssm", "[0].range: 239.1.0.0/16 can have no rendezvous point, as line 2 makes all of 239.0.0.0/8 source-specific"},
	})
}

func TestSparseMistakes(t *testing.T) {
	refuses(t, "interfaces: eth1\nsparse: {%s}", "sparse.", []refusal{
		{"spt-switch: infinity", `spt-switch: "infinity" is not a time to switch; use immediate or never`},
		{"keepalive: 210", `keepalive: "210" needs a unit: ms, s, m or h`},
		{"register-suppression: 1s", `register-suppression: "1s" is out of range; use 2s to 65535s`},
	})
}

func TestSSMMapMistakes(t *testing.T) {
	refuses(t, "interfaces: eth1\nssm-map: [{%s}]", "ssm-map", []refusal{
		{"sources: 10.0.0.1", `[0]: the key "range" is missing`},
		{"range: 232.0.0.0/8", `[0]: the key "sources" is missing`},
		{"range: 232.0.0.0/8, source: 10.0.0.1", `[0]: unknown key "source"; did you mean "sources"?`},
		{"range: 232.0.0.0/8, sources: []", "[0].sources: needs at least one source"},
		{"range: 232.0.0.0/8, sources: 232.0.0.1", "[0].sources: 232.0.0.1 is a multicast group; a unicast address belongs here"},
		{"range: 232.0.0.0/8, sources: [10.0.0.1, 10.0.0.1]", "[0].sources[1]: 10.0.0.1 is already on line 2"},
		{"range: 232.0.0.0/7, sources: 10.0.0.1", `[0].range: 232.0.0.0/7 is not source-specific; use a range in 232.0.0.0/8, or give it the mode ssm under "groups"`},
		{"range: 232.0.0.0/8, sources: 10.0.0.1}, {range: 232.0.0.0/8, sources: 10.0.0.2", "[1]: 232.0.0.0/8 is already on line 2"},
	})
	// A mistake in a range must not also be blamed on the mapping that needs it.
	refuses(t, "interfaces: eth1\nssm-map: [{range: 239.1.0.0/16, sources: 10.0.0.1}]\ngroups: [{%s}]", "groups[0].", []refusal{
		{"range: 239.0.0.0/8, mode: smm", `mode: "smm" is not a mode; did you mean "ssm"?`},
		{"range: 239.0.0.0, mode: ssm", `range: "239.0.0.0" is an address, not a prefix; add a length, as in "239.0.0.0/8"`},
	})
}

func TestBSRMistakes(t *testing.T) {
	refuses(t, "interfaces: eth1\ngroups: [{range: 238.0.0.0/8, mode: ssm}]\nbsr: {%s}", "bsr.", []refusal{
		{"candidate: {}", `candidate: the key "address" is missing`},
		{"candidate: true", `candidate: expected "key: value" pairs, found "true"`},
		{"candidate: {address: lo}", `candidate.address: "lo" is not an address such as 10.0.0.1 or 2001:db8::1`},
		{"candidate: {address: 10.0.0.1, priority: 256}", `candidate.priority: "256" is not a whole number from 0 to 255`},
		{"candidate: {address: 10.0.0.1, hash-mask-length: 33}", `candidate.hash-mask-length: "33" is not a whole number from 0 to 32`},
		{"candidate: {address: 10.0.0.1, interval: 2m}", `candidate.interval: "2m" is out of range; use 1s to 60s`},
		{"rp: {address: 10.0.0.1}", `rp: expected a list, with "- " before each item, found a mapping`},
		{"rp: [{ranges: 239.0.0.0/8}]", `rp[0]: the key "address" is missing`},
		{"rp: [{address: 10.0.0.1, range: 239.0.0.0/8}]", `rp[0]: unknown key "range"; did you mean "ranges"?`},
		{"rp: [{address: 10.0.0.1, ranges: []}]", "rp[0].ranges: needs at least one range"},
		{"rp: [{address: 10.0.0.1, ranges: 10.0.0.0/8}]", "rp[0].ranges: 10.0.0.0/8 is not a range of groups; those lie in 224.0.0.0/4"},
		{"rp: [{address: 10.0.0.1, ranges: [238.0.0.0/8]}]", "rp[0].ranges[0]: 238.0.0.0/8 can have no rendezvous point, as line 2 makes all of 238.0.0.0/8 source-specific"},
		{"rp: [{address: 10.0.0.1, mode: ssm}]", `rp[0].mode: "ssm" is not a mode that a BSR can announce; use sparse, bidir or bidir-ump`},
		{"rp: [{address: 10.0.0.1, interval: 500ms}]", `rp[0].interval: "500ms" is out of range; use 1s to 26213s`},
		{"rp: [{address: 10.0.0.1}, {address: 10.0.0.1, mode: bidir}]", "rp[1]: 224.0.0.0/4 with this address is already on line 3"},
	})
}

func TestRouteMistakes(t *testing.T) {
	refuses(t, "interfaces: {eth1: {address: 10.0.0.1/24}}\nroutes: [{%s}]", "routes", []refusal{
		{"prefix: 10.9.0.0/16", `[0]: the key "via" is missing`},
		{"prefix: default, via: 10.0.0.2", `[0].prefix: write the default route as "0.0.0.0/0"`},
		{"prefix: 239.0.0.0/8, via: 10.0.0.2", `[0].prefix: 239.0.0.0/8 holds groups, which belong under "groups"; routes lead to sources and rendezvous points`},
		{"prefix: 10.9.0.0/16, via: 10.0.0.1", "[0].via: 10.0.0.1 is this router's own address on eth1; give the other router's"},
		{"prefix: 10.9.0.0/16, via: eth1", `[0].via: "eth1" is not an address such as 10.0.0.1 or 2001:db8::1`},
		{"prefix: 10.9.0.0/16, via: 10.0.0.2, metric: 4294967295", `[0].metric: "4294967295" is not a whole number from 0 to 4294967294`},
		{"prefix: 10.9.0.0/16, via: 10.0.0.2, multicast: only", `[0].multicast: "only" is neither true nor false`},
		{"prefix: 10.9.0.0/16, via: 10.0.0.2}, {via: 10.0.0.2, prefix: 10.9.0.0/16", "[1]: this route to 10.9.0.0/16 is already on line 2"},
	})
}

func TestBGPMistakes(t *testing.T) {
	refuses(t, "interfaces: {eth1: {address: 10.0.0.1/24}}\nbgp: {%s}", "bgp", []refusal{
		{"router-id: 10.0.0.1", `: the key "as" is missing`},
		{"as: 1.10", `.as: "1.10" is not a whole number from 1 to 4294967294`},
		{"as: 23456", ".as: 23456 is reserved (AS_TRANS); private numbers start at 64512"},
		{"as: 1, router-id: 0.0.0.0", ".router-id: 0.0.0.0 cannot identify a router; use one of its addresses"},
		{"as: 1, networks: [10.0.0.0/8, 10.0.0.0/8]", ".networks[1]: 10.0.0.0/8 is already on line 2"},
		{"as: 1, socket: gobgp.sock", `.socket: "gobgp.sock" is not the absolute path of a file, such as /run/phloem/gobgp.sock`},
		{"as: 1, socket: /" + strings.Repeat("s", 107), ".socket: the path has 108 bytes, and a socket's may have 107"},
		{"as: 1, neighbours: []", `: unknown key "neighbours"; did you mean "neighbors"?`},
		{"as: 1, neighbors: [{address: 10.0.0.2}]", `.neighbors[0]: the key "as" is missing`},
		{"as: 1, neighbors: [{address: 10.0.0.1, as: 2}]", ".neighbors[0].address: 10.0.0.1 is this router's own address on eth1; give the other router's"},
		{"as: 1, neighbors: [{address: 10.0.0.2, as: 2, hold-time: 2s}]", `.neighbors[0].hold-time: "2s" is out of range; use 3s to 65535s`},
		{"as: 1, neighbors: [{address: 10.0.0.2, as: 2, max-prefixes: 0}]", `.neighbors[0].max-prefixes: "0" is not a whole number from 1 to 4294967295`},
		{"as: 1, neighbors: [{address: 10.0.0.2, as: 2, password: ''}]", ".neighbors[0].password: the password is empty; put it in quotes, or remove the key"},
		{"as: 1, neighbors: [{address: 10.0.0.2, as: 2}, {address: 10.0.0.2, as: 3}]", ".neighbors[1].address: the neighbor 10.0.0.2 is already on line 2"},
	})
}

func TestAKeyWithoutAValueNamesAnInterfaceOnlyIfItAlwaysCould(t *testing.T) {
	reserved := strings.Fields("address dr-priority hello-interval join-prune-interval propagation-delay override-interval bsr-border ump-hello igmp join")
	for _, key := range interfaceKeys {
		for _, form := range []string{"{eth1: , %s: }", "{eth1: , %s: {}}", "{eth1: , %s: {dr-priority: 2}}", "[eth1, %s]", "{eth1: , %s: true}"} {
			text := "interfaces: " + fmt.Sprintf(form, key)
			switch c, err := Parse("r.yml", []byte(text)); {
			case slices.Contains(reserved, key) || strings.Contains(form, "true"):
				if !strings.Contains(fmt.Sprint(err), fmt.Sprintf("%q is a setting; indent it under an interface", key)) {
					t.Errorf("%s: got %v, want it refused as a setting", text, err)
				}
			case err != nil || c.Interfaces[1].Name != key:
				t.Errorf("%s: got %v, want an interface of that name", text, err)
			}
		}
	}
}

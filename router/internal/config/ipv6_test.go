package config

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
)

// withInterface makes a file of a key, which is an interface's if it is indented.
func withInterface(key string) string { return "interfaces:\n eth1:\n" + key + "\n" }

func TestWhatSwitchesIPv6On(t *testing.T) {
	for _, key := range []string{
		"embedded-rp: true", "groups: [{range: ff15::/16, mode: dense}]", "ssm-map: [{range: ff3e::/32, sources: 2001:db8::1}]",
		"bsr: {candidate: {address: 2001:db8::1}}", "bsr: {candidate: [{address: 10.0.0.1}, {address: 2001:db8::1}]}", "bsr: {rp: [{address: 2001:db8::1}]}",
		"routes: [{prefix: ::/0, via: 2001:db8::1}]", "bgp: {as: 1, neighbors: [{address: 2001:db8::1, as: 2}]}", "bgp: {as: 1, networks: 2001:db8::/32}",
		"  mld:", "  mld: {}", "  mld: {version: 1}", "  join: ff05::1", "  address: fe80::1/64",
	} {
		if c := mustParse(t, withInterface(key)); !c.IPv6 || !c.Engine().IPv6 {
			t.Errorf("%s leaves IPv6 off", key)
		}
		if _, err := Parse("r.yml", []byte(withInterface(key)+"ipv6: false")); !strings.Contains(fmt.Sprint(err), "needs IPv6; remove this key") {
			t.Errorf(`%s beside "ipv6: false": got %v`, key, err)
		}
	}
	for _, key := range []string{
		"ipv6: false", "ipv6:", "embedded-rp: false", "  boundary: ff05::/16", "  neighbors: fe80::1", "registers: {from: 2001:db8::/32}", "metrics: {listen: [::1]:9273}",
		" mld:", " mld: {}", " ipv6: {dr-priority: 2}", " embedded-rp:", // interfaces with the names of keys
	} {
		if mustParse(t, withInterface(key)).IPv6 {
			t.Errorf("%s switches IPv6 on", key)
		}
	}
}

func TestAFileWithoutIPv6HasNoTraceOfItInItsDigest(t *testing.T) {
	data, err := json.Marshal(mustParse(t, withInterface("  boundary: {action: deny}\nipv6: false\nbsr: {candidate: [{address: 10.0.0.1}]}")))
	for _, field := range []string{"IPv6", "EmbeddedRP", "MLD", "CandidateBSRs", "Scope", `"Group":""`} {
		if err != nil || strings.Contains(string(data), field) {
			t.Errorf("%s is in %s (%v)", field, data, err)
		}
	}
}

func TestEveryIPv6KeyReachesItsField(t *testing.T) {
	c := mustParse(t, `
interfaces:
  eth1:
    address: [FE80::1/64, 2001:0DB8:0:0:0:0:0:1/64]
    igmp: {robustness: 5}
    mld: {query-interval: 4s, last-member-query-interval: 25ms}
    join: [ff05::, {group: ff3e::8000:1, source: 64:ff9b::10.0.0.1}]
    neighbors: [10.0.0.2, fe80::2]
    boundary:
      - {action: allow, source: ::/0, direction: out}
      - {action: allow, source: 0.0.0.0/0}
      - {action: deny, direction: in}
  eth2: {address: fe80::1/64}
embedded-rp: true
groups:
  - range: ff00::/8
    rp: 2001:db8::
    mode: bidir
bsr:
  candidate: [{address: 10.0.0.1}, {address: 2001:db8::1}, {address: 2001:db8::1, scope: 5, hash-mask-length: 64}]
  rp: [{address: 2001:db8::1}]
metrics:
  listen: [::]:9273
`)
	s := mcast.DefaultSettings()
	s.Robustness, s.Neighbors = 5, []netip.Prefix{prefix("10.0.0.2/32"), prefix("fe80::2/128")}
	s.MLD = mcast.MLD{Version: 2, Robustness: 2, QueryInterval: 4 * time.Second, QueryResponseInterval: 2 * time.Second, LastMemberQueryInterval: 25 * time.Millisecond}
	s.Joins = []mcast.Join{{Group: addr("ff05::")}, {Group: addr("ff3e::8000:1"), Source: addr("64:ff9b::a00:1")}}
	s.Rules = fib.Rules{{Allow: true, Direction: fib.Out, Group: groupaddr.All6}, {Allow: true, Group: groupaddr.All4}, {Direction: fib.In}}
	own := addr("2001:db8::1")
	want := []any{
		Interface{Name: "eth1", Addresses: []netip.Prefix{prefix("fe80::1/64"), prefix("2001:db8::1/64")}, Settings: s},
		netip.MustParseAddrPort("[::]:9273"),
		mcast.Config{
			IPv6: true, EmbeddedRP: true, Ranges: []mcast.Range{{Groups: groupaddr.All6, Mode: "bidir", RP: addr("2001:db8::")}},
			CandidateBSR: &mcast.CandidateBSR{Address: addr("10.0.0.1"), Priority: 64, HashMaskLength: 30, Interval: time.Minute},
			CandidateBSRs: []mcast.CandidateBSR{
				{Address: own, Priority: 64, HashMaskLength: 126, Interval: time.Minute},
				{Address: own, Priority: 64, HashMaskLength: 64, Interval: time.Minute, Scope: 5},
			},
			CandidateRPs: []mcast.CandidateRP{{Address: own, Groups: []netip.Prefix{groupaddr.All6}, Mode: "sparse", Priority: 192, Interval: time.Minute}},
		},
	}
	if diff := cmp.Diff(want, []any{c.Interfaces[0], c.Metrics, c.Engine()}, addresses); diff != "" {
		t.Error(diff)
	}
}

func TestAMistakeInIPv6SaysWhatToType(t *testing.T) {
	const onlyIPv4 = "defines IPv4 only; "
	for key, want := range map[string]string{
		"groups: [{range: ff05::/16, mode: bidir, rp: 10.0.0.1}]":            "10.0.0.1 is IPv4, and the range ff05::/16 is IPv6; give an IPv6 address",
		"groups: [{range: 239.0.0.0/8, mode: bidir, rp: 2001:db8::1}]":       "give an IPv4 address",
		"groups: [{range: ff05::/16, mode: bidir, rp: fe80::1}]":             "use a global or unique local address",
		"groups: [{range: ff05::/16, mode: bidir, rp: fe80::1%eth1}]":        `remove "%eth1"`,
		"groups: [{range: ff05::/16, mode: bidir, rp: ::ffff:10.0.0.1}]":     "write it as 10.0.0.1",
		"groups: [{range: ff05::/16, mode: bidir, rp: ::1}]":                 "is the loopback address",
		"groups: [{range: ff05::/16, mode: bidir, rp: ::}]":                  "is not a unicast address",
		"groups: [{range: ff05::, mode: dense}]":                             `add a length, as in "ff05::/16"`,
		"groups: [{range: ff05::/129, mode: dense}]":                         "from 0 to 128",
		"groups: [{range: 2001:db8::/32, mode: dense}]":                      "those lie in ff00::/8",
		"groups: [{range: ff02::/16, mode: dense}]":                          "the link-local scope 2",
		"groups: [{range: ff10::/15, mode: dense}]":                          "the interface-local scope 1",
		"groups: [{range: ff35::/96, mode: sparse, rp: 2001:db8::1}]":        "(ff35::/32), which has no shared tree; private groups are in ff15::/16",
		"groups: [{range: ff7e::/16, mode: sparse}]":                         `"embedded-rp: true"`,
		"groups: [{range: ff05::/16, mode: bidir-ump, rp: 2001:db8::1}]":     "the draft of bidir-ump " + onlyIPv4 + "use the mode bidir",
		"groups: [{range: ff05::/16, mode: cbt, rp: 2001:db8::1}]":           "the draft of cbt " + onlyIPv4,
		"groups: [{range: ff05::/16, mode: nimpim, rp: 2001:db8::1}]":        "the draft of nimpim " + onlyIPv4,
		"bsr: {rp: [{address: 2001:db8::1, mode: bidir-ump}]}":               onlyIPv4,
		"cbt: {candidate-bsr: {address: 2001:db8::1}}":                       onlyIPv4,
		"cbt: {candidate-cores: [{address: 10.0.0.1, ranges: ff05::/16}]}":   onlyIPv4,
		"  cbt: {join: [{group: ff05::1}]}":                                  onlyIPv4,
		"nimpim: {router-id: 2001:db8::1}":                                   onlyIPv4,
		"bsr: {rp: [{address: 10.0.0.1, ranges: ff05::/16}]}":                "the RP 10.0.0.1 is IPv4",
		"bsr: {candidate: {address: 10.0.0.1, scope: 5}}":                    "only IPv6 has scopes",
		"bsr: {candidate: {address: 10.0.0.1, hash-mask-length: 33}}":        "from 0 to 32",
		"bsr: {candidate: {address: 2001:db8::1, scope: 2}}":                 "from 3 to 15",
		"bsr: {candidate: [{address: 2001:db8::1}, {address: 2001:db8::2}]}": "a candidacy for IPv6 is already on line",
		"bsr: {candidate: []}":                                               "needs at least one",
		"ssm-map: [{range: ff05::/16, sources: 2001:db8::1}]":                "use a range in ff35::/32",
		"ssm-map: [{range: ff3e::/32, sources: 10.0.0.1}]":                   "give an IPv6 address",
		"registers: {from: fe80::1}":                                         "would match nothing",
		"registers: {sources: 2001:db8:1::}":                                 `as in "2001:db8:1::/48"`,
		"metrics: {listen: ::1:9273}":                                        "[::1]:9273",
		"metrics: {listen: [fe80::1%eth1]:9273}":                             "[::]:9273",
		"  address: 2001:db8::1":                                             `as in "2001:db8::1/64"`,
		"  address: 2001:db8::/64":                                           `such as "2001:db8::1/64"`,
		"  neighbors: 2001:db8::2":                                           "fe80::/10 for all",
		"  join: ff3e::1":                                                    "needs a source",
		"  join: {group: ff05::1, source: 10.0.0.1}":                         "give an IPv6 address",
		"  join: ff05::1\n  boundary: {action: deny}":                        "a boundary for ff00::/8",
		"  boundary: {action: deny, source: ::/0, group: 239.0.0.0/8}":       "give an IPv4 address",
		"  mld: true":         `"ipv6: true"`,
		"  mld: {version: 3}": "from 1 to 2",
		"  mld: {version: 1, query-interval: 200s, query-response-interval: 66s}": "more than MLDv1 can carry; use at most 65.535s, or version 2",
		"  mld: {query-interval: 2s, query-response-interval: 2s}":                "must be shorter than query-interval",
	} {
		if _, err := Parse("r.yml", []byte(withInterface(key))); !strings.Contains(fmt.Sprint(err), want) || strings.Contains(fmt.Sprint(err), "\n") {
			t.Errorf("%s:\n got %v\nwant only %s", key, err, want)
		}
	}
}

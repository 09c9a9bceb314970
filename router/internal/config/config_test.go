package config

import (
	"errors"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/rib"
)

var (
	addr      = netip.MustParseAddr
	prefix    = netip.MustParsePrefix
	addresses = cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{}, netip.AddrPort{})
)

func mustParse(t *testing.T, text string) *Config {
	t.Helper()
	c, err := Parse("r.yml", []byte(text))
	if err != nil {
		t.Fatalf("%s\n%v", text, err)
	}
	return c
}

func TestEveryKeyReachesItsField(t *testing.T) {
	got, err := Load("testdata/full.yml")
	if err != nil {
		t.Fatal(err)
	}
	want := &Config{
		Interfaces: []Interface{
			{Name: "lo", Addresses: []netip.Prefix{prefix("10.0.0.3/32")}, Settings: mcast.DefaultSettings()},
			{Name: "eth1", Addresses: []netip.Prefix{prefix("10.0.13.3/24"), prefix("10.0.14.0/31")}, Settings: mcast.Settings{
				DRPriority: 200, HelloInterval: 1500 * time.Millisecond, JoinPruneInterval: 2 * time.Minute,
				PropagationDelay: 50 * time.Millisecond, OverrideInterval: time.Second, BSRBorder: true,
				IGMPVersion: 2, Robustness: 3, QueryInterval: 20 * time.Second,
				QueryResponseInterval: 4 * time.Second, LastMemberQueryInterval: 300 * time.Millisecond,
				Joins: []mcast.Join{{Group: addr("239.10.0.1")}, {Group: addr("239.10.0.2"), Source: addr("192.168.7.20")}},
			}},
			{Name: "tap*", Settings: mcast.DefaultSettings()},
		},
		Routes: []rib.Static{
			{Prefix: prefix("0.0.0.0/0"), Via: addr("10.0.13.1")},
			{Prefix: prefix("10.0.0.1/32"), Via: addr("10.0.14.1"), Metric: 5, Multicast: true},
		},
		BGP: &rib.BGP{
			AS: 4200000003, RouterID: addr("10.0.0.3"), Networks: []netip.Prefix{prefix("10.0.0.3/32")}, Socket: "/run/speaker.sock",
			Neighbors: []rib.Neighbor{{Address: addr("10.0.13.1"), AS: 64601, HoldTime: 9 * time.Second}, {Address: addr("10.0.14.1"), AS: 64602}},
		},
		Groups: []mcast.Range{
			{Groups: prefix("224.0.0.0/4"), Mode: "bidir", RP: addr("10.0.0.1")},
			{Groups: prefix("224.0.0.0/4"), Mode: "bidir", RP: addr("10.0.0.2")},
			{Groups: prefix("238.0.0.0/8"), Mode: "sparse", RP: addr("10.0.0.2")},
			{Groups: prefix("239.232.0.0/16"), Mode: "ssm"},
		},
		Settings: protocols.Settings{
			Sparse: mcast.Sparse{NeverSwitch: true, Keepalive: 30 * time.Second, RegisterSuppression: 2500 * time.Millisecond},
			SSMMaps: []mcast.SSMMap{
				{Groups: prefix("232.1.0.0/16"), Sources: []netip.Addr{addr("192.168.7.20")}},
				{Groups: prefix("239.232.0.1/32"), Sources: []netip.Addr{addr("192.168.7.21"), addr("192.168.7.22")}},
			},
			CandidateBSR: &mcast.CandidateBSR{Address: addr("10.0.0.3"), HashMaskLength: 32, Interval: time.Second},
			CandidateRPs: []mcast.CandidateRP{
				{Address: addr("10.0.0.3"), Groups: []netip.Prefix{prefix("237.0.0.0/8")}, Mode: "sparse", Priority: 255, Interval: 2 * time.Minute},
				{Address: addr("10.0.13.9"), Groups: []netip.Prefix{prefix("236.0.0.0/8"), prefix("235.0.0.0/8")}, Mode: "bidir", Interval: 1500 * time.Millisecond},
			},
		},
		Dataplane: "userspace",
		Metrics:   netip.MustParseAddrPort("10.0.0.3:9273"),
	}
	if diff := cmp.Diff(want, got, addresses); diff != "" {
		t.Error(diff)
	}
}

func TestWaysToWriteTheSmallestFile(t *testing.T) {
	want := &Config{Interfaces: []Interface{{Name: "eth1", Settings: mcast.DefaultSettings()}}, Dataplane: "auto"}
	for _, text := range []string{
		"interfaces: eth1",
		"interfaces: [eth1]",
		"interfaces:\n- eth1\n-\nroutes:",
		"interfaces:\n  eth1:",
		"interfaces: {eth1: {address: , igmp: , join: }}\nroutes:\nbgp:\ngroups:\ndataplane:",
		"interfaces: {eth1: {address: [], igmp: {}, join: []}}\nroutes: []\nbgp: {}\ngroups: []",
		"interfaces: {eth1: {address: {}, igmp: [], join: {}}}\nroutes: {}\nbgp: []\ngroups: {}",
		"\ufeffinterfaces :  \r\n  'eth1 ': {dr-priority: '1', hello-interval: 30 s}\r\ndataplane: AUTO\r\n",
		"interfaces: {eth1: {bsr-border: no}}\nsparse: {spt-switch: Immediate}\nssm-map: []\nbsr: {candidate: , rp: []}",
		"interfaces: eth1\nsparse:\nssm-map:\nbsr:",
		"x-a: &a {dr-priority: 9}\ninterfaces: {eth1: {<<: *a, dr-priority: 1}}",
	} {
		if diff := cmp.Diff(want, mustParse(t, text), addresses); diff != "" {
			t.Errorf("%q: %s", text, diff)
		}
	}
}

func TestCandidatesHaveTheDefaultsOfRFC5059(t *testing.T) {
	c := mustParse(t, "interfaces: eth1\nbsr: {candidate: {address: 10.0.0.1}, rp: [{address: 10.0.0.2}]}")
	bsr := &mcast.CandidateBSR{Address: addr("10.0.0.1"), Priority: 64, HashMaskLength: 30, Interval: time.Minute}
	rps := []mcast.CandidateRP{{Address: addr("10.0.0.2"), Groups: []netip.Prefix{groupaddr.All4}, Mode: "sparse", Priority: 192, Interval: time.Minute}}
	if diff := cmp.Diff(bsr, c.CandidateBSR, addresses) + cmp.Diff(rps, c.CandidateRPs, addresses); diff != "" {
		t.Error(diff)
	}
}

func TestAJoinNeedsNoStaticRange(t *testing.T) {
	got := mustParse(t, "interfaces: {eth1: {join: [239.1.1.1, {group: 232.1.1.1, source: 10.0.0.9}]}}").Interfaces[0].Settings.Joins
	want := []mcast.Join{{Group: addr("239.1.1.1")}, {Group: addr("232.1.1.1"), Source: addr("10.0.0.9")}}
	if !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}

func TestAnEmptyListOfNetworksIsNotTheDefault(t *testing.T) {
	for networks, wantDefault := range map[string]bool{"": true, "networks: ": true, "networks: []": false} {
		got := mustParse(t, "interfaces: eth1\nbgp: {as: 1, "+networks+"}").BGP.Networks
		if len(got) != 0 || (got == nil) != wantDefault {
			t.Errorf("%q: got %#v", networks, got)
		}
	}
}

func TestTheResponseIntervalFollowsAShortQueryInterval(t *testing.T) {
	for igmp, want := range map[string]time.Duration{
		"query-interval: 1s":                                500 * time.Millisecond,
		"query-interval: 10s":                               5 * time.Second,
		"query-interval: 1m":                                10 * time.Second,
		"query-interval: 11s, version: 1":                   10 * time.Second,
		"query-interval: 5s, query-response-interval: 4.9s": 4900 * time.Millisecond,
	} {
		if got := mustParse(t, "interfaces: {eth1: {igmp: {"+igmp+"}}}").Interfaces[0].Settings.QueryResponseInterval; got != want {
			t.Errorf("%s: got %v, want %v", igmp, got, want)
		}
	}
}

func TestValuesAtTheEdgeAreAccepted(t *testing.T) {
	for _, settings := range []string{
		"hello-interval: 1s, join-prune-interval: 1s",
		"hello-interval: 18724s, join-prune-interval: 18724s, dr-priority: 4294967295",
		"propagation-delay: 32767ms, override-interval: 65535ms, dr-priority: 0",
		"igmp: {query-interval: 31744s, query-response-interval: 3174.4s, robustness: 7}",
		"igmp: {version: 2, query-response-interval: 25.5s, last-member-query-interval: 100ms}",
		"igmp: {version: 1, query-response-interval: 10s, last-member-query-interval: 1s}",
		"address: [10.0.0.0/31, 10.0.0.3/31, 10.0.0.255/32, 10.0.0.255/23]",
	} {
		checkInvariants(t, mustParse(t, "interfaces: {lo: {address: 10.0.0.255/32}, fifteen-letters: {"+settings+"}}"))
	}
}

func TestMatch(t *testing.T) {
	c := mustParse(t, `interfaces: ["eth[!0]", "e*", eth1, "tap?", "v[1-3].*"]`)
	for name, want := range map[string]string{
		"eth1": "eth1", "eth2": "eth[!0]", "eth0": "e*", "eth10": "e*", "tap0": "tap?", "v2.100": "v[1-3].*",
		"tap10": "", "Eth1": "", "lo": "",
	} {
		got := ""
		if i, ok := c.Match(name); ok {
			got = i.Name
		}
		if got != want {
			t.Errorf("%s matches %q, want %q", name, got, want)
		}
	}
}

func TestLoadReportsAMissingFile(t *testing.T) {
	if _, err := Load(filepath.Join(t.TempDir(), "absent.yml")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}

func readManual(t testing.TB) (text string, examples []string) {
	t.Helper()
	data, err := os.ReadFile("../../../docs/reference/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, match := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(string(data), -1) {
		examples = append(examples, match[1])
	}
	if len(examples) == 0 {
		t.Fatal("the manual has no examples")
	}
	return string(data), examples
}

func TestTheManualsExamplesAreValid(t *testing.T) {
	_, examples := readManual(t)
	for _, example := range examples {
		checkInvariants(t, mustParse(t, example))
	}
}

func TestTheManualListsExactlyTheKeysAndModes(t *testing.T) {
	manual, _ := readManual(t)
	var tables [][]string
	row := regexp.MustCompile("(?m)^\\| \\[?`([^`]+)`")
	for paragraph := range strings.SplitSeq(manual, "\n\n") {
		if strings.HasPrefix(paragraph, "| Key |") {
			var keys []string
			for _, match := range row.FindAllStringSubmatch(paragraph, -1) {
				keys = append(keys, match[1])
			}
			tables = append(tables, keys)
		}
	}
	want := [][]string{
		topKeys, interfaceKeys, igmpKeys, igmpKeys, joinKeys, raiseKeys, groupKeys, keysAt(t, "sparse"), keysAt(t, "dense"), keysAt(t, "ssm-map"),
		keysAt(t, "bsr"), keysAt(t, "bsr", "candidate"), keysAt(t, "bsr", "rp"),
		keysAt(t, "auto-rp"), keysAt(t, "auto-rp", "rp"), keysAt(t, "auto-rp", "agent"),
		routeKeys, bgpKeys, neighborKeys, registerKeys, setting.RuleKeys, limitKeys, metricsKeys,
	}
	if diff := cmp.Diff(want, tables, cmpopts.SortSlices(strings.Compare)); diff != "" {
		t.Error(diff)
	}
	for _, mode := range protocols.ModeNames() {
		if !strings.Contains(manual, "`"+mode+"`") {
			t.Errorf("the mode %s is not documented", mode)
		}
	}
}

func TestTheModesAreTheEngines(t *testing.T) {
	if got, want := protocols.ModeNames(), mcast.Modes(); !slices.Equal(got, want) {
		t.Errorf("the configuration has %v, and the engine %v", got, want)
	}
}

// checkInvariants asserts what the rest of the router relies on.
func checkInvariants(t *testing.T, c *Config) {
	t.Helper()
	check := func(ok bool, part any) {
		t.Helper()
		if !ok {
			t.Errorf("accepted %+v", part)
		}
	}
	// An address fits if it is plain, and of another's family, which is on.
	fits := func(a, like netip.Addr) bool {
		return a.IsValid() && a.BitLen() == like.BitLen() && a.Zone() == "" && !a.Is4In6() && (a.Is4() || c.IPv6)
	}
	isSSM := func(group netip.Addr) bool {
		return slices.ContainsFunc(groupaddr.SSM(group), func(p netip.Prefix) bool { return p.Contains(group) }) ||
			slices.ContainsFunc(c.Groups, func(r mcast.Range) bool { return r.Mode == "ssm" && r.Groups.Contains(group) })
	}
	check(len(c.Interfaces) > 0, c)
	for _, i := range c.Interfaces {
		s := i.Settings
		check(i.Name != "" && (!i.IsGlob() || len(i.Addresses) == 0), i)
		check(s.HelloInterval >= time.Second && max(s.HelloInterval, s.JoinPruneInterval)*7/2 <= 65534*time.Second, s)
		check(s.JoinPruneInterval*7/2 > s.PropagationDelay+s.OverrideInterval, s)
		check(s.QueryResponseInterval >= tenth && s.QueryResponseInterval < s.QueryInterval && s.QueryResponseInterval%tenth == 0, s)
		for _, j := range s.Joins {
			check(j.Group.IsMulticast() && (fits(j.Source, j.Group) || !j.Source.IsValid() && !isSSM(j.Group)), j)
		}
	}
	for _, r := range c.Groups {
		check(r.Groups.Addr().IsMulticast() && (fits(r.RP, r.Groups.Addr()) == protocols.Mode(r.Mode).HasRP() || r.Mode == "bidir-ump") && !r.RP.IsMulticast() && slices.Contains(mcast.Modes(), r.Mode), r)
	}
	for _, m := range c.SSMMaps {
		check(isSSM(m.Groups.Addr()) && len(m.Sources) > 0, m)
	}
	if b := c.CandidateBSR; b != nil {
		check(fits(b.Address, b.Address) && int(b.HashMaskLength) <= b.Address.BitLen() && b.Interval >= time.Second, b)
	}
	for _, rp := range c.CandidateRPs {
		check(len(rp.Groups) > 0 && fits(rp.Address, rp.Groups[0].Addr()) && rp.Interval >= time.Second && rp.Interval*5/2 <= 65534*time.Second, rp)
	}
	for _, r := range c.Routes {
		check(fits(r.Prefix.Addr(), r.Prefix.Addr()) && r.Prefix == r.Prefix.Masked() && (fits(r.Via, r.Via) || r.Via.IsLinkLocalUnicast() && r.Interface != ""), r)
	}
	if c.BGP != nil {
		check(c.BGP.AS != 0, c.BGP)
		for _, n := range c.BGP.Neighbors {
			check((fits(n.Address, n.Address) || !n.Address.IsValid() && n.Interface != "") && (n.AS == 0) == n.External, n)
		}
	}
}

func FuzzParse(f *testing.F) {
	_, examples := readManual(f)
	for _, example := range examples {
		f.Add([]byte(example))
	}
	errorLine := regexp.MustCompile(`^r\.yml(:\d+:\d+)?: \PC+$`)
	f.Fuzz(func(t *testing.T, data []byte) {
		c, err := Parse("r.yml", data)
		if err == nil {
			checkInvariants(t, c)
			return
		}
		for line := range strings.SplitSeq(err.Error(), "\n") {
			if !errorLine.MatchString(line) {
				t.Errorf("not a printable line that names the file: %q", line)
			}
		}
	})
}

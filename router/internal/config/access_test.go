package config

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/mcast/fib"
)

func TestRaiseTTLTakesOneOrSeveralOfEverything(t *testing.T) {
	ssdp, site, block := netip.MustParsePrefix("239.255.255.250/32"), netip.MustParsePrefix("ff05::c/128"), netip.MustParsePrefix("239.1.0.0/16")
	for text, want := range map[string]fib.Raises{
		"{groups: 239.255.255.250, to: 2}":                                   {{Groups: ssdp, To: 2}},
		"{groups: [239.255.255.250, ff05::c]}":                               {{Groups: ssdp, To: 2}, {Groups: site, To: 2}},
		"[{groups: 239.255.255.250, to: 3}, {groups: 239.1.0.0/16, to: 64}]": {{Groups: ssdp, To: 3}, {Groups: block, To: 64}},
	} {
		c, err := Parse("r.yml", []byte("interfaces: {eth1: {raise-ttl: "+text+"}}"))
		if err != nil || !slices.Equal(c.Interfaces[0].Settings.RaiseTTL, want) {
			t.Errorf("%s gives %+v: %v", text, c, err)
		}
	}
}

func TestEachFamilyHasItsOwnLeaveAndMaxGroups(t *testing.T) {
	c, err := Parse("r.yml", []byte("interfaces: {eth1: {igmp: {immediate-leave: true, max-groups: 4}, mld: {max-groups: 2}}}"))
	if err != nil {
		t.Fatal(err)
	}
	if s := c.Interfaces[0].Settings; !s.ImmediateLeave || s.MaxGroups != 4 || s.MLD.ImmediateLeave || s.MLD.MaxGroups != 2 {
		t.Errorf("the settings are %+v", s)
	}
}

func TestMistakesOnAccessLinksSayWhatToType(t *testing.T) {
	for text, want := range map[string]string{
		"raise-ttl: {groups: 224.0.0.251, to: 2}":      "224.0.0.251 is link-local, and no router forwards it whatever its TTL; it needs a reflector",
		"raise-ttl: {groups: [ff05::c, ff02::fb]}":     "ff02::fb is link-local",
		"raise-ttl: {groups: 10.0.0.1}":                "is not a range of groups",
		"raise-ttl: {groups: 239.1.1.1, to: 1}":        "from 2 to 255",
		"raise-ttl: {groups: [239.1.1.1, 239.1.1.1]}":  "is already on line 1",
		"raise-ttl: {groups: []}":                      "needs at least one group",
		"raise-ttl: {to: 2}":                           "groups",
		"raise-ttl: true":                              "such as {groups: 239.255.255.250, to: 2}",
		"igmp: {version: 2, immediate-leave: true}":    "hosts of IGMPv2 suppress each other's reports",
		"mld: {version: 1, immediate-leave: true}":     "use version 2",
		"igmp: {immediate-leave: true, max-groups: 0}": "from 1 to",
	} {
		if _, err := Parse("r.yml", []byte("interfaces: {eth1: {"+text+"}}")); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s gives %v, want %q", text, err, want)
		}
	}
}

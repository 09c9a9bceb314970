package reroute_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/router"
)

func TestMistakesInTheListAreNamed(t *testing.T) {
	const start = "interfaces: [eth1]\ngroups: [{range: 239.0.0.0/8, mode: bidir, rp: 10.0.0.1}]\nfast-reroute: "
	for list, want := range map[string]string{
		"[{group: 232.1.1.1, source: 10.1.0.0/24, timeout: 30ms, via: 10.0.0.2, ecmp-only: true}, {group: 224.0.0.0/4}]": "<nil>",
		`[{group: "ff3e::/32", via: "fe80::1%eth1"}]`:                                                                    "<nil>",
		"true":                                       "lists the channels",
		"[{source: 10.0.0.1}]":                       "group",
		"[{group: 10.0.0.1}]":                        "not a range of groups",
		"[{group: 239.1.1.1}]":                       "has the mode bidir",
		"[{group: 232.1.1.1, timeout: 1s}]":          "500ms",
		"[{group: 232.1.1.1, source: 232.1.1.2}]":    "unicast addresses belong here",
		`[{group: 232.1.1.1, via: "2001:db8::1"}]`:   "each family an item of its own",
		`[{group: "ff3e::1:1", via: "fe80::1"}]`:     "needs its interface",
		"[{group: 232.0.0.0/8}, {group: 232.1.1.1}]": "put the narrower one first",
		"[{group: \"ff3e::/32\"}]\nipv6: false":      "needs IPv6",
		"[]\nlimits: {fast-reroute: 20000}":          "from 1 to 16000",
	} {
		if err := router.Check("r.yml", []byte(start+list)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", list, err, want)
		}
	}
}

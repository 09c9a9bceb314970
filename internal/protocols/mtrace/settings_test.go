package mtrace_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/router"
)

func TestMtraceMistakes(t *testing.T) {
	for text, want := range map[string]string{
		"{clients: [10.0.0.0/8, 2001:db8::/32], peers: fe80::/10, rate: 100}": "<nil>",
		"true":                             `as in "mtrace: {clients: 10.0.0.0/8}"`,
		"{rate: 5}":                        `"clients" is missing`,
		"{clients: []}":                    "needs at least one address or network",
		"{clients: 239.0.0.0/8}":           "unicast addresses belong here",
		"{clients: 10.0.0.1, rate: 0}":     "from 1 to 100",
		"{clients: 10.0.0.1, peers: eth1}": "address",
	} {
		if got := fmt.Sprint(router.Check("r.yml", []byte("interfaces: eth1\nmtrace: "+text))); !strings.Contains(got, want) || strings.Contains(got, "\n") {
			t.Errorf("%s:\n got %s\nwant %s", text, got, want)
		}
	}
}

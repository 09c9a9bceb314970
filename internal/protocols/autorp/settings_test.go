package autorp_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/protocols/autorp"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/router"
)

func TestAutoRPsKeysAreRead(t *testing.T) {
	file, err := yamlfile.Parse("r.yml", []byte(`
auto-rp:
  agents: 10.255.0.0/24
  interval: 10s
  scope: 8
  rp:
    - {address: 10.255.0.1, mode: bidir, ranges: [227.0.0.0/8, 228.0.0.0/8], deny: 225.0.0.0/8, source: 10.255.0.9}
    - {address: 10.255.0.2}
  agent: {address: 10.255.0.9, accept: [{rp: 10.255.0.1, ranges: 224.0.0.0/5}, {rp: 10.0.0.0/8}]}
`))
	if err != nil {
		t.Fatal(err)
	}
	var got mcast.AutoRP
	if autorp.Protocol(&got).Read(file.Root().Mapping("auto-rp"), setting.Ranges{}); file.Err() != nil {
		t.Fatal(file.Err())
	}
	const want = "{false [10.255.0.0/24] 10s 8 [{10.255.0.1 10.255.0.9 [227.0.0.0/8 228.0.0.0/8] [225.0.0.0/8] true} {10.255.0.2 invalid IP [224.0.0.0/4] [] false}] " +
		"10.255.0.9 [{10.255.0.1/32 [224.0.0.0/5]} {10.0.0.0/8 []}]}"
	if fmt.Sprint(got) != want {
		t.Errorf("got %v, want %s", got, want)
	}
}

func TestAutoRPMistakes(t *testing.T) {
	var many []string
	for i := range 256 {
		many = append(many, fmt.Sprintf("239.%d.0.0/16", i))
	}
	for text, want := range map[string]string{
		`true`: `write "auto-rp: {listen: true}"`,
		`{listen: false, agent: {address: 10.0.0.1}}`: "always listens",
		`{agent: {}}`: "address",
		`{agent: {address: 10.0.0.1, accept: []}}`: "needs at least one RP",
		`{agents: []}`:                                                            "needs at least one agent",
		`{interval: 1500ms}`:                                                      "cannot be put in a packet",
		`{rp: [{address: "2001:db8::1"}]}`:                                        `use "bsr" for IPv6`,
		`{rp: [{address: 10.0.0.1}, {address: 10.0.0.1}]}`:                        "the RP 10.0.0.1 is already on line 2",
		`{rp: [{address: 10.0.0.1, ranges: 232.1.0.0/16}]}`:                       "reserved for source-specific multicast",
		`{rp: [{address: 10.0.0.1, deny: 232.1.0.0/16}]}`:                         "cannot be dense",
		`{rp: [{address: 10.0.0.1, ranges: 239.0.0.0/8, deny: 239.0.0.0/8}]}`:     "239.0.0.0/8 is already on line 2",
		`{rp: [{address: 10.0.0.1, ranges: [` + strings.Join(many, ", ") + `]}]}`: "has 256 ranges",
	} {
		got := fmt.Sprint(router.Check("r.yml", []byte("interfaces: {eth0: {}}\nauto-rp: "+text)))
		if !strings.Contains(got, want) || !strings.HasPrefix(got, "r.yml:2:") {
			t.Errorf("%.80s: got %.200s, want %s", text, got, want)
		}
	}
}

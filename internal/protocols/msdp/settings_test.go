package msdp_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/protocols/msdp"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/router"
)

func TestMSDPsKeysAreReadAndThePasswordStaysOutOfTheDigest(t *testing.T) {
	file, err := yamlfile.Parse("r.yml", []byte(`
msdp:
  originator-id: 10.0.0.9
  keepalive: 10s
  hold-time: 30s
  peers:
    - {address: 10.0.0.2, source: 10.0.0.1, mesh-group: core, password: sesame}
    - {address: 10.0.0.3, source: 10.0.0.1, default: true, sa-limit: 7, encapsulate: false, filter: [{action: allow, group: 239.1.1.1, direction: out}, 239.0.0.0/8]}
`))
	if err != nil {
		t.Fatal(err)
	}
	var c mcast.Config
	var settings msdp.Settings
	p := msdp.Protocol(&settings, new([]mcast.AnycastRP))
	p.Read(file.Root().Mapping("msdp"), setting.Ranges{})
	if p.Configure(&c); file.Err() != nil {
		t.Fatal(file.Err())
	}
	const want = "{[{10.0.0.2 10.0.0.1 core false [] 0 false} " +
		"{10.0.0.3 10.0.0.1  true [{true out invalid Prefix 239.1.1.1/32} {false both invalid Prefix 239.0.0.0/8}] 7 true}] 10.0.0.9 10s 30s} map[10.0.0.2:sesame]"
	if got := fmt.Sprint(c.MSDP, settings.Passwords); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if digested, err := json.Marshal(settings); err != nil || strings.Contains(string(digested), "sesame") {
		t.Errorf("the digest is of %s, %v", digested, err)
	}
}

func TestMSDPMistakes(t *testing.T) {
	const peer = "peers: [{address: 10.0.0.2, source: 10.0.0.1, %s}]"
	for text, want := range map[string]string{
		"peers: [{address: 10.0.0.2}]":                          `"source" is missing`,
		"peers: [{address: 10.0.0.2, source: 10.0.0.2}]":        "10.0.0.2 is the peer's address",
		`peers: [{address: "2001:db8::1", source: 10.0.0.1}]`:   "MSDP is for IPv4 only",
		"peers: [{address: 239.0.0.2, source: 10.0.0.1}]":       "a unicast address belongs here",
		"peers: [&p {address: 10.0.0.2, source: 10.0.0.1}, *p]": "the peer 10.0.0.2 is already on line 2",
		fmt.Sprintf(peer, `mesh-group: "a\e[2Jb"`):              "is not a name",
		fmt.Sprintf(peer, `filter: ["ff05::/16"]`):              "this rule is about IPv6",
		fmt.Sprintf(peer, "sa-limit: 0"):                        "from 1 to 16000000",
		fmt.Sprintf(peer, `password: "sesame\tx"`):              "only printable ASCII",
		fmt.Sprintf(peer, "password: *sesame"):                  `"..."`,
		"originator-id: 169.254.0.1":                            "is link-local",
		"originator-id: 10.0.0.100":                             `is shared under "anycast-rp"`,
		"hold-time: 30s":                                        `must be longer than "keepalive", which is 60s`,
		"keepalive: 75s":                                        `must be shorter than "hold-time", which is 75s`,
	} {
		got := fmt.Sprint(router.Check("r.yml", fmt.Appendf(nil, "interfaces: eth1\nmsdp: {%s}\nanycast-rp: [{rp: 10.0.0.100, members: [10.0.0.1, 10.0.0.2]}]", text)))
		if !strings.Contains(got, want) || strings.Contains(got, "sesame") || strings.Contains(got, "\n") {
			t.Errorf("%s:\n got %s\nwant %s", text, got, want)
		}
	}
}

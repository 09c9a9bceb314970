package cbt_test

import (
	"fmt"
	"net/netip"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/protocols/cbt"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/router"
)

func TestEveryKeyOfCBTReachesItsField(t *testing.T) {
	file, err := yamlfile.Parse("r.yml", []byte(`
eth1:
  cbt:
    preference: 7
    join: [{core: 10.0.0.1}, {group: 239.1.0.0/16, source: 10.9.0.9, unidirectional: true}]
    prune: [{group: 239.1.1.1, source: 10.8.0.0/16}]
cbt:
  hello-interval: 4s
  holdtime: 1s
  rtx-interval: 2s
  echo-interval: 3s
  bootstrap: true
  candidate-bsr: {address: 10.0.0.2}
  candidate-cores: [{address: 10.0.0.1, ranges: 239.0.0.0/8, priority: 5, interval: 6s}]
`))
	if err != nil {
		t.Fatal(err)
	}
	var c mcast.Config
	var settings mcast.Settings
	p, top := cbt.Protocol(new(mcast.CBT)), file.Root().Mapping("eth1", "cbt")
	p.Read(top, setting.Ranges{})
	p.ReadInterface(top.Get("eth1").Mapping("cbt"), setting.Ranges{}, &settings)
	if p.Configure(&c); file.Err() != nil {
		t.Fatal(file.Err())
	}
	addr, block := netip.MustParseAddr, netip.MustParsePrefix
	want := mcast.CBT{
		HelloInterval: 4 * time.Second, HoldTime: time.Second, RtxInterval: 2 * time.Second, EchoInterval: 3 * time.Second, Bootstrap: true,
		CandidateBSR:   &mcast.CandidateBSR{Address: addr("10.0.0.2"), Priority: 64, HashMaskLength: 30, Interval: time.Minute},
		CandidateCores: []mcast.CandidateRP{{Address: addr("10.0.0.1"), Groups: []netip.Prefix{block("239.0.0.0/8")}, Priority: 5, Interval: 6 * time.Second}},
	}
	wantLink := mcast.CBTLink{Preference: 7, Border: []mcast.CBTBorder{
		{Core: addr("10.0.0.1")},
		{Groups: block("239.1.0.0/16"), Sources: block("10.9.0.9/32"), Unidirectional: true},
		{Groups: block("239.1.1.1/32"), Sources: block("10.8.0.0/16"), Prune: true},
	}}
	if link := settings.CBT; !reflect.DeepEqual(c.CBT, want) || !reflect.DeepEqual(link, wantLink) {
		t.Errorf("read %+v and %+v", c.CBT, link)
	}
}

func TestEachMistakeInCBTHasOneError(t *testing.T) {
	const top, link = "interfaces: [eth1]\ncbt: {%s}", "interfaces: {eth1: {cbt: {%s}}}"
	for _, c := range [][3]string{
		{top, "holdtime: 6s", "6s is longer than rtx-interval (5s)"},
		{top, "echo-interval: 2s", "2s is shorter than holdtime (3s)"},
		{top, "holdtime: soon, echo-interval: 2s", "not a duration"},
		{top, "holdtime: 1s, hello-interval: 1s", "hello-interval: "},
		{top, "bootstrap: false, candidate-bsr: {address: 10.0.0.1}", "a candidate takes part"},
		{top, "candidate-cores: [{address: 10.0.0.1, mode: bidir}]", `"mode"`},
		{top, "candidate-cores: [{address: 10.0.0.1, range: 239.0.0.0/8}]", `"ranges"`},
		{top, "candidate-cores: {address: 10.0.0.1}", "list"},
		{link, "preference: 0", "from 1 to 255"},
		{link, "join: [{source: 10.0.0.1}]", `the key "group" is missing`},
		{link, "join: [{core: 10.0.0.1, group: 239.1.1.1}]", "stands for all the core's groups"},
		{link, "join: [{group: 10.0.0.1}]", "not a range of groups"},
		{link, "join: [{group: 232.1.1.1}]", "source-specific"},
		{link, "join: [{group: 239.1.1.1, source: 239.1.1.2}]", "unicast addresses belong here"},
		{link, "join: [{group: 239.1.1.1}], prune: [{group: 239.1.1.1/32}]", "already on line 1"},
		{link, "prune: [{group: 239.1.1.1, unidirectional: true}]", `"unidirectional"`},
	} {
		err := router.Check("r.yml", fmt.Appendf(nil, c[0], c[1]))
		if text := fmt.Sprint(err); !strings.Contains(text, c[2]) || strings.Contains(text, "\n") {
			t.Errorf("%s: %v", c[1], err)
		}
	}
}

func TestCBTsPageHasEveryKeyAndValidExamples(t *testing.T) {
	page, err := os.ReadFile("../../../docs/protocols/cbt.md")
	examples := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllSubmatch(page, -1)
	if err != nil || len(examples) == 0 {
		t.Fatal("no examples: ", err)
	}
	for _, example := range examples {
		if err := router.Check("r.yml", example[1]); err != nil {
			t.Error(err)
		}
	}
	keys := regexp.MustCompile(`"([a-z-]+)": \{\s*"description"`).FindAllStringSubmatch(cbt.Protocol(nil).Schema, -1)
	if len(keys) < 20 {
		t.Fatalf("the schema has only %d keys", len(keys))
	}
	for _, key := range keys {
		// One is a word of JSON Schema, and the page refers to PIM's candidate BSR for the other.
		if key[1] != "items" && key[1] != "hash-mask-length" && !strings.Contains(string(page), "`"+key[1]+"`") {
			t.Errorf("%s is not documented", key[1])
		}
	}
}

package nimpim_test

import (
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/protocols/nimpim"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/router"
)

func TestNimpimsKeysAreRead(t *testing.T) {
	file, err := yamlfile.Parse("r.yml", []byte(`
eth1: {nimpim: {cost: 7}}
nimpim:
  router-id: 10.0.0.9
  map-size: 100
  policies:
    - {exclude: 10.0.0.2}
    - {range: 236.1.0.0/16, exclude: [10.0.0.3, 10.0.0.4, 10.0.0.3]}
    - {range: 236.2.0.0/16, exclude: []}
`))
	if err != nil {
		t.Fatal(err)
	}
	var c mcast.Config
	var settings mcast.Settings
	p, top := nimpim.Protocol(new(mcast.Nimpim)), file.Root().Mapping("eth1", "nimpim")
	ranges := setting.Ranges{Static: []mcast.Range{{Groups: netip.MustParsePrefix("236.0.0.0/8"), Mode: "nimpim"}}}
	p.Read(top, ranges)
	p.ReadInterface(top.Get("eth1").Mapping("nimpim"), ranges, &settings)
	if p.Configure(&c); file.Err() != nil {
		t.Fatal(file.Err())
	}
	const want = "{10.0.0.9 100 [{224.0.0.0/4 [10.0.0.2]} {236.1.0.0/16 [10.0.0.3 10.0.0.4]} {236.2.0.0/16 []}]} {7}"
	if got := fmt.Sprint(c.Nimpim, settings.Nimpim); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

// refuses puts each text into a frame, and expects one error: a position, then place, then the wanted rest.
func refuses(t *testing.T, frame, place string, cases [][2]string) {
	t.Helper()
	for _, c := range cases {
		err := router.Check("r.yml", fmt.Appendf(nil, frame, c[0]))
		if _, got, _ := strings.Cut(fmt.Sprint(err), ": "); got != place+c[1] {
			t.Errorf("%s:\n got %s\nwant %s%s", c[0], got, place, c[1])
		}
	}
}

func TestNimpimMistakes(t *testing.T) {
	var many []string
	for i := range 33 {
		many = append(many, fmt.Sprintf("10.0.1.%d", i+1))
	}
	refuses(t, "interfaces: eth1\ngroups: [{range: 236.0.0.0/8, mode: nimpim, rp: 10.0.0.1}]\nnimpim: {%s}", "nimpim.", [][2]string{
		{"router-id: 236.0.0.1", "router-id: 236.0.0.1 is a multicast group; a unicast address belongs here"},
		{"policies: [{range: 10.0.0.0/8, exclude: 10.0.0.2}]", "policies[0].range: 10.0.0.0/8 is not a range of groups; those lie in 224.0.0.0/4"},
		{"policies: [{range: 237.0.0.0/8, exclude: 10.0.0.2}]", `policies[0]: no group in 237.0.0.0/8 has the mode nimpim, so this would do nothing; add a range under "groups"`},
		{"policies: [{exclude: 10.0.0.2}, {exclude: 10.0.0.3}]", "policies[1]: 224.0.0.0/4 has a policy already; list all its routers in one"},
		{"policies: [{exclude: [" + strings.Join(many, ", ") + "]}]", "policies[0].exclude: names 33 routers; a join can exclude at most 32"},
	})
	refuses(t, "interfaces: {eth1: {nimpim: {%s}}}", "interfaces.eth1.nimpim.", [][2]string{{"cost: 0", `cost: "0" is not a whole number from 1 to 65535`}})
}

func TestNimpimsPageHasAValidExample(t *testing.T) {
	page, err := os.ReadFile("../../../docs/protocols/nimpim.md")
	if err != nil {
		t.Fatal(err)
	}
	_, example, _ := strings.Cut(string(page), "```yaml\n")
	example, _, _ = strings.Cut(example, "```")
	if err := router.Check("r.yml", []byte(example)); err != nil || !strings.Contains(example, "exclude:") {
		t.Errorf("the example has no valid policy: %v\n%s", err, example)
	}
}

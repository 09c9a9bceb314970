package config

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/yamlfile"
)

func inForce(t *testing.T, text, vrf string) (*Config, string) {
	t.Helper()
	c, document, err := readDocument(yamlfile.Parse("r.yml", []byte(text)))
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	out, err := document.InForce(c, vrf)
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	return c, string(out)
}

// settingsOf lists each value that is not zero, by its path. Zero stands for a default.
func settingsOf(t *testing.T, c *Config) map[string]any {
	t.Helper()
	var tree any
	if text, err := json.Marshal(c); err != nil || json.Unmarshal(text, &tree) != nil {
		t.Fatal(err)
	}
	settings := map[string]any{}
	var walk func(string, any)
	walk = func(path string, value any) {
		switch value := value.(type) {
		case nil:
		case map[string]any:
			for key, v := range value {
				walk(path+"."+key, v)
			}
		case []any:
			for i, v := range value {
				walk(fmt.Sprintf("%s[%d]", path, i), v)
			}
		default:
			if !reflect.ValueOf(value).IsZero() {
				settings[path] = value
			}
		}
	}
	walk("", tree)
	return settings
}

func TestWhatIsInForceCanBeReadBackWithEverySetting(t *testing.T) {
	for _, text := range cleanFiles(t) {
		c, out := inForce(t, text, "")
		again, same := inForce(t, out, "")
		if same != out {
			t.Errorf("written once:\n%s\nand twice:\n%s", out, same)
		}
		got := settingsOf(t, again)
		for path, want := range settingsOf(t, c) {
			if got[path] != want {
				t.Errorf("%s was %v, and is %v in\n%s", path, want, got[path], out)
			}
		}
	}
}

func TestWhatIsInForceHasDefaultsAndNoPassword(t *testing.T) {
	const text = `
x-secret: &secret hunter2
interfaces: {eth1: {bfd: true, igmp: {query-interval: 4s}}, eth2: }
bgp: {as: 1, router-id: 10.0.0.1, neighbors: [{address: 10.0.0.2, as: 2, password: *secret}]} # hunter2
vrfs:
  red:
    interfaces: [eth3]
    bgp: {as: 1, router-id: 10.0.0.1, neighbors: [{address: 10.0.0.2, as: 2, password: "hunter2"}]}
`
	for vrf, wants := range map[string][]string{
		"":    {"eth2:\n    igmp:", "hello-interval: 30s", "query-interval: 4s", "multiplier: 3", "dataplane: auto", "limits:", "eth3:", "password: (hidden)"},
		"red": {"eth3:", "hello-interval: 30s", "password: (hidden)"},
	} {
		_, out := inForce(t, text, vrf)
		for _, want := range wants {
			if !strings.Contains(out, want) {
				t.Errorf("no %q in\n%s", want, out)
			}
		}
		if strings.Contains(out, "hunter") || vrf != "" && strings.Contains(out, "eth1") {
			t.Errorf("too much in\n%s", out)
		}
	}
}

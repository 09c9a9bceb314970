package config

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/yamlfile/yamltest"
)

// cleanFiles returns the manual's examples and every configuration that ships.
func cleanFiles(t *testing.T) []string {
	t.Helper()
	_, texts := readManual(t)
	for _, pattern := range []string{"testdata/full.yml", "../../../deploy/phloem.yml", "../../../labs/*/*.yml"} {
		paths, _ := filepath.Glob(pattern)
		if len(paths) == 0 {
			t.Fatalf("nothing matches %s", pattern)
		}
		for _, path := range paths {
			if name := filepath.Base(path); name == "expect.yml" || name == "suite.yml" || strings.HasSuffix(name, ".clab.yml") {
				continue
			}
			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			texts = append(texts, string(text))
		}
	}
	return texts
}

func TestAConfigurationMeansTheSameHoweverItWasSaved(t *testing.T) {
	// An empty "mld" is not as if it were absent: it switches IPv6 on.
	withoutMLD := slices.DeleteFunc(slices.Clone(interfaceKeys), func(key string) bool { return key == "mld" })
	format := yamltest.Format{
		Read: func(data []byte) (any, error) { return Parse("r.yml", data) },
		AnyCase: []string{
			"mode", "dataplane", "transition", "spt-switch", "ump-hello", "old-router", "multicast", "bsr-border",
			"hello-interval", "query-interval", "interval", "hold-time",
		},
		Optional: map[string][]string{
			"": topKeys, "eth1": withoutMLD, "mld": igmpKeys, "igmp": igmpKeys, "bgp": bgpKeys, "routes": routeKeys, "groups": groupKeys,
			"sparse": keysAt(t, "sparse"), "bsr": keysAt(t, "bsr"), "candidate": keysAt(t, "bsr", "candidate"), "metrics": metricsKeys,
		},
	}
	network := regexp.MustCompile(`(?m)^[^#\n]*(?:range|prefix): \d+\.\d+\.\d+\.(0(/(?:8|16|24)))`)
	seen, networks := map[string]bool{}, 0
	for _, clean := range cleanFiles(t) {
		if seen[clean] {
			continue
		}
		seen[clean] = true
		format.Check(t, "r.yml", clean)
		for _, at := range network.FindAllStringSubmatchIndex(clean, -1) {
			networks++
			line, host := yamltest.LineAt(clean, at[0]), clean[:at[2]]+"1"
			format.Refuses(t, "r.yml", host+clean[at[4]:], line, "has bits set beyond its length")
			format.Refuses(t, "r.yml", host+clean[at[5]:], line, "is an address, not a prefix")
		}
	}
	if len(seen) < 50 || networks < 30 {
		t.Errorf("only %d files with %d ranges were tried", len(seen), networks)
	}
}

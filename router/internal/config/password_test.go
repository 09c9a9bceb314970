package config

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

const (
	blockNeighbor = "interfaces: [eth1]\nbgp:\n  as: 1\n  neighbors:\n    - address: 10.0.0.2\n      as: 2\n      %s\n"
	flowNeighbor  = "interfaces: [eth1]\nbgp: {as: 1, neighbors: [{address: 10.0.0.2, as: 2, %s}]}\n"
)

func TestAPasswordIsReadAsItWasWrittenAndLeftOutOfJSON(t *testing.T) {
	for written, want := range map[string]string{"0012": "0012", "1.50": "1.50", "no": "no", `"#a, *b"`: "#a, *b", `'a\b'`: `a\b`} {
		c, err := Parse("r.yml", fmt.Appendf(nil, flowNeighbor, "max-prefixes: 500, password: "+written))
		if err != nil {
			t.Fatal(err)
		}
		if n := c.BGP.Neighbors[0]; n.Password != want || n.MaxPrefixes != 500 {
			t.Errorf("%s: got %q and %d", written, n.Password, n.MaxPrefixes)
		}
		if text, _ := json.Marshal(c); strings.Contains(string(text), "Password") {
			t.Errorf("the password is in %s", text)
		}
	}
}

func TestNoErrorShowsAPassword(t *testing.T) {
	for _, frame := range []string{blockNeighbor, flowNeighbor} {
		for _, mistake := range []string{
			"password: *hunter2", "password: !hunter2", "password: &hunter2", "password: @hunter2", "password: “hunter2”",
			"password: hunter2é", `password: "hunter2`, "password: hunter2: x", "password: [hunter2]", "password: {hunter2}",
			"password:hunter2", "password hunter2", "password=hunter2", "Password: hunter2", "password: #hunter2",
			"password:\n        *hunter2", "password: " + strings.Repeat("hunter2", 12), "password: a\n      password: hunter2",
		} {
			c, err := Parse("r.yml", fmt.Appendf(nil, frame, mistake))
			if err == nil && !strings.HasPrefix(c.BGP.Neighbors[0].Password, "hunter2") || strings.Contains(fmt.Sprint(err), "hunter") {
				t.Errorf("%s: %v", mistake, err)
			}
		}
	}
	if _, err := Parse("r.yml", fmt.Appendf(nil, flowNeighbor, "password: a,hunter2")); err == nil || strings.Contains(err.Error(), "hunter") {
		t.Errorf("a comma without quotes: %v", err)
	}
}

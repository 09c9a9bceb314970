package config

import (
	"fmt"
	"testing"
)

func TestURDsKeysAndDefaults(t *testing.T) {
	for text, want := range map[string]string{
		"":                 "{659 3m0s 5s 64}",
		"urd:":             "{659 3m0s 5s 64}",
		"urd: {port: 465}": "{465 3m0s 5s 64}",
		"urd: {wait: 10s, timeout: 500ms, connections: 2}": "{659 10s 500ms 2}",
		"urd: {port: 65535}": `r.yml:2:13: urd.port: "65535" is not a whole number from 1 to 65534`,
		"urd: true":          `r.yml:2:6: urd: this holds URD's port and bounds; to enable URD, write "urd: true" under an interface`,
	} {
		c, err := Parse("r.yml", []byte("interfaces: {eth1: {urd: true}, eth2: {}}\n"+text))
		got := fmt.Sprint(err)
		if err == nil {
			if got = fmt.Sprint(c.URD.WithDefaults()); !c.Interfaces[0].Settings.URD || c.Interfaces[1].Settings.URD {
				t.Errorf("%q: the interfaces are %+v", text, c.Interfaces)
			}
		}
		if got != want {
			t.Errorf("%q:\n got %s\nwant %s", text, got, want)
		}
	}
}

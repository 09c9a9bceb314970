package urd_test

import (
	"fmt"
	"testing"

	"github.com/phloem-router/phloem/internal/protocols/urd"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/router"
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
		data := []byte("interfaces: {eth1: {urd: true}, eth2: {}}\n" + text)
		err := router.Check("r.yml", data)
		got := fmt.Sprint(err)
		if err == nil {
			var settings urd.Settings
			file, _ := yamlfile.Parse("r.yml", data) // Check has parsed it
			p, top := urd.Protocol(&settings), file.Root().Mapping("interfaces", "urd")
			p.Read(top, setting.Ranges{})
			got = fmt.Sprint(settings.WithDefaults())
			for _, e := range top.Get("interfaces").Entries() {
				var link mcast.Settings
				if p.ReadInterface(e.Value.Mapping("urd"), setting.Ranges{}, &link); link.URD != (e.Name == "eth1") {
					t.Errorf("%q: %s has %+v", text, e.Name, link)
				}
			}
		}
		if got != want {
			t.Errorf("%q:\n got %s\nwant %s", text, got, want)
		}
	}
}

package router

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/phloem-router/phloem/router/internal/config"
)

func TestEachControlSocketInAFolderHasItsOwnGoBGPSocketAndTheOldDigest(t *testing.T) {
	file := filepath.Join(t.TempDir(), "r.yml")
	const text = "interfaces: [eth1]\nbgp:\n  as: 1\n"
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	released, err := config.Parse(file, []byte(text+"  socket: /run/phloem/gobgp.sock\n"))
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]string{"phloem.sock": "gobgp.sock", "r1.sock": "r1.sock.gobgp", "r2.sock": "r2.sock.gobgp"} {
		c, err := Options{ConfigFile: file, Socket: "/run/phloem/" + name}.load()
		if err != nil {
			t.Fatal(err)
		}
		if digest(c.config) != digest(released) {
			t.Errorf("%s: the digest has changed", name)
		}
		if c.config.BGP.Socket != "/run/phloem/"+want {
			t.Errorf("%s: got %s, want %s", name, c.config.BGP.Socket, want)
		}
	}
}

package labs_test

import (
	"os"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

func theWireGuardLabPasses(t *testing.T) {
	testenv.NeedTool(t, "wg")
	t.Log(prepare(t, "lab", "run", "wireguard", "--dataplane", "ebpf").finishes(0).says("PASS wireguard (data plane ebpf, "))
	if os.Getenv("PHLOEM_LONG") == "" {
		return
	}
	prepare(t, "lab", "run", "wireguard", "--dataplane", "userspace").finishes(0)
	lab := copyLab(t, builtIn+"wireguard", "")
	edit(t, lab, "host2.conf", " 172.30.1.0/24,", "")
	prepare(t, "lab", "run", lab).finishes(1).says("Problem (wireguard)", "Add 172.30.1.0/24 to")
}

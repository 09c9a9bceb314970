package labs_test

import (
	"os"
	"testing"
)

// The kernel that routes multicast for FRR has VRFs too.
func theVRFLabPasses(t *testing.T) {
	t.Log(prepare(t, "lab", "run", "vrf", "--dataplane", "userspace").finishes(0).says("PASS vrf (data plane userspace, "))
	if os.Getenv("PHLOEM_LONG") == "" {
		return
	}
	t.Log(prepare(t, "lab", "run", "vrf", "--dataplane", "ebpf").finishes(0).says("PASS vrf (data plane ebpf, "))
	lab := copyLab(t, builtIn+"vrf", "")
	edit(t, lab, "expect.yml", "  - name: Red's packets and", "  - exec: {node: r2, command: ip link set eth3 master blue}\n  - name: Red's packets and")
	prepare(t, "lab", "run", lab, "--dataplane", "userspace").finishes(1).says("Problem (no-router)", "on the link of red-member")
}

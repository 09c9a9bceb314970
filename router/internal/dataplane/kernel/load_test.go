package kernel

import (
	"testing"
	"time"

	"github.com/cilium/ebpf"

	"github.com/phloem-router/phloem/internal/testenv"
)

// The verifier gives up after a million instructions. It walks the output loop
// again for each state in which it cannot tell that it has been there before, so
// a small change to the program can multiply the count.
func TestTheVerifierHasRoomToSpare(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	for _, c := range [][2]int{{ipv4, slotsPerWord}, {ipv4, maxPorts}, {ipv6, slotsPerWord}, {ipv6, maxPorts}} {
		name, ports := [...]string{"IPv4", "IPv6"}[c[0]], c[1]
		spec, err := loadSpec(c[0], ports)
		if err != nil {
			t.Fatal(err)
		}
		start := time.Now()
		loaded, err := ebpf.NewCollection(spec)
		if err != nil {
			t.Fatal(err)
		}
		took := time.Since(start)
		info, err := loaded.Programs["forward"].Info()
		loaded.Close()
		if err != nil {
			t.Fatal(err)
		}
		walked, _ := info.VerifiedInstructions()
		t.Logf("%s, %d ports: %d instructions verified in %v", name, ports, walked, took)
		if walked > 500_000 {
			t.Errorf("with %s and %d ports the verifier walks %d instructions", name, ports, walked)
		}
	}
}

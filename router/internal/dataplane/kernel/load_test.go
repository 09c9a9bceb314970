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
	for _, words := range []int{1, maxPorts / slotsPerWord} {
		spec, err := loadSpec()
		if err == nil {
			err = spec.Variables["words_in_use"].Set(uint32(words))
		}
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
		t.Logf("%d ports: %d instructions verified in %v", words*slotsPerWord, walked, took)
		if walked > 500_000 {
			t.Errorf("with %d ports the verifier walks %d instructions", words*slotsPerWord, walked)
		}
	}
}

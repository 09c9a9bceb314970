package mcast_test

import (
	"os"
	"os/exec"
	"runtime"
	"testing"
)

// The data plane adds some 25 bytes for each group. The test runs in a process of its own, whose heap no other test shares.
func TestAGroupTakesLittleHeap(t *testing.T) {
	const alone, groups = "PHLOEM_TEST_ALONE", 50_000
	if os.Getenv(alone) == "" {
		t.Parallel()
		test := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
		test.Env = append(os.Environ(), alone+"=true")
		out, err := test.CombinedOutput()
		if t.Logf("%s", out); err != nil {
			t.Fatal(err)
		}
		return
	}
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	for mode, most := range map[string]int{"bidir-ump": 325, "sparse": 410, "ssm": 1650} {
		before := heap()
		c := newCrowd(t, mode, groups)
		if len(c.entries) < groups {
			t.Fatalf("%s has %d entries", mode, len(c.entries))
		}
		c.entries = nil
		each := (heap() - before) / groups
		if t.Logf("%s: %d bytes a group", mode, each); each > most {
			t.Errorf("%s takes more than %d", mode, most)
		}
		runtime.KeepAlive(c)
	}
}

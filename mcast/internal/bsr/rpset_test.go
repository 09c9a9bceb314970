package bsr

import (
	"fmt"
	"testing"
)

func TestAMessageReplacesTheRangesThatItLists(t *testing.T) {
	r := newRig(t, Settings{})
	r.hear(7, 1, "235.0.0.0/8 1/150", "236.0.0.0/8 1/150 2/150", "237.0.0.0/8 1/150 2/150", "238.0.0.0/8 1/150", "239.0.0.0/8,B 1/150")
	r.wait(second)
	r.hear(7, 1, "236.0.0.0/8 2/150 3/150", "237.0.0.0/8 1/0 2/150", "238.0.0.0/8", "239.0.0.0/8 1/150")
	r.expectLearned("235.0.0.0/8 sparse 1", "236.0.0.0/8 sparse 2", "236.0.0.0/8 sparse 3", "237.0.0.0/8 sparse 2", "239.0.0.0/8 sparse 1")
}

func TestOnlyARealChangeIsReported(t *testing.T) {
	r := newRig(t, Settings{})
	m := r.bootstrap(7, 1, "238.0.0.0/8 1/150", "239.0.0.0/8 1/150")
	for i, step := range []struct {
		change func()
		want   int
	}{
		{func() {}, 1},
		{func() {}, 1},
		{func() { m.Ranges[1].RPs[0].Priority = 9 }, 2},
		{func() { m.HashMaskLength, m.Ranges = 8, m.Ranges[:1] }, 3},
		{func() { m.HashMaskLength, m.Ranges = 4, nil }, 3},
	} {
		step.change()
		if r.deliver(m); r.changes != step.want {
			t.Errorf("step %d: %d changes, want %d", i, r.changes, step.want)
		}
	}
	if l := r.learned[1]; l.Priority != 9 || l.HashMaskLength != 8 {
		t.Errorf("the range that was left out has %+v", l)
	}
}

func TestARangeWaitsForAllItsFragments(t *testing.T) {
	r := newRig(t, Settings{})
	r.hear(7, 1, "239.0.0.0/8 1/150")
	r.wait(second)
	r.hear(7, 1, "239.0.0.0/8 2/150 ?")
	r.hear(7, 1, "239.0.0.0/8 2/150 ?")
	r.wait(second)
	r.hear(7, 1, "239.0.0.0/8 3/150 ?")
	r.expectLearned("239.0.0.0/8 sparse 1")
	r.hear(7, 1, "239.0.0.0/8 4/150 ?")
	r.expectLearned("239.0.0.0/8 sparse 3", "239.0.0.0/8 sparse 4")
}

func TestWhatCannotBeUsedIsPassedOver(t *testing.T) {
	r := newRig(t, Settings{})
	m := r.bootstrap(7, 1, "239.9.9.9/8 1/150 1/150 2/150", "10.0.0.0/8 1/150", "224.0.0.0/3 1/150", "238.0.0.0/8,B 1/150", "238.0.0.0/8 2/150")
	m.Ranges[0].RPs[2].Addr = allRouters
	r.deliver(m)
	r.expectLearned("238.0.0.0/8 bidir 1", "239.0.0.0/8 sparse 1")
}

func TestEachScopeHasItsOwnBSRAndRPSet(t *testing.T) {
	r := rigIn(t, elected)
	r.hear(1, 0, "239.0.0.0/8,Z 1/2000", "239.1.0.0/16,Z 2/2000", "238.0.0.0/8 3/2000")
	r.expectSent("1@0; 239.0.0.0/8,Z 1/2000; 239.1.0.0/16 2/2000; 238.0.0.0/8 3/2000")
	r.wait(second)
	r.hear(1, 0, "239.0.0.0/8,Z") // empty, and so no withdrawal
	r.expectZones("elected 5@64", "239.0.0.0/8 accept-preferred 1@0 130")
	r.expectLearned("239.0.0.0/8 sparse 1", "239.1.0.0/16 sparse 2")

	r.wait(1429 * second)
	r.expectZones("elected 5@64", "239.0.0.0/8 accept-any")
	r.wait(second)
	r.expectZones("elected 5@64")
	r.expectLearned()
}

func TestOthersCannotFillTheMemory(t *testing.T) {
	r := newRig(t, Settings{})
	for i := range maxZones {
		r.hear(7, 1, fmt.Sprintf("239.%d.0.0/16,Z", i))
	}
	r.expectDrop(r.deliver(r.bootstrap(7, 1, "238.0.0.0/8,Z")), dropLimit)

	var many []string
	for i := range maxMappings + 1 {
		many = append(many, fmt.Sprintf("237.0.%d.%d/32 1/150", i/256, i%256))
	}
	if r.hear(7, 1, many...); len(r.learned) != maxMappings || r.warnings != 2 {
		t.Errorf("%d mappings and %d warnings", len(r.learned), r.warnings)
	}
}

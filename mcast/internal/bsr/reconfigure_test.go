package bsr

import "testing"

func TestAReloadKeepsTheMinimumInterval(t *testing.T) {
	r := rigIn(t, elected)
	r.offer(1, 150*second)
	r.expectSent("5@64; 224.0.0.0/4 1/151")
	r.Reconfigure([]Candidate{{Address: self, Priority: 65, HashMaskLength: 30}}, nil)
	r.wait(10*second - 1)
	r.expectSent()
	r.wait(1)
	r.expectSent("5@65; 224.0.0.0/4 1/151")
}

func TestHoldTimesOutlastAPeriodThatAReloadHasLengthened(t *testing.T) {
	r := newRig(t, Settings{Candidates: []Candidate{{Address: self, Priority: 64, Interval: second}}})
	r.wait(10 * second)
	r.offer(1, 3*second)
	r.wait(second)
	clear(r.sent)
	r.Reconfigure([]Candidate{{Address: self, Priority: 64}}, nil)
	r.wait(second)
	r.expectSent("5@64; 224.0.0.0/4 1/151")
}

package sim_test

import (
	"testing"
	"time"
)

// With no LAN between routers there is no Assert, and so no excuse.
func TestWithoutLANsEveryPacketArrivesOnceFromTheFirstAndThroughTheSwitch(t *testing.T) {
	try := func(seed uint64) {
		w := newWorld(seed, false)
		traffic := w.addStreams("sparse", sharedGroup, ssmGroup)
		w.letSomeNeverSwitch()
		if *traceFrom > 0 {
			w.trace()
		}
		w.boot()
		traffic.churn()
		w.Run(promptly)
		for _, s := range traffic.sample(600*time.Millisecond, time.Millisecond) {
			for _, h := range w.Hosts {
				if lost, duplicates := s.On(h.Link); h.Wants(s.Group, s.Sender) && lost+duplicates > 0 {
					t.Errorf("seed %d: %s lost %d and repeated %d of %s's packets to %s\n%s", seed, h.Name, lost, duplicates, s.Sender.Name, s.Group, w.Describe())
				}
			}
		}
	}
	eachSeed(*seeds, try)
	try(640) // whose source tree brings packets that had passed before the router joined it
}

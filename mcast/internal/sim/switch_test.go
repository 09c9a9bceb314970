package sim_test

import (
	"testing"
	"time"
)

// With no LAN between routers there is no Assert, and so no excuse.
func TestWithoutLANsEveryPacketArrivesOnceFromTheFirstAndThroughTheSwitch(t *testing.T) {
	eachSeed(*seeds, func(seed uint64) {
		w := newWorld(seed, false)
		traffic := w.addStreams("sparse", sharedGroup, ssmGroup)
		w.letSomeNeverSwitch()
		w.boot()
		traffic.churn()
		w.Run(promptly)
		for _, s := range traffic.sample(600*time.Millisecond, time.Millisecond) {
			for _, h := range w.Hosts {
				if lost, duplicates := s.On(h.Link); h.Wants(s.Group, s.Sender) && lost+duplicates > 0 {
					t.Errorf("seed %d: %s lost %d and repeated %d of %s's packets to %s", seed, h.Name, lost, duplicates, s.Sender.Name, s.Group)
				}
			}
		}
	})
}

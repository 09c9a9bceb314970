package sim_test

import (
	"fmt"
	"testing"
	"time"
)

// With no LAN between routers there is no Assert, and so no excuse.
func TestWithoutLANsEveryPacketArrivesOnceFromTheFirstAndThroughTheSwitch(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+max(1, *seeds*2/5); seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			w := newWorld(seed, false)
			traffic := w.addStreams("sparse", sharedGroup, ssmGroup)
			w.letSomeNeverSwitch()
			w.boot()
			traffic.churn()
			w.Run(promptly)
			for _, s := range traffic.sample(600*time.Millisecond, time.Millisecond) {
				for _, h := range w.Hosts {
					if lost, duplicates := s.On(h.Link); h.Wants(s.Group, s.Sender) && lost+duplicates > 0 {
						t.Errorf("%s lost %d and repeated %d of %s's packets to %s", h.Name, lost, duplicates, s.Sender.Name, s.Group)
					}
				}
			}
		})
	}
}

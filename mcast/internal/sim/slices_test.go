package sim_test

import (
	"flag"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

var sliceSeeds = flag.Uint64("slice-seeds", 12, "how many random networks of each kind to simulate with work in tiny slices")

// inSlices has the routers of a kind do one or two things at a time, with a pause between. Other
// events then meet unfinished sweeps as they would beside very many groups.
func (k kind) inSlices() kind {
	return kind{k.name, func(seed uint64) *world {
		w := k.build(seed)
		for _, r := range w.Routers {
			configure := r.Configure
			r.Configure = func(c *mcast.Config) {
				if c.Slice = 1 + int(seed%2); configure != nil {
					configure(c)
				}
			}
		}
		w.Tamper = func(_ *sim.Router, out *mcast.Output) {
			if out.Deadline != mcast.Never {
				out.Deadline += 500 * time.Microsecond
			}
		}
		return w
	}}
}

func TestCampaignInSlices(t *testing.T) {
	for _, k := range slices.Concat(kinds, []kind{{"cbt", newCBT}, {"cbt-borders", newCBTBorders}, {"nimpim", newNimpim}}) {
		t.Run(k.name, func(t *testing.T) {
			eachSeed(*sliceSeeds, func(seed uint64) { k.inSlices().run(t, seed) })
		})
	}
}

func TestHazardsInSlices(t *testing.T) {
	for _, k := range harshKinds {
		t.Run(k.name, func(t *testing.T) {
			eachSeed(*sliceSeeds/3, func(seed uint64) { k.inSlices().endure(t, seed) })
		})
	}
}

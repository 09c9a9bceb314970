package sim_test

import (
	"errors"
	"flag"
	"fmt"
	"math"
	"runtime/debug"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

var harshSeeds = flag.Uint64("harsh-seeds", 40, "how many random networks of each mode to simulate with odd metrics and hazards")

// These hold at every instant, also while a hazard lasts.
const (
	// maxCrossings is how often one packet may cross one link.
	maxCrossings = 8
	// maxDuplicating is for how long one link may carry a stream's packets more than once.
	maxDuplicating = 6 * time.Second
)

const harshInterval = 250 * time.Millisecond

// metrics are ways in which unicast routing may fail to tell the distance.
var metrics = []struct {
	name string
	of   func(w *world) func(mcast.Route) mcast.Route
}{
	{"true", func(*world) func(mcast.Route) mcast.Route { return func(r mcast.Route) mcast.Route { return r } }},
	{"flat", func(*world) func(mcast.Route) mcast.Route { return fixedMetric(110, 20) }},
	{"static", func(*world) func(mcast.Route) mcast.Route { return fixedMetric(1, 0) }},
	{"inconsistent", func(w *world) func(mcast.Route) mcast.Route {
		return fixedMetric(pick(w, []uint32{1, 20, 110, 115}), w.dice.Uint32N(1000))
	}},
}

func fixedMetric(preference, metric uint32) func(mcast.Route) mcast.Route {
	return func(r mcast.Route) mcast.Route {
		r.Preference, r.Metric = preference, metric
		return r
	}
}

// A hazard is done to one link, and returns how long it is to last at most.
type hazard struct {
	name  string
	apply func(*world, *sim.Link) time.Duration
}

func onOnePort(longest time.Duration, h sim.Hazard) func(*world, *sim.Link) time.Duration {
	return func(w *world, l *sim.Link) time.Duration {
		p, h := pick(w, l.Ports), h
		h.Unrouted = (h.Deaf || h.Mute) && w.dice.IntN(2) == 0
		w.note("  at %s: %+v", p.Router.Name, h)
		p.SetHazard(h)
		return longest
	}
}

func onEveryPort(h sim.Hazard) func(*world, *sim.Link) time.Duration {
	return func(_ *world, l *sim.Link) time.Duration {
		for _, p := range l.Ports {
			p.SetHazard(h)
		}
		return 2 * joinHold
	}
}

var hazards = []hazard{
	{"briefly-silent", onOnePort(5*time.Second, sim.Hazard{Deaf: true, Mute: true})},
	{"silent", onOnePort(2*helloHold, sim.Hazard{Deaf: true, Mute: true})},
	{"deaf", onOnePort(2*joinHold, sim.Hazard{Deaf: true})},
	{"mute", onOnePort(2*joinHold, sim.Hazard{Mute: true})},
	{"filtered", onOnePort(2*joinHold, sim.Hazard{Filtered: true})},
	{"all-filtered", onEveryPort(sim.Hazard{Filtered: true})},
	{"hairpin", onEveryPort(sim.Hazard{Hairpin: true})},
	{"shared-gateway", func(_ *world, l *sim.Link) time.Duration {
		l.ShareGateway()
		return joinPeriod
	}},
}

var harshKinds = []kind{
	{"bidir", func(seed uint64) *world {
		w := newWorld(seed, true)
		w.addStreams("bidir", sharedGroup)
		return w
	}},
	{"ump", newUMP}, {"sparse", newSparse}, {"ssm", newSSM}, {"dense", newDense}, {"cbt", newCBT},
	{"nimpim", func(seed uint64) *world { return newNimpimWorld(seed).world }},
}

// endure starts a network under traffic, puts it through two hazards, and requires
// exact delivery again after each.
func (w *world) endure(style int) (err error) {
	defer recoverInto(&err)
	w.detours = true
	w.note("metrics are %s", metrics[style].name)
	for _, r := range w.Routers {
		r.Distort = metrics[style].of(w)
	}
	w.traffic.churn()
	if err := w.watch(func() { w.boot(); w.Run(promptly) }); err != nil {
		return err
	}
	if err := w.traffic.judge(afterExpiry); err != nil {
		return err
	}
	for range 2 {
		h, l := pick(w, hazards), pick(w, w.Links)
		err := w.watch(func() {
			w.pause(joinPeriod)
			w.note("hazard %s on %s", h.name, l.Name)
			w.pause(h.apply(w, l))
			w.note("  healed")
			onEveryPort(sim.Hazard{})(w, l)
			w.Run(promptly)
		})
		if err == nil {
			err = w.traffic.judge(eventually)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// watch holds every packet that is sent meanwhile to the two bounds.
func (w *world) watch(during func()) error {
	s := w.streams
	s.silence()
	var sent []*sim.Stream
	for _, sender := range s.senders[:2] {
		sent = append(sent, sender.Stream(s.groups[0], math.MaxInt, harshInterval))
	}
	s.running = sent
	began := w.Now()
	during()
	s.start()
	var errs []error
	for _, stream := range sent {
		errs = append(errs, stream.CheckBounds(began, harshInterval, maxCrossings, maxDuplicating))
	}
	return errors.Join(errs...)
}

func TestHarshCampaign(t *testing.T) {
	for _, k := range harshKinds {
		t.Run(k.name, func(t *testing.T) {
			eachSeed(*harshSeeds, func(seed uint64) {
				w := k.build(seed)
				if *traceFrom > 0 {
					w.trace()
				}
				style := int(seed % uint64(len(metrics)))
				if err := w.endure(style); err != nil {
					t.Errorf("%s seed %d (%s), at %v: %v\n%s\n%s", k.name, seed, metrics[style].name, w.Now(), err, strings.Join(w.history, "\n"), w.Describe())
				}
			})
		})
	}
}

func recoverInto(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
	}
}

package sim_test

import (
	"cmp"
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

var (
	harshSeeds     = flag.Uint64("harsh-seeds", 40, "how many random networks of each mode to simulate with odd metrics and hazards")
	harshIPv6Seeds = flag.Uint64("harsh-ipv6-seeds", 8, "how many such networks of each mode to simulate in IPv6")
	oldSeeds       = flag.Uint64("old-seeds", 40, "how many such networks with old routers to simulate")
)

// bounds are those of docs/reference/failures.md.
var bounds = sim.Bounds{Crossings: 8, Duplicating: 6 * time.Second, Packets: 6, Share: 0.25}

// floodCrossings is for the first packet of a dense flood, which routers pass on before they have the
// entry by which their data plane would know its copies.
const floodCrossings = 16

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

// endure starts a network under traffic, puts it through two hazards, and requires exact
// delivery again after each. The second meets an ordinary change while it lasts.
func (w *world) endure(style int) (err error) {
	defer recoverInto(&err)
	w.detours = true
	w.note("metrics are %s", metrics[style].name)
	for _, r := range w.Routers {
		r.Distort = metrics[style].of(w)
	}
	w.traffic.churn()
	w.hasten()
	w.boot()
	if err := w.settle(afterExpiry); err != nil {
		return err
	}
	for round := range 2 {
		h, l := pick(w, hazards), pick(w, w.Links)
		w.hasten()
		w.pause(joinPeriod / 2)
		w.note("hazard %s on %s", h.name, l.Name)
		longest := h.apply(w, l)
		if w.pause(longest / 2); round == 1 {
			w.inflict(pick(w, changes))
		}
		w.pause(longest / 2)
		w.note("  healed")
		onEveryPort(sim.Hazard{})(w, l)
		if err := w.settle(eventually); err != nil {
			return err
		}
	}
	return nil
}

// hasten has two hosts send often, for a hazard that is to come.
func (w *world) hasten() {
	s := w.streams
	s.silence()
	for _, sender := range s.senders[:2] {
		s.running = append(s.running, sender.Stream(s.groups[0], math.MaxInt, harshInterval))
	}
}

// settle requires exact delivery after a time, and holds every packet so far to the bounds.
func (w *world) settle(bound time.Duration) error {
	w.Run(promptly)
	w.streams.start()
	err := w.traffic.judge(bound)
	b := bounds
	if w.Ranges[0].Mode == "dense" {
		b.Crossings = floodCrossings
	}
	return cmp.Or(w.CheckBounds(b), err)
}

func (k kind) endure(t *testing.T, seed uint64) {
	w := k.build(seed)
	if *traceFrom > 0 {
		w.trace()
	}
	style := int(seed % uint64(len(metrics)))
	if err := w.endure(style); err != nil {
		t.Errorf("%s seed %d (%s), at %v: %v\n%s\n%s", k.name, seed, metrics[style].name, w.Now(), err, strings.Join(w.history, "\n"), w.Describe())
	}
}

func TestHarshCampaign(t *testing.T) {
	for _, k := range harshKinds {
		t.Run(k.name, func(t *testing.T) {
			eachSeed(*harshSeeds, func(seed uint64) { k.endure(t, seed) })
		})
	}
	for _, k := range inIPv6(harshKinds) {
		t.Run(k.name, func(t *testing.T) {
			eachSeed(*harshIPv6Seeds, func(seed uint64) { k.endure(t, seed) })
		})
	}
}

// These seeds have failed, each for a cause of its own.
func TestRareNetworksWithHazards(t *testing.T) {
	rare := map[string][]uint64{
		"bidir": {132, 976, 3378, 4034, 6000, 7088}, "ump": {90, 165, 395, 4888, 5393, 6406}, "sparse": {163, 261, 961, 4070, 4160, 4605, 6643},
		"ssm": {606, 1008}, "dense": {309, 608, 613},
	}
	for _, k := range harshKinds {
		for _, seed := range rare[k.name] {
			k.endure(t, seed)
		}
	}
	for _, seed := range []uint64{60, 130, 346, 939, 1437} {
		kind{"mixed", newMixed}.endure(t, seed)
	}
}

// Old routers do not notice each other as Phloem's do, so the bounds do not hold for every seed.
func TestHazardsBesideOldRouters(t *testing.T) {
	eachSeed(*oldSeeds, func(seed uint64) { kind{"mixed", newMixed}.endure(t, seed) })
}

func recoverInto(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
	}
}

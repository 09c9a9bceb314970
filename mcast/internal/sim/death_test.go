package sim_test

import (
	"errors"
	"flag"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

var deathSeeds = flag.Uint64("death-seeds", 40, "how many random networks of each kind lose a router under a fast stream")

// lease is how long a data plane outlives its router.
const lease = 10 * time.Second

// freeze silences a router while its data plane forwards on. Unicast routing turns away from it
// within the lease, as it does with short timers.
func (w *world) freeze(r *sim.Router) {
	w.Tamper = func(from *sim.Router, out *mcast.Output) {
		if from == r {
			*out = mcast.Output{Deadline: mcast.Never}
		}
	}
	w.Run(time.Second)
	for _, p := range r.Ports {
		p.SetHazard(sim.Hazard{Unrouted: true})
	}
	w.Run(lease - time.Second)
	r.Crash()
}

// loseRouter adds LANs to a network, slows its routing, and has a router die under two streams.
func (w *world) loseRouter(seed uint64, die func(*world, *sim.Router)) {
	for range 3 {
		w.AddLink(w.shuffledRouters()[:3]...).AddHost(3)
	}
	w.Convergence = time.Second
	for _, r := range w.Routers {
		r.Distort = metrics[seed%uint64(len(metrics))].of(w)
	}
	if *traceFrom > 0 {
		w.trace()
	}
	w.boot()
	w.streams.churn()
	w.Run(promptly)
	w.streams.start()
	w.Run(promptly)
	w.streams.send(packetGap)
	victim := pick(w, w.Routers)
	w.note("%s dies", victim.Name)
	die(w, victim)
	w.Run(5 * time.Second)
}

// eachDeath runs the usual seeds of each kind and some more, with either way to die.
func eachDeath(t *testing.T, rare map[string][]uint64, run func(t *testing.T, w *world, seed uint64, die func(*world, *sim.Router))) {
	for how, die := range map[string]func(*world, *sim.Router){"dead": func(_ *world, r *sim.Router) { r.Crash() }, "frozen": (*world).freeze} {
		for _, k := range []kind{{"ump", newUMP}, {"sparse", newSparse}, {"ssm", newSSM}} {
			t.Run(k.name+"/"+how, func(t *testing.T) {
				eachSeed(*deathSeeds, func(seed uint64) { run(t, k.build(seed), seed, die) })
				for _, seed := range rare[k.name] {
					run(t, k.build(seed), seed, die)
				}
			})
		}
	}
}

func TestADeadOrFrozenRouterMakesNoPacketCircle(t *testing.T) {
	rare := map[string][]uint64{"sparse": {516, 631, 857}, "ssm": {177, 529, 604}}
	eachDeath(t, rare, func(t *testing.T, w *world, seed uint64, die func(*world, *sim.Router)) {
		w.LetLoop = true
		w.loseRouter(seed, die)
		for _, s := range w.streams.running {
			if err := s.Check(w.rpOf(s.Group)); errors.Is(err, sim.ErrLoop) {
				t.Errorf("seed %d: %v\n%s\n%s", seed, err, strings.Join(w.history, "\n"), w.Describe())
			}
		}
	})
}

// In the rare seeds packets do circle without the breaker. One that is on its way
// while a route turns may still leave by a port a second time.
func TestTheBreakerEndsTheCirclesThatADeathStillMakes(t *testing.T) {
	rare := map[string][]uint64{"sparse": {95, 498, 892, 956}, "ump": {588, 974}}
	eachDeath(t, rare, func(t *testing.T, w *world, seed uint64, die func(*world, *sim.Router)) {
		again := 0
		w.loseRouter(seed, func(w *world, r *sim.Router) {
			w.Tap = func(f sim.Frame) {
				if f.Loops() {
					again++
				}
			}
			die(w, r)
		})
		if again > 1 {
			t.Errorf("seed %d: %d frames left by a port again\n%s\n%s", seed, again, strings.Join(w.history, "\n"), w.Describe())
		}
	})
}

// A detour is a LAN whose DR has a second way to the root, which leaves the LAN and then crosses it.
//
//	sender - root - above - LAN - beside
//	                        | \    /
//	                   member   dr
type detour struct {
	*sim.Network
	lan    *sim.Link
	dr     *sim.Port
	sender *sim.Host
}

// newDetour gives every route the same metric.
func newDetour(mode string) *detour {
	d := &detour{Network: sim.New(1)}
	root, above, beside, dr := d.AddRouter(), d.AddRouter(), d.AddRouter(), d.AddRouter()
	for _, r := range d.Routers {
		r.Distort = fixedMetric(110, 20)
	}
	d.AddLink(root, above)
	d.AddLink(beside, dr)
	d.lan, d.sender = d.AddLink(above, beside, dr), d.AddLink(root).AddHost(3)
	d.dr, d.LetLoop = dr.On(d.lan), true
	d.Ranges = []mcast.Range{{Groups: netip.MustParsePrefix("238.0.0.0/8"), Mode: mode, RP: root.Loopback.Addr()}}
	d.Start()
	d.Run(promptly)
	d.lan.AddHost(3).Join(sharedGroup)
	d.sender.Stream(sharedGroup, 5, time.Second)
	d.Run(5 * time.Second)
	return d
}

func TestNoPacketCirclesThroughTheLANThatARouteHasJustLeft(t *testing.T) {
	for _, mode := range []string{"sparse", "bidir-ump"} {
		d := newDetour(mode)
		s := d.sender.Stream(sharedGroup, 1500, time.Millisecond)
		d.dr.SetCost(100)
		d.Run(2 * time.Second)
		if err := s.Check(d.Ranges[0].RP); err != nil {
			t.Errorf("%s: %v", mode, err)
		}
	}
}

func TestADRWhoseWayCrossesItsLANLosesTheAssertOnFlatMetrics(t *testing.T) {
	for _, mode := range []string{"sparse", "bidir-ump"} {
		d := newDetour(mode)
		d.dr.SetCost(100)
		d.sender.Stream(sharedGroup, int(promptly/packetGap), packetGap)
		d.Run(promptly)
		s := d.sender.Stream(sharedGroup, int(2*joinHold/time.Second), time.Second)
		d.Run(2 * joinHold)
		if err := s.Check(d.Ranges[0].RP); err != nil {
			t.Errorf("%s: %v\n%s", mode, err, d.Describe())
		}
	}
}

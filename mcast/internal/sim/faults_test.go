package sim_test

import (
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/sim"
)

// A fault does something to a network, which may take time.
type fault struct {
	name  string
	apply func(*world)
	// bound is how long an elected tree may then take to recover. Other trees get
	// afterExpiry if that is longer.
	bound time.Duration
}

// changes are the faults that leave control packets alone.
var changes = []fault{
	{"cut", cut, promptly},
	{"flap", flap, promptly},
	{"partition", partition, promptly},
	{"split", split, eventually},
	{"repair", repair, promptly},
	{"stop", stop, promptly},
	{"crash", crash, afterHoldTime},
	{"restart", restart, promptly},
	{"readdress", readdress, promptly},
	{"metrics", changeMetrics, promptly},
	{"rp-reload", reloadRP, promptly},
	{"rp-move", moveRP, promptly},
	{"members", func(w *world) { w.traffic.churn() }, promptly},
}

// storms are several changes that overlap, while control packets fare badly.
var storms = []fault{
	{"overlap", storm(0, 0, false), eventually},
	{"loss", storm(0.2, 0, false), eventually},
	{"delay", storm(0, 2*time.Second, false), eventually},
	{"reorder", storm(0, 2*time.Second, true), eventually},
	{"loss-and-reorder", storm(0.2, 2*time.Second, true), eventually},
}

func (w *world) inflict(f fault) {
	w.note("fault %s", f.name)
	f.apply(w)
}

func (w *world) someRouter() *sim.Router {
	r := pick(w, w.Routers)
	w.note("  at %s", r.Name)
	return r
}

func (w *world) someLink() *sim.Link {
	l := pick(w, w.Links)
	w.note("  on %s", l.Name)
	return l
}

// someSide is at least one router, and not all.
func (w *world) someSide() []*sim.Router {
	side := w.shuffledRouters()[:1+w.dice.IntN(len(w.Routers)-1)]
	for _, r := range side {
		w.note("  %s is apart", r.Name)
	}
	return side
}

func cut(w *world) { w.someLink().SetUp(false) }

func flap(w *world) {
	l := w.someLink()
	l.SetUp(false)
	w.pause(500 * time.Millisecond)
	l.SetUp(true)
}

// partition cuts every link between two sides.
func partition(w *world) {
	side := w.someSide()
	within := func(p *sim.Port) bool { return slices.Contains(side, p.Router) }
	for _, l := range w.Links {
		if slices.ContainsFunc(l.Ports, func(p *sim.Port) bool { return within(p) != within(l.Ports[0]) }) {
			l.SetUp(false)
		}
	}
}

// split is a partition in which no link goes down, so that each half of a LAN
// may come to have its own forwarder. It heals before or after the hold time.
func split(w *world) {
	w.Split(w.someSide()...)
	w.pause(2 * helloHold)
	w.note("  healed")
	w.Split()
}

// repair brings back every link and router.
func repair(w *world) {
	for _, l := range w.Links {
		if !l.Up() {
			l.SetUp(true)
		}
	}
	w.Start()
}

func (w *world) isDamaged() bool {
	return slices.ContainsFunc(w.Links, func(l *sim.Link) bool { return !l.Up() }) ||
		slices.ContainsFunc(w.Routers, func(r *sim.Router) bool { return !r.Running() })
}

func stop(w *world) { w.someRouter().Stop() }

func crash(w *world) { w.someRouter().Crash() }

func restart(w *world) {
	r := w.someRouter()
	r.Crash()
	r.Start()
}

func readdress(w *world) {
	p := pick(w, w.someLink().Ports)
	w.note("  at %s", p.Router.Name)
	p.Readdress()
}

func changeMetrics(w *world) {
	for _, l := range w.Links {
		w.changeCost(pick(w, l.Ports))
		w.pause(400 * time.Millisecond)
	}
}

// reloadRP gives a range another RP, one router after the other.
func reloadRP(w *world) {
	r := &w.Ranges[w.dice.IntN(len(w.Ranges))]
	if !r.RP.IsValid() {
		return
	}
	if w.phantoms && w.dice.IntN(2) == 0 {
		r.RP = w.someLink().Phantom()
	} else {
		r.RP = w.newRP()
	}
	pace := pick(w, []time.Duration{10 * time.Millisecond, time.Second, 30 * time.Second})
	for _, router := range w.shuffledRouters() {
		w.pause(pace)
		w.note("  %s reloads", router.Name)
		router.Reload()
	}
}

// moveRP takes an RP's address to another router. For a while both have it, or neither.
func moveRP(w *world) {
	for _, r := range w.Ranges {
		at := slices.IndexFunc(w.Routers, func(router *sim.Router) bool { return router.Claims(r.RP) })
		if at < 0 {
			continue
		}
		from, to := w.Routers[at], pick(w, slices.Delete(slices.Clone(w.Routers), at, at+1))
		steps := []func(){
			func() { w.note("  %s gives up %s", from.Name, r.RP); from.Release(r.RP) },
			func() { w.note("  %s gets %s", to.Name, r.RP); to.Claim(r.RP) },
		}
		for _, i := range w.dice.Perm(len(steps)) {
			w.pause(3 * time.Second)
			steps[i]()
		}
	}
}

func storm(loss float64, delay time.Duration, reorder bool) func(*world) {
	return func(w *world) {
		// A delay may lie below the election's timers, or above them.
		w.Loss, w.Delay, w.Reorder = loss, delay/pick(w, []time.Duration{1, 10, 100}), reorder
		w.note("  loss %v, delay up to %v", w.Loss, w.Delay)
		pace := pick(w, []time.Duration{3 * time.Second, 3 * time.Second, joinPeriod})
		for range 2 + w.dice.IntN(9) {
			w.inflict(pick(w, changes))
			w.pause(pace)
		}
		if w.dice.IntN(2) == 0 {
			w.inflict(named("repair"))
			w.pause(pace)
		}
		w.note("  calm")
		w.Loss, w.Delay, w.Reorder = 0, 0, false
	}
}

func named(name string) fault {
	return changes[slices.IndexFunc(changes, func(f fault) bool { return f.name == name })]
}

package sim_test

import (
	"errors"
	"flag"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

var explainSeeds = flag.Uint64("explain-seeds", 28, "how many random networks of each mode to ask for explanations")

// verdicts asks every running router about a stream, with its source named and without.
func (w *world) verdicts(s *sim.Stream) (problems []string, explanations map[*sim.Router]status.Explanation) {
	explanations = map[*sim.Router]status.Explanation{}
	for _, r := range w.Routers {
		if !r.Running() {
			continue
		}
		explanations[r] = r.Explain(s.Group, s.Sender.Addr)
		for _, p := range slices.Concat(explanations[r].Problems, r.Explain(s.Group, netip.Addr{}).Problems) {
			problems = append(problems, fmt.Sprintf("%s: %s: %s", r.Name, p.Cause, p.Text))
		}
	}
	return problems, explanations
}

// watch has the hosts send steadily for a while, and go on.
func (w *world) watch() []*sim.Stream {
	w.streams.send(time.Second)
	w.Run(20*time.Second + 500*time.Millisecond)
	return w.streams.running
}

// missing lists the members that have had none of a stream.
func (w *world) missing(s *sim.Stream) (members []*sim.Host) {
	for _, h := range w.Hosts {
		if lost, _ := s.On(h.Link); lost == len(s.Packets) && h.Wants(s.Group, s.Sender) {
			members = append(members, h)
		}
	}
	return members
}

func (w *world) checkNoAlarm() error {
	var errs []error
	for _, s := range w.watch() {
		problems, explanations := w.verdicts(s)
		for _, p := range problems {
			errs = append(errs, fmt.Errorf("a false alarm at %s", p))
		}
		for r, x := range explanations {
			if x.Waiting != nil && r.Serves(s) {
				errs = append(errs, fmt.Errorf("%s forwards %s, and says: %s", r.Name, s.Sender.Addr, x.Waiting.Text))
			}
		}
	}
	return errors.Join(errs...)
}

// isServed reports whether a host's link is up, and has a running router that can hear and be heard.
func isServed(h *sim.Host) bool {
	return h.Link.Up() && slices.ContainsFunc(h.Link.Ports, func(p *sim.Port) bool { return p.Router.Running() && !p.Hazard().Deaf && !p.Hazard().Mute })
}

// checkCauses counts the streams that some member misses.
func (w *world) checkCauses() (missed int, err error) {
	for _, s := range w.watch() {
		members := slices.DeleteFunc(w.missing(s), func(h *sim.Host) bool { return !isServed(h) })
		if len(members) == 0 || !isServed(s.Sender) {
			continue
		}
		missed++
		_, explanations := w.verdicts(s)
		// A first hop that hears nothing cannot tell that from a silent sender, and is to name the link.
		names := func(r *sim.Router) bool {
			x, l := explanations[r], s.Sender.Link
			return len(x.Problems) > 0 || x.Waiting != nil && x.Waiting.Interface == l.Name && r.On(l).Hazard().Deaf
		}
		for _, h := range members {
			if !slices.ContainsFunc(w.onPath(s, h, explanations), names) {
				err = errors.Join(err, fmt.Errorf("%s on %s misses %s on %s, and no router on the path names a cause", h.Name, h.Link.Name, s.Sender.Addr, s.Sender.Link.Name))
			}
		}
	}
	return missed, err
}

// onPath lists the routers that one meets in going from both hosts' links toward the RP and the source.
func (w *world) onPath(s *sim.Stream, member *sim.Host, explanations map[*sim.Router]status.Explanation) (routers []*sim.Router) {
	links := []string{member.Link.Name, s.Sender.Link.Name}
	for i := 0; i < len(links); i++ {
		for _, r := range w.Routers {
			x, running := explanations[r]
			if !running || slices.Contains(routers, r) || !slices.ContainsFunc(r.Ports, func(p *sim.Port) bool { return p.Link.Name == links[i] }) {
				continue
			}
			routers, links = append(routers, r), append(links, x.Entry(s.Sender.Addr).Upstream)
			for _, p := range x.Paths {
				links = append(links, p.Interface)
			}
		}
	}
	return routers
}

// lasting are faults that stay.
var lasting = []fault{
	named("cut"), named("partition"), named("stop"), named("crash"),
	{name: "another-rp", apply: func(w *world) {
		if r := &w.Ranges[0]; r.RP.IsValid() {
			r.RP = w.newRP()
			for _, router := range w.someSide() {
				router.Reload()
			}
		}
	}},
	{name: "wrong-route", apply: func(w *world) {
		p := pick(w, w.someLink().Ports)
		next, root := pick(w, p.Link.Ports), pick(w, []netip.Addr{w.streams.senders[0].Addr, w.rpOf(w.streams.groups[0])})
		if next != p && root.IsValid() && !p.Router.Claims(root) {
			w.note("  %s routes %s through %s", p.Router.Name, root, next.Router.Name)
			p.Pin(root, next.Addr, 1)
			p.SetCost(10)
		}
	}},
	{name: "hazard", apply: func(w *world) {
		h := pick(w, hazards)
		w.note("  %s", h.name)
		h.apply(w, w.someLink())
	}},
}

func TestExplainNamesACauseWheneverAMemberMissesAStreamAndOnlyThen(t *testing.T) {
	for _, k := range slices.Concat(harshKinds, inIPv6(harshKinds)) {
		t.Run(k.name, func(t *testing.T) {
			missed := make(chan int, *explainSeeds)
			eachSeed(*explainSeeds, func(seed uint64) {
				w := k.build(seed)
				if *traceFrom > 0 {
					w.trace()
				}
				w.Counts = true
				w.traffic.churn()
				w.boot()
				w.traffic.start()
				w.Run(afterExpiry)
				n, err := 0, w.checkNoAlarm()
				if err == nil {
					w.inflict(lasting[seed%uint64(len(lasting))])
					w.Run(eventually)
					n, err = w.checkCauses()
				}
				if missed <- n; err != nil {
					t.Errorf("%s seed %d, at %v: %v\n%s\n%s", k.name, seed, w.Now(), err, strings.Join(w.history, "\n"), w.Describe())
				}
			})
			close(missed)
			total := 0
			for n := range missed {
				total += n
			}
			if t.Logf("members missed %d streams", total); total == 0 && *explainSeeds >= uint64(len(lasting)) {
				t.Error("no fault has cost a member a stream")
			}
		})
	}
}

package sim_test

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

// policed judges a network whose policies may leave receivers without a permitted path.
type policed struct{ *nimpimWorld }

// newPolicedNimpim has half the routers exclude one or two others.
func newPolicedNimpim(seed uint64) *world {
	w := newNimpimWorld(seed)
	for _, r := range w.Routers {
		for _, other := range w.shuffledRouters()[:max(0, w.dice.IntN(4)-1)] {
			if other != r {
				w.note("%s excludes %s", r.Name, other.Name)
				w.excluded[r] = append(w.excluded[r], other)
			}
		}
	}
	w.traffic = policed{w}
	return w.world
}

// judge follows each packet back from the members. It must have come once and by no excluded
// router, unless their router says that the policies stand in the way. The trees must be at rest.
func (w policed) judge(bound time.Duration) error {
	w.Run(bound + longestStop)
	forwarders := map[netip.Addr]map[*sim.Link]*sim.Router{}
	tap := w.Tap
	w.Tap = func(f sim.Frame) {
		if source := netip.AddrFrom4([4]byte(f.Packet[12:])); f.From != nil {
			if forwarders[source] == nil {
				forwarders[source] = map[*sim.Link]*sim.Router{}
			}
			forwarders[source][f.Link] = f.From.Router
		}
	}
	var errs []error
	for _, stream := range w.sample(watchTime, time.Second) {
		errs = append(errs, w.checkStream(stream, forwarders[stream.Sender.Addr]))
	}
	w.Tap = tap
	w.start()
	if !w.isAnyoneBlocked() && !w.isAtRest() {
		if w.Run(eventually); !w.isAnyoneBlocked() && !w.isAtRest() { // until then memberships may expire
			errs = append(errs, errors.New("the flows do not come to rest"))
		}
	}
	if err := errors.Join(errs...); err != nil {
		return fmt.Errorf("%w\n%s", err, w.allFlows())
	}
	return nil
}

func (w policed) isAtRest() bool {
	before := w.allFlows()
	for range 5 {
		if w.Run(time.Second); w.allFlows() != before {
			return false
		}
	}
	return true
}

func (w policed) allFlows() (text string) {
	for _, r := range w.Routers {
		for _, f := range w.flows(r) {
			text += fmt.Sprintf("%s: %s %s %s by %s without %s to %v\n", r.Name, f.Target, f.State, f.Reason, f.Path, f.Exclude, f.Children)
		}
	}
	return text
}

func (w policed) isAnyoneBlocked() bool {
	return slices.ContainsFunc(w.Routers, func(r *sim.Router) bool {
		return slices.ContainsFunc(w.flows(r), func(f status.NimpimFlow) bool { return f.Forbidden })
	})
}

func (w policed) checkStream(stream *sim.Stream, forwarders map[*sim.Link]*sim.Router) error {
	var errs []error
	rp := w.rpOf(stream.Group)
	for _, h := range w.Hosts {
		dr := w.representative(h.Link)
		if dr == nil || !h.Wants(stream.Group, stream.Sender) || h.Link == stream.Sender.Link {
			continue
		}
		lost, duplicates := stream.On(h.Link)
		blocked := slices.ContainsFunc(w.flows(dr), func(f status.NimpimFlow) bool { return f.Forbidden })
		cutOff := max(w.distances(rp)[dr], w.distances(stream.Sender.Addr)[dr]) == math.MaxInt32
		if duplicates > 0 || lost > 0 && !blocked && !cutOff {
			errs = append(errs, fmt.Errorf("%s lost %d of %s's packets, and got %d duplicates", h.Name, lost, stream.Sender.Name, duplicates))
		}
		for l, hops := h.Link, 0; lost == 0 && !blocked && l != stream.Sender.Link && hops < len(w.Routers); hops++ {
			r := forwarders[l]
			if slices.Contains(w.excluded[dr], r) {
				errs = append(errs, fmt.Errorf("%s gets %s's packets through %s, which %s excludes", h.Name, stream.Sender.Name, r.Name, dr.Name))
			}
			if l = w.input(r, stream.Sender.Addr); l == nil {
				break
			}
		}
	}
	return errors.Join(errs...)
}

// representative is a link's DR, or nil.
func (w policed) representative(l *sim.Link) (dr *sim.Router) {
	var highest netip.Addr
	for _, p := range l.Ports {
		if l.Up() && p.Router.Running() && highest.Less(p.Addr) {
			dr, highest = p.Router, p.Addr
		}
	}
	return dr
}

// input is the link on which a router's entry accepts a source, or nil.
func (w policed) input(r *sim.Router, source netip.Addr) *sim.Link {
	x := status.Explanation{Routes: r.Report(status.Routes).Routes}
	if i := slices.IndexFunc(w.Links, func(l *sim.Link) bool { return slices.Contains(x.Entry(source).Accept, l.Name) }); i >= 0 {
		return w.Links[i]
	}
	return nil
}

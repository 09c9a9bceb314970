package sim_test

import (
	"errors"
	"flag"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/nimpim/packet"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

var nimpimSeeds = flag.Uint64("nimpim-seeds", 30, "how many random networks of each kind to simulate in the mode nimpim")

// A nimpimWorld has costs of its own, which have nothing to do with the unicast routes.
type nimpimWorld struct {
	*streams
	costs    map[*sim.Port]uint16
	excluded map[*sim.Router][]*sim.Router
	never    map[*sim.Router]bool
}

func newNimpimWorld(seed uint64) *nimpimWorld {
	w := &nimpimWorld{
		streams: newWorld(seed, true).addStreams("nimpim", sharedGroup),
		costs:   map[*sim.Port]uint16{}, excluded: map[*sim.Router][]*sim.Router{}, never: map[*sim.Router]bool{},
	}
	w.traffic = w
	w.Listen = func(s sim.Sent) {
		if *traceFrom > 0 && s.At >= *traceFrom && s.Packet.Protocol == packet.Protocol {
			m, _ := packet.Parse(s.Packet.Payload)
			fmt.Println(s.At.Round(time.Millisecond), s.Packet.Source, m.Name(), m)
		}
	}
	for _, r := range w.Routers {
		w.drawCosts(r)
		r.Settings = func(p *sim.Port, s *mcast.Settings) { s.Nimpim.Cost = w.costs[p] }
		r.Configure = func(c *mcast.Config) {
			policy := mcast.NimpimPolicy{Groups: netip.MustParsePrefix("224.0.0.0/4")}
			for _, other := range w.excluded[r] {
				policy.Exclude = append(policy.Exclude, other.Loopback.Addr())
			}
			c.Sparse.NeverSwitch, c.Nimpim.Policies = w.never[r], []mcast.NimpimPolicy{policy}
		}
	}
	return w
}

func (w *nimpimWorld) drawCosts(r *sim.Router) {
	var costs []uint16
	for _, p := range r.Ports {
		w.costs[p] = 10 * uint16(1+w.dice.IntN(3))
		costs = append(costs, w.costs[p])
	}
	w.note("%s has the costs %v", r.Name, costs)
}

// churn also changes one router's costs.
func (w *nimpimWorld) churn() {
	w.streams.churn()
	r := pick(w.world, w.Routers)
	w.drawCosts(r)
	r.Reload()
}

// recovery needs no time for Asserts. A router that restarts as RP waits for the next probe.
func (w *nimpimWorld) recovery(f fault) time.Duration {
	if slices.Contains([]string{"restart", "repair", "rp-move"}, f.name) {
		return f.bound + longestStop
	}
	return f.bound
}

func (w *nimpimWorld) flows(r *sim.Router) []status.NimpimFlow {
	if !r.Running() {
		return nil
	}
	return r.Report(status.Nimpim).Nimpim.Flows
}

// distances works out from the topology what it costs to get data from an address to each router.
func (w *nimpimWorld) distances(from netip.Addr) map[*sim.Router]int {
	best := map[*sim.Router]int{}
	for _, r := range w.Routers {
		attached := slices.ContainsFunc(r.Ports, func(p *sim.Port) bool { return p.Link.Up() && p.Link.Prefix.Contains(from) })
		if best[r] = math.MaxInt32; r.Running() && (attached || r.Claims(from)) {
			best[r] = 0
		}
	}
	for range w.Routers {
		for _, l := range w.Links {
			for _, out := range l.Ports {
				for _, in := range l.Ports {
					if l.Up() && in.Router.Running() {
						best[in.Router] = min(best[in.Router], best[out.Router]+int(w.costs[out]))
					}
				}
			}
		}
	}
	return best
}

// checkShortest requires each router's parent to lie on a cheapest way from the root.
func (w *nimpimWorld) checkShortest() error {
	var errs []error
	for _, r := range w.Routers {
		for _, f := range w.flows(r) {
			if f.Upstream == "" {
				continue
			}
			best, got := w.distances(f.Target), -1
			for p, cost := range w.costs {
				if p.Addr == f.Parent {
					got = best[p.Router] + int(cost)
				}
			}
			if f.State != "joined" || got != best[r] || f.Cost != got {
				errs = append(errs, fmt.Errorf("%s is %d from %s, but %d by its flow %+v", r.Name, best[r], f.Target, got, f))
			}
		}
	}
	return errors.Join(errs...)
}

// newNimpim has every router on its shortest path, and one in four never switch.
func newNimpim(seed uint64) *world {
	w := newNimpimWorld(seed)
	for _, r := range w.Routers {
		if w.never[r] = w.dice.IntN(4) == 0; w.never[r] {
			r.Name += "(never)"
		}
	}
	w.also = w.checkShortest
	return w.world
}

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
	before := w.allFlows()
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
	if w.Tap = tap; len(before) > 0 && before != w.allFlows() && !w.isAnyoneBlocked() {
		errs = append(errs, fmt.Errorf("the flows have changed from\n%s", before))
	}
	w.start()
	if err := errors.Join(errs...); err != nil {
		return fmt.Errorf("%w\n%s", err, w.allFlows())
	}
	return nil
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
			if slices.Contains(w.excluded[dr], r) && !dr.On(h.Link).Link.Prefix.Contains(stream.Sender.Addr) {
				errs = append(errs, fmt.Errorf("%s gets %s's packets through %s, which %s excludes", h.Name, stream.Sender.Name, r.Name, dr.Name))
			}
			if l = w.inlet(r, stream.Sender.Addr); l == nil {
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

// inlet is the link on which a router's entry accepts a source, or nil.
func (w policed) inlet(r *sim.Router, source netip.Addr) *sim.Link {
	x := status.Explanation{Routes: r.Report(status.Routes).Routes}
	if i := slices.IndexFunc(w.Links, func(l *sim.Link) bool { return slices.Contains(x.Entry(source).Accept, l.Name) }); i >= 0 {
		return w.Links[i]
	}
	return nil
}

func TestNimpimCampaign(t *testing.T) {
	for _, k := range []kind{{"shortest", newNimpim}, {"policed", newPolicedNimpim}} {
		t.Run(k.name, func(t *testing.T) {
			eachSeed(*nimpimSeeds, func(seed uint64) { k.run(t, seed) })
		})
	}
}

// A new source is registered, comes down the shared tree and moves to its own, in networks with LANs.
func TestNimpimDeliversEveryPacketOfANewSourceOnce(t *testing.T) {
	eachSeed(*nimpimSeeds, func(seed uint64) {
		w := newNimpimWorld(seed)
		if *traceFrom > 0 {
			w.trace()
		}
		w.boot()
		for _, h := range w.Hosts[1:] {
			h.Join(sharedGroup)
		}
		w.Run(promptly)
		stream := w.Hosts[0].Stream(sharedGroup, 600, 2*time.Millisecond)
		w.Run(3 * time.Second)
		for _, h := range w.Hosts[1:] {
			if lost, duplicates := stream.On(h.Link); lost+duplicates > 0 {
				first := slices.IndexFunc(stream.Packets, func(copies sim.Copies) bool { return copies[h.Link] != 1 })
				t.Errorf("seed %d: %s lost %d packets and got %d duplicates, from number %d on\n%s", seed, h.Name, lost, duplicates, first, w.Describe())
				return
			}
		}
	})
}

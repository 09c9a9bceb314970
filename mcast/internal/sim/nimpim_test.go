package sim_test

import (
	"crypto/sha256"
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

// recovery needs no time for Asserts. A new RP waits for the next probe of a first hop that has
// been stopped, as it may have been by that very router before it knew itself to be the RP.
func (w *nimpimWorld) recovery(f fault) time.Duration {
	if slices.Contains([]string{"restart", "repair", "rp-move", "rp-reload"}, f.name) {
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

func TestNimpimCampaign(t *testing.T) {
	for _, k := range []kind{{"shortest", newNimpim}, {"policed", newPolicedNimpim}} {
		t.Run(k.name, func(t *testing.T) {
			eachSeed(*nimpimSeeds, func(seed uint64) { k.run(t, seed) })
		})
	}
}

// A new source is registered, comes down the shared tree and moves to its own, in networks with LANs.
func TestNimpimDeliversEveryPacketOfANewSourceOnce(t *testing.T) {
	eachSeed(*nimpimSeeds, func(seed uint64) { startNimpimSource(t, seed) })
}

func startNimpimSource(t *testing.T, seed uint64) {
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
}

// These seeds lie beyond the usual run. In them first packets overtake each other, or a LAN's
// two trees have forwarders that depend on each other, or a first hop refuses a join.
func TestNimpimInRareNetworks(t *testing.T) {
	for _, seed := range []uint64{59, 140, 146, 181, 197, 266, 276} {
		startNimpimSource(t, seed)
	}
	for _, seed := range []uint64{43, 262} {
		kind{"policed", newPolicedNimpim}.run(t, seed)
	}
}

func TestASeedDecidesEveryNimpimPacket(t *testing.T) {
	fingerprint := func(seed uint64) [sha256.Size]byte {
		w, hash := newPolicedNimpim(seed), sha256.New()
		w.Listen = func(s sim.Sent) { _, _ = hash.Write(s.Packet.Payload) }
		fmt.Fprintln(hash, w.campaign())
		return [sha256.Size]byte(hash.Sum(nil))
	}
	if first, again := fingerprint(3), fingerprint(3); first != again {
		t.Error("two runs of one seed differ")
	}
}

package sim_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

// A world is a random network. It has its own dice, so that a change to the
// engine leaves a seed's topology and faults as they were.
type world struct {
	*sim.Network
	dice    *rand.Rand
	traffic traffic
	// streams is the traffic, if it is of that sort.
	streams *streams
	// symmetric selects the links that cost the same in every direction. It may be nil.
	symmetric func(*sim.Link) bool
	// detours makes some ports so dear that a router's way round by two others is shorter.
	detours bool
	// flat makes most ports cost the same.
	flat bool
	// phantoms allows an RP that is on a link and belongs to nobody.
	phantoms bool
	lastRP   netip.Addr
	// history lists what has been done to the network.
	history []string
}

func pick[T any](w *world, from []T) T { return from[w.dice.IntN(len(from))] }

// newWorld joins up to a dozen routers by a tree and further links. With lans,
// those may have up to five routers, and hosts may be on any link.
func newWorld(seed uint64, lans bool) *world {
	w := &world{Network: sim.New(seed), dice: rand.New(rand.NewPCG(seed, 1))}
	if seed&ipv6Seed != 0 {
		w.Network = sim.NewIPv6(seed)
	}
	w.lastRP = w.Addr(netip.MustParseAddr("10.254.0.0"))
	w.Listen = func(sim.Sent) {}
	w.AddRouter()
	for range 2 + w.dice.IntN(10) {
		parent := pick(w, w.Routers)
		w.AddLink(parent, w.AddRouter())
	}
	for range 1 + w.dice.IntN(len(w.Routers)) {
		size := 2
		if lans {
			size = min(1+w.dice.IntN(5), len(w.Routers))
		}
		w.AddLink(w.shuffledRouters()[:size]...)
	}
	for range 3 + w.dice.IntN(6) {
		l := pick(w, w.Links)
		if !lans {
			l = w.AddLink(pick(w, w.Routers))
		}
		l.AddHost(1 + w.dice.IntN(3))
	}
	return w
}

func (w *world) shuffledRouters() (routers []*sim.Router) {
	for _, i := range w.dice.Perm(len(w.Routers)) {
		routers = append(routers, w.Routers[i])
	}
	return routers
}

func (w *world) note(format string, args ...any) {
	w.history = append(w.history, fmt.Sprintf("%v: ", w.Now().Round(time.Millisecond))+fmt.Sprintf(format, args...))
}

// pause lets a random time pass.
func (w *world) pause(most time.Duration) { w.Run(time.Duration(w.dice.Int64N(int64(most)))) }

// newRP puts a fresh address on some router.
func (w *world) newRP() netip.Addr {
	w.lastRP = w.lastRP.Next()
	r := pick(w, w.Routers)
	w.note("%s gets the address %s", r.Name, w.lastRP)
	r.Claim(w.lastRP)
	return w.lastRP
}

func (w *world) addRange(groups, mode string, rp netip.Addr) {
	w.Ranges = append(w.Ranges, mcast.Range{Groups: w.Prefix(netip.MustParsePrefix(groups)), Mode: mode, RP: rp})
}

// rpOf is the zero Addr for an SSM group.
func (w *world) rpOf(group netip.Addr) netip.Addr {
	if rp, ok := groupaddr.EmbeddedRP(group); ok {
		return rp
	}
	for _, r := range w.Ranges {
		if r.Groups.Contains(group) {
			return r.RP
		}
	}
	return netip.Addr{}
}

// changeCost draws from few values, so that ties and equal-cost paths are common.
func (w *world) changeCost(p *sim.Port) {
	cost := 10 * (1 + w.dice.Uint32N(3))
	if w.detours && cost == 30 {
		cost = 100
	}
	if w.flat && w.dice.IntN(8) > 0 {
		cost = 10
	}
	for _, other := range p.Link.Ports {
		if other == p || w.symmetric != nil && w.symmetric(p.Link) {
			other.SetCost(cost)
		}
	}
}

func (w *world) boot() {
	for i, l := range w.Links {
		if w.IsIPv6() && i%2 == 0 && len(l.Hosts) == 0 && !w.phantoms {
			l.Unnumber()
		}
		for _, p := range l.Ports {
			w.changeCost(p)
		}
	}
	for _, r := range w.shuffledRouters() {
		r.Start()
		w.pause(300 * time.Millisecond)
	}
}

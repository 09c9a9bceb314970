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
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

var cbtSeeds = flag.Uint64("cbt-seeds", 60, "how many random networks of each kind to simulate in the mode cbt")

// The default timers of the CBTv3 draft, section 6.
const (
	cbtHold           = 3 * time.Second
	cbtRtx            = 5 * time.Second
	cbtEcho           = 60*time.Second + cbtHold
	cbtUpstreamExpiry = 3*cbtRtx + cbtHold
	// cbtSilence is how long a dead parent, child or DR may go unnoticed.
	cbtSilence = cbtEcho + cbtUpstreamExpiry
)

// cbtTraffic has every host send, so that most senders are no members.
type cbtTraffic struct{ *streams }

// recovery allows for a join that was lost while routes converged. A router that has gone is
// replaced as DR and forgotten as a child by timers.
func (cbtTraffic) recovery(f fault) time.Duration {
	if slices.Contains([]string{"metrics", "members", "rp-reload"}, f.name) {
		return promptly + cbtRtx
	}
	return max(f.bound, cbtSilence+promptly)
}

func (c cbtTraffic) churn() {
	for _, h := range c.Hosts {
		for _, group := range c.groups {
			if c.dice.IntN(3) == 0 {
				h.Join(group)
			} else {
				h.Leave(group)
			}
		}
	}
}

// judge looks again if a link has had two forwarders and nothing worse. A sender's packets rightly
// change direction when the branch of an earlier member ends, and they begin to come by the tunnel.
func (c cbtTraffic) judge(bound time.Duration) error {
	c.Run(bound)
	err := c.watch()
	if err != nil && !errors.Is(err, sim.ErrDelivery) && !errors.Is(err, sim.ErrLoop) {
		err = c.watch()
	}
	if err != nil {
		return fmt.Errorf("%w\n%s", err, describeCBT(c.world))
	}
	return nil
}

// watch samples for an echo interval.
func (c cbtTraffic) watch() error {
	var errs []error
	for _, stream := range c.sample(watchTime, 7*time.Second) {
		errs = append(errs, stream.Check(c.rpOf(stream.Group)))
	}
	return errors.Join(errs...)
}

func (cbtTraffic) start() {}

func describeCBT(w *world) string {
	var text strings.Builder
	for _, r := range w.Routers {
		if state := r.Report(status.CBT).CBT; state != nil {
			fmt.Fprintf(&text, "%s: %v\n", r.Name, state.Links)
			for _, e := range state.Entries {
				fmt.Fprintf(&text, "    %v\n", e)
			}
		}
	}
	return text.String()
}

// newCBT keeps costs symmetric on links with three routers or more. A DR whose way to the
// core leaves such a link and then crosses it would send every join round in a loop.
func newCBT(seed uint64) *world {
	w := newWorld(seed, true)
	s := w.addStreams("cbt", sharedGroup, sharedGroup.Next())
	s.senders = w.Hosts
	w.symmetric = func(l *sim.Link) bool { return len(l.Ports) > 2 }
	w.traffic = cbtTraffic{s}
	for _, r := range w.Routers {
		preference := pick(w, []uint8{0, 0, 1, 100})
		r.Settings = func(_ *sim.Port, s *mcast.Settings) { s.CBT.Preference = preference }
	}
	return w
}

// cbtBorders also has border routers, each with a host in the domain beyond. What they join and
// prune changes with the hosts' groups.
type cbtBorders struct {
	cbtTraffic
	wishes map[*sim.Link][]mcast.CBTBorder
	beyond []*sim.Link
}

func newCBTBorders(seed uint64) *world {
	w := newCBT(seed)
	b := &cbtBorders{cbtTraffic: w.traffic.(cbtTraffic), wishes: map[*sim.Link][]mcast.CBTBorder{}}
	for range 3 {
		b.beyond = append(b.beyond, w.AddLink(pick(w, w.Routers)))
	}
	for _, r := range w.Routers {
		elect := r.Settings
		r.Settings = func(p *sim.Port, s *mcast.Settings) {
			elect(p, s)
			s.CBT.Border = b.wishes[p.Link]
		}
	}
	w.traffic = b
	return w
}

func (b *cbtBorders) churn() {
	b.cbtTraffic.churn()
	for _, l := range b.beyond {
		b.wishes[l] = nil
		for range b.dice.IntN(4) {
			wish := b.someWish()
			if !slices.ContainsFunc(b.wishes[l], func(other mcast.CBTBorder) bool { return covers(wish, other) && covers(other, wish) }) {
				b.wishes[l] = append(b.wishes[l], wish)
			}
		}
		b.note("%s wishes %v", l.Name, b.wishes[l])
		l.Ports[0].Router.Reload()
	}
}

func (b *cbtBorders) someWish() (wish mcast.CBTBorder) {
	if b.dice.IntN(4) == 0 {
		return mcast.CBTBorder{Core: b.Ranges[0].RP, Unidirectional: b.dice.IntN(3) == 0}
	}
	wish.Groups = netip.PrefixFrom(pick(b.world, b.groups), pick(b.world, []int{32, 32, 31, 16, 8})).Masked()
	if b.dice.IntN(2) == 0 {
		wish.Sources = netip.PrefixFrom(pick(b.world, b.senders).Addr, pick(b.world, []int{32, 24, 21})).Masked()
	}
	wish.Prune = b.dice.IntN(2) == 0
	wish.Unidirectional = !wish.Prune && b.dice.IntN(3) == 0
	return wish
}

func covers(a, b mcast.CBTBorder) bool {
	holds := func(outer, inner netip.Prefix) bool {
		return !outer.IsValid() || outer.Bits() <= inner.Bits() && outer.Contains(inner.Addr())
	}
	return a.Core.IsValid() || holds(a.Groups, b.Groups) && holds(a.Sources, b.Sources)
}

// wanted is the rule of precedence once more: some join holds the packet, and no prune inside that join does.
func (b *cbtBorders) wanted(l *sim.Link, s *sim.Stream) bool {
	packet := mcast.CBTBorder{Groups: netip.PrefixFrom(s.Group, 32), Sources: netip.PrefixFrom(s.Sender.Addr, 32)}
	wishes := slices.DeleteFunc(slices.Clone(b.wishes[l]), func(wish mcast.CBTBorder) bool {
		return !covers(wish, packet) || wish.Core.IsValid() && wish.Core != b.Ranges[0].RP
	})
	return slices.ContainsFunc(wishes, func(join mcast.CBTBorder) bool {
		return !join.Prune && !join.Unidirectional && !slices.ContainsFunc(wishes, func(other mcast.CBTBorder) bool {
			return (other.Prune || other.Unidirectional) && covers(join, other)
		})
	})
}

func (b *cbtBorders) judge(bound time.Duration) error {
	if err := b.cbtTraffic.judge(bound); err != nil {
		return err
	}
	core := b.Ranges[0].RP
	for _, s := range b.sample(2*time.Second, time.Second) {
		for _, l := range b.beyond {
			lost, _ := s.On(l)
			switch wanted := b.wanted(l, s); {
			case wanted && lost > 0 && l.Reaches(core) && l.Reaches(s.Sender.Addr):
				return fmt.Errorf("%w: %s lost %s's packets to %s\n%s", sim.ErrDelivery, l.Name, s.Sender.Name, s.Group, describeCBT(b.world))
			case !wanted && lost < len(s.Packets):
				return fmt.Errorf("%w: %s carried %s's packets to %s\n%s", sim.ErrLeak, l.Name, s.Sender.Name, s.Group, describeCBT(b.world))
			}
		}
	}
	return nil
}

func (b *cbtBorders) end() time.Duration {
	clear(b.wishes)
	for _, l := range b.beyond {
		l.Ports[0].Router.Reload()
	}
	return b.cbtTraffic.end()
}

// requireNoCBTState adds to CheckEmpty what has no forwarding entry.
func requireNoCBTState(t *testing.T, w *world, seed uint64) {
	w.Run(cbtSilence)
	for _, r := range w.Routers {
		if state := r.Report(status.CBT).CBT; state != nil && len(state.Entries) > 0 {
			t.Errorf("seed %d: %s is left with %v", seed, r.Name, state.Entries)
		}
		for _, limit := range r.Report(status.Limits).Limits {
			if (limit.Name == "groups" || limit.Name == "sources") && *limit.Used != 0 {
				t.Errorf("seed %d: %s is left with %d %s in use", seed, r.Name, *limit.Used, limit.Name)
			}
		}
	}
}

var cbtKinds = []kind{{"hosts", newCBT}, {"borders", newCBTBorders}}

func TestCBTCampaign(t *testing.T) {
	for _, k := range cbtKinds {
		t.Run(k.name, func(t *testing.T) {
			eachSeed(*cbtSeeds, func(seed uint64) {
				var w *world
				kind{k.name, func(seed uint64) *world { w = k.build(seed); return w }}.run(t, seed)
				if !t.Failed() {
					requireNoCBTState(t, w, seed)
				}
			})
		})
	}
}

// Each of these has exceeded the bounds for a cause of its own: two DRs that tunnel (332), or one
// that does (190); a mute DR (721) or parent (818); a deaf DR below its own LAN (268, 2262); an acknowledgement
// after a quit (860); a reflected Hello from a former address (1622); two DRs that choose different parents (2146);
// a tunnelled packet that circles through the core (4675).
func TestCBTInRareNetworksWithHazards(t *testing.T) {
	t.Parallel()
	for _, seed := range []uint64{190, 268, 332, 721, 818, 860, 1622, 2146, 2262, 4675} {
		w := newCBT(seed)
		if err := w.endure(int(seed % uint64(len(metrics)))); err != nil {
			t.Errorf("seed %d, at %v: %v\n%s", seed, w.Now(), err, strings.Join(w.history, "\n"))
		}
	}
}

func TestASeedDecidesEveryCBTPacket(t *testing.T) {
	trace := func(seed uint64) string {
		var text strings.Builder
		w := newCBTBorders(seed)
		w.Listen = func(s sim.Sent) { fmt.Fprintln(&text, s.At, s.Packet) }
		fmt.Fprintln(&text, w.campaign())
		return text.String()
	}
	for seed := range uint64(3) {
		if first := trace(seed); first != trace(seed) {
			t.Errorf("two runs of seed %d differ", seed)
		}
	}
}

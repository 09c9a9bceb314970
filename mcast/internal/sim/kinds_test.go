package sim_test

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

var (
	sharedGroup = netip.MustParseAddr("238.0.0.1")
	ssmGroup    = netip.MustParseAddr("232.0.0.1")
)

// A kind makes a network of one sort from a seed. Its routers are still off.
type kind struct {
	name  string
	build func(seed uint64) *world
}

var kinds = []kind{{"bidir", newBidir}, {"ump", newUMP}, {"sparse", newSparse}, {"ssm", newSSM}, {"mixed", newMixed}, {"dense", newDense}}

// ipv6Seed is the bit of a seed that makes its network one of IPv6.
const ipv6Seed = 1 << 40

// inIPv6 gives those of some kinds that have that family.
func inIPv6(kinds []kind) (twins []kind) {
	for _, k := range kinds {
		if !slices.Contains([]string{"ump", "cbt", "nimpim"}, k.name) {
			twins = append(twins, kind{k.name + "6", func(seed uint64) *world { return k.build(seed | ipv6Seed) }})
		}
	}
	return twins
}

var ipv6Kinds = inIPv6(append(slices.Clone(kinds), kind{"embedded", newEmbedded}))

// newEmbedded has a group that names its RP. The range of the same RP serves only to move that.
func newEmbedded(seed uint64) *world {
	w := newWorld(seed, true)
	s := w.addStreams("sparse", sharedGroup)
	rp, group := w.Ranges[0].RP.As16(), [16]byte{0xff, 0x7e, 0, 64, 15: 1}
	group[2] = rp[15]
	copy(group[4:12], rp[:])
	s.groups[0] = netip.AddrFrom16(group)
	for _, r := range w.Routers {
		r.Configure = func(c *mcast.Config) { c.EmbeddedRP = true }
	}
	return w
}

// newBidir has one RP on a router and a phantom one, with two groups each.
func newBidir(seed uint64) *world {
	w := newWorld(seed, true)
	w.phantoms = true
	w.addRange("239.0.0.0/16", "bidir", w.newRP())
	w.addRange("239.1.0.0/16", "bidir", pick(w, w.Links).Phantom())
	p := &probes{world: w}
	for _, r := range w.Ranges {
		first := r.Groups.Addr().Next()
		p.groups = append(p.groups, first, first.Next())
	}
	w.traffic = p
	return w
}

func (w *world) addStreams(mode string, groups ...netip.Addr) *streams {
	for i, group := range groups {
		groups[i] = w.Addr(group)
	}
	w.addRange("238.0.0.0/8", mode, w.newRP())
	s := &streams{world: w, groups: groups, senders: w.Hosts[:2]}
	w.traffic, w.streams = s, s
	return s
}

// forbid returns a check that fails once a message has been sent.
func (w *world) forbid(forbidden func(wire.Message) bool) func() error {
	var err error
	w.Listen = func(s sim.Sent) {
		if err == nil && forbidden(s.Message) {
			err = fmt.Errorf("at %v %s sent a %s: %v", s.At, s.Packet.Source, s.Message.Name(), s.Message)
		}
	}
	return func() error { return err }
}

// isSourceLAN selects the links whose costs the UMP draft needs to be symmetric. It has
// no answer to a DR whose way to the RP leaves the source's LAN and then crosses it.
func (s *streams) isSourceLAN(l *sim.Link) bool {
	return slices.ContainsFunc(s.senders, func(h *sim.Host) bool { return h.Link == l })
}

// newUMP must also do without elections, Registers and state for sources.
func newUMP(seed uint64) *world {
	w := newWorld(seed, true)
	s := w.addStreams("bidir-ump", sharedGroup)
	w.symmetric = s.isSourceLAN
	messages := w.forbid(func(m wire.Message) bool {
		_, register := m.(*wire.Register)
		_, election := m.(*wire.Election)
		return register || election
	})
	s.also = func() error {
		errs := []error{messages()}
		for _, r := range w.Routers {
			for _, route := range r.Report(status.Routes).Routes {
				if route.Source.IsValid() {
					errs = append(errs, fmt.Errorf("%w: %s has a route for %s", sim.ErrLeak, r.Name, route.Source))
				}
			}
		}
		return errors.Join(errs...)
	}
	return w
}

func newSparse(seed uint64) *world {
	w := newWorld(seed, true)
	w.addStreams("sparse", sharedGroup)
	w.letSomeNeverSwitch()
	return w
}

func (w *world) letSomeNeverSwitch() {
	for _, r := range w.Routers {
		never := w.dice.IntN(4) == 0
		r.Configure = func(c *mcast.Config) { c.Sparse.NeverSwitch = never }
		if never {
			r.Name += "(never)"
		}
	}
}

// newSSM has a sparse range too, whose RP must never matter.
func newSSM(seed uint64) *world {
	w := newWorld(seed, true)
	for range 2 {
		pick(w, w.Links).AddHost(3)
	}
	w.addStreams("sparse", ssmGroup).also = w.forbid(breaksSSM)
	return w
}

// breaksSSM knows the three messages that RFC 7761, section 4.8.1, forbids.
func breaksSSM(m wire.Message) bool {
	switch m := m.(type) {
	case *wire.Register:
		return true
	case *wire.JoinPrune:
		return slices.ContainsFunc(m.Groups, func(set wire.GroupSet) bool {
			return slices.ContainsFunc(slices.Concat(set.Joins, set.Prunes), func(s wire.Source) bool { return s.RPT })
		})
	}
	return false
}

// newMixed makes one router in three old. Seeds take turns among both
// bidirectional modes and three ways of mixing.
func newMixed(seed uint64) *world {
	mode, way := []string{"bidir", "bidir-ump"}[seed%2], []string{"auto", "draft", "stubborn"}[seed%3]
	draft, stubborn := way == "draft", way == "stubborn"
	// Routers like FRR need routes that are the same both ways, and no LANs.
	w := newWorld(seed, !stubborn)
	if w.IsIPv6() {
		mode = "bidir"
	}
	w.note("%s, %s", mode, way)
	s := w.addStreams(mode, sharedGroup)
	w.symmetric = func(l *sim.Link) bool { return stubborn || s.isSourceLAN(l) }
	isOld := map[*sim.Router]bool{}
	s.ignoresSourceJoins = func(l *sim.Link) bool {
		return draft && slices.ContainsFunc(l.Ports, func(p *sim.Port) bool { return isOld[p.Router] })
	}
	for _, r := range w.Routers {
		old := w.dice.IntN(3) == 0
		isOld[r] = old
		r.Stubborn = old && stubborn
		r.Configure = func(c *mcast.Config) {
			// The draft ignores Joins, so old routers must not depend on them.
			c.OldRouter, c.DraftTransition, c.Sparse.NeverSwitch = old, draft, draft
		}
		if old {
			r.Name += "(old)"
		}
	}
	return w
}

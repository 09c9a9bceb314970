package sim_test

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

// floods judge dense mode.
type floods struct {
	*streams
	// recurring is set if some router does without State Refresh.
	recurring bool
}

// newDense has, in every fourth network, one router in three do without State Refresh.
func newDense(seed uint64) *world {
	w := newWorld(seed, true)
	w.addRange("238.0.0.0/8", "dense", netip.Addr{})
	f := &floods{streams: &streams{world: w, groups: []netip.Addr{w.Addr(sharedGroup)}, senders: w.Hosts[:2]}, recurring: seed%4 == 0}
	w.traffic, w.streams = f, f.streams
	for _, r := range w.Routers {
		if f.recurring && w.dice.IntN(3) == 0 {
			r.Name += "(no refresh)"
			r.Configure = func(c *mcast.Config) { c.Dense.NoStateRefresh = true }
		}
	}
	return w
}

func (f *floods) judge(bound time.Duration) error {
	f.Run(bound)
	var errs []error
	for _, stream := range f.sample(watchTime, time.Second) {
		if f.recurring {
			errs = append(errs, f.checkRecurring(stream))
		} else {
			errs = append(errs, stream.Check(netip.Addr{}), f.checkPruned(stream))
		}
	}
	f.start()
	return errors.Join(errs...)
}

// checkPruned requires silence on each link that has neither a member nor a router that passes the packets on.
func (f *floods) checkPruned(s *sim.Stream) error {
	for _, l := range f.Links {
		passesOn := func(p *sim.Port) bool {
			return slices.ContainsFunc(p.Router.Report(status.Routes).Routes, func(r status.Route) bool {
				return r.Source == s.Sender.Addr && r.Upstream == l.Name && len(r.Out) > 0
			})
		}
		hasMember := func(p *sim.Port) bool {
			return slices.ContainsFunc(p.Router.Report(status.Members).Members, func(m status.Member) bool {
				return m.Interface == l.Name && m.Wants(s.Sender.Addr)
			})
		}
		if last := s.Packets[len(s.Packets)-1]; last[l] > 0 && l != s.Sender.Link && !slices.ContainsFunc(l.Ports, passesOn) && !slices.ContainsFunc(l.Ports, hasMember) {
			return fmt.Errorf("%w: %s needlessly carried %s's packets", sim.ErrLeak, l.Name, s.Sender.Name)
		}
	}
	return nil
}

// checkRecurring allows a member no loss, and for each link one packet that comes twice, since
// Asserts run out and are fought anew.
func (f *floods) checkRecurring(s *sim.Stream) error {
	if err := s.CheckArrival(netip.Addr{}); err != nil {
		return err
	}
	for _, h := range f.Hosts {
		repeated := 0
		for _, copies := range s.Packets {
			repeated += min(1, max(0, copies[h.Link]-1))
		}
		if repeated > len(f.Links) {
			return fmt.Errorf("%w: %s got %d of %s's packets more than once", sim.ErrDelivery, h.Name, repeated, s.Sender.Name)
		}
	}
	return nil
}

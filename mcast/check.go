package mcast

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

// These checks keep a caller's mistake from wedging the engine. The messages
// for people who edit a configuration come from its parser.

// minMTU carries a Hello, and a Join/Prune message with one entry.
const minMTU = 68

func (c Config) check() error {
	if l := c.Limits; min(l.Groups, l.Sources, l.Memberships, l.Neighbors, l.RPs, l.ControlRate) < 0 {
		return errors.New("a limit must be zero, for its default, or positive")
	}
	ranges := slices.Clone(c.Ranges)
	for _, rp := range c.CandidateRPs {
		if !mode.IsUnicast(rp.Address) {
			return errors.New("a candidate RP must be an IPv4 unicast address")
		}
		for _, groups := range rp.Groups {
			ranges = append(ranges, Range{groups, rp.Mode, rp.Address})
		}
	}
	for _, m := range c.SSMMaps {
		ranges = append(ranges, Range{Groups: m.Groups, Mode: rpmap.SSM})
	}
	for _, r := range ranges {
		if err := r.check(); err != nil {
			return fmt.Errorf("range %s: %w", r.Groups, err)
		}
	}
	if c.CandidateBSR != nil && (!mode.IsUnicast(c.CandidateBSR.Address) || c.CandidateBSR.HashMaskLength > 32) {
		return errors.New("a candidate BSR needs an IPv4 unicast address, and a hash mask of at most 32 bits")
	}
	timers := []time.Duration{c.Sparse.Keepalive, c.Sparse.RegisterSuppression, cmp.Or(c.CandidateBSR, &CandidateBSR{}).Interval}
	for _, rp := range c.CandidateRPs {
		timers = append(timers, rp.Interval)
	}
	if slices.ContainsFunc(timers, func(d time.Duration) bool { return d != 0 && d < time.Second }) {
		return errors.New("a timer must be zero, for its default, or at least a second")
	}
	return errors.Join(c.Dense.check(), c.CBT.check(), c.Nimpim.check())
}

func (r Range) check() error {
	switch {
	case !r.Groups.IsValid() || !r.Groups.Addr().Is4() || !r.Groups.Masked().Addr().IsMulticast():
		return errors.New("not within 224.0.0.0/4")
	case !slices.Contains(Modes(), r.Mode):
		return fmt.Errorf("%q is not a mode", r.Mode)
	case !rpmap.HasRP(r.Mode) && r.RP.IsValid():
		return fmt.Errorf("the mode %s has no RP", r.Mode)
	case r.Mode == rpmap.BidirUMP && !r.RP.IsValid():
	case rpmap.HasRP(r.Mode) && !mode.IsUnicast(r.RP):
		return errors.New("the RP must be an IPv4 unicast address")
	}
	return nil
}

func (i Interface) check() error {
	s := i.Settings
	switch {
	case i.Index <= 0:
		return errors.New("the index must be positive")
	case len(i.Addresses) == 0 && !i.Loopback:
		return errors.New("it has no address")
	case i.MTU < minMTU:
		return fmt.Errorf("the MTU must be at least %d", minMTU)
	case min(s.HelloInterval, s.JoinPruneInterval, s.QueryInterval) < time.Second,
		min(s.QueryResponseInterval, s.LastMemberQueryInterval) <= 0,
		min(s.PropagationDelay, s.OverrideInterval) < 0,
		s.Robustness < 1, s.IGMPVersion < 1, s.IGMPVersion > 3:
		return errors.New("its settings are out of range; start from DefaultSettings")
	}
	for _, p := range slices.Concat(i.Addresses, s.Neighbors, s.Boundaries) {
		if !p.IsValid() || !p.Addr().Is4() {
			return fmt.Errorf("%s is not an IPv4 address", p)
		}
	}
	for _, r := range s.Rules {
		if !r.Group.IsValid() || !r.Group.Addr().Is4() || r.Source.Addr().Is6() || r.Direction > fib.Out {
			return errors.New("a rule needs a range of IPv4 groups, no source but of IPv4, and a known direction")
		}
	}
	return errors.Join(s.CBT.check(), s.Nimpim.check())
}

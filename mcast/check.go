package mcast

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/igmp"
	"github.com/phloem-router/phloem/mcast/internal/instance"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/quota"
	"github.com/phloem-router/phloem/mcast/internal/register"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

// These checks keep a caller's mistake from wedging the engine. The messages
// for people who edit a configuration come from its parser.

// minMTU carries a Hello, and a Join/Prune message with one entry.
const minMTU = 68

// complete checks the configuration and fills in its defaults. The instance compares
// what it is given with what it has, so the result shares no memory that the caller may edit.
func (c Config) complete() (instance.Config, error) {
	l := c.Limits
	out := instance.Config{
		Slice: cmp.Or(c.Slice, 256), OldRouter: c.OldRouter, DraftTransition: c.DraftTransition, SSMMaps: map[netip.Prefix][]netip.Addr{},
		Registers: register.Filter{From: slices.Clone(c.Registers.From), Sources: slices.Clone(c.Registers.Sources)},
		Sparse: protocol.SparseSettings{
			NeverSwitch: c.Sparse.NeverSwitch, Keepalive: cmp.Or(c.Sparse.Keepalive, 210*time.Second),
			RegisterSuppression: cmp.Or(c.Sparse.RegisterSuppression, time.Minute),
		},
		// These defaults are meant to lie above any real use.
		Limits: quota.Limits{
			Groups: cmp.Or(l.Groups, 200_000), Sources: cmp.Or(l.Sources, 200_000), Memberships: cmp.Or(l.Memberships, 400_000),
			Neighbors: cmp.Or(l.Neighbors, 256), RPs: cmp.Or(l.RPs, 2000), ControlRate: cmp.Or(l.ControlRate, 20_000),
		},
	}
	if min(l.Groups, l.Sources, l.Memberships, l.Neighbors, l.RPs, l.ControlRate, c.Slice) < 0 {
		return out, errors.New("a limit must be zero, for its default, or positive")
	}
	if min(out.Sparse.Keepalive, out.Sparse.RegisterSuppression) < time.Second {
		return out, errors.New("a timer must be zero, for its default, or at least a second")
	}
	var errs []error
	mapping := func(r Range) rpmap.Mapping {
		if err := r.check(); err != nil {
			errs = append(errs, fmt.Errorf("range %s: %w", r.Groups, err))
		}
		return rpmap.Mapping{Range: r.Groups.Masked(), Mode: r.Mode, RP: r.RP}
	}
	out.Ranges = convert(c.Ranges, mapping)
	for _, rp := range c.CandidateRPs {
		for _, groups := range rp.Groups {
			out.Offered = append(out.Offered, mapping(Range{groups, rp.Mode, rp.Address}))
		}
	}
	for _, m := range c.SSMMaps {
		out.SSMMaps[mapping(Range{Groups: m.Groups, Mode: rpmap.SSM}).Range] = slices.Clone(m.Sources)
	}
	var err error
	out.Protocols, err = settingsOf(c, func(p line) func(Config) any { return p.settings })
	return out, errors.Join(append(errs, err)...)
}

func (r Range) check() error {
	switch {
	case !protocol.IsGroups(r.Groups):
		return errors.New("not within 224.0.0.0/4")
	case !slices.Contains(Modes(), r.Mode):
		return fmt.Errorf("%q is not a mode", r.Mode)
	case !rpmap.HasRP(r.Mode) && r.RP.IsValid():
		return fmt.Errorf("the mode %s has no RP", r.Mode)
	case r.Mode == rpmap.BidirUMP && !r.RP.IsValid():
	case rpmap.HasRP(r.Mode) && !protocol.IsUnicast(r.RP):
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
	return nil
}

// complete is that of Config for an interface.
func (i Interface) complete() (instance.Interface, error) {
	s := i.Settings
	protocols, err := settingsOf(s, func(p line) func(Settings) any { return p.link })
	return instance.Interface{
		Index: i.Index, Name: i.Name, Addresses: i.Addresses, Peers: i.Peers, MTU: i.MTU, Loopback: i.Loopback,
		Settings: instance.Settings{
			Hello: neighbor.Settings{
				DRPriority: s.DRPriority, HelloInterval: s.HelloInterval, Propagation: s.PropagationDelay, Override: s.OverrideInterval, DraftUMP: s.DraftUMPHello,
			},
			IGMP: igmp.Config{
				Version: s.IGMPVersion, Robustness: s.Robustness, QueryInterval: s.QueryInterval, QueryResponseInterval: s.QueryResponseInterval,
				LastMemberQueryInterval: s.LastMemberQueryInterval, Static: convert(s.Joins, func(j Join) igmp.Static { return igmp.Static(j) }),
			},
			JoinPruneInterval: s.JoinPruneInterval, BSRBorder: s.BSRBorder, Protocols: protocols,
			Neighbors: slices.Clone(s.Neighbors), Boundaries: slices.Clone(s.Boundaries), Rules: slices.Clone(s.Rules),
		},
	}, cmp.Or(i.check(), err)
}

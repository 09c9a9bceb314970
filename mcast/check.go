package mcast

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/igmp"
	"github.com/phloem-router/phloem/mcast/internal/instance"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/quota"
	"github.com/phloem-router/phloem/mcast/internal/register"
	"github.com/phloem-router/phloem/mcast/internal/reroute"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

// These checks keep a caller's mistake from wedging the engine. The messages
// for people who edit a configuration come from its parser.

// complete checks the configuration, and gives each family's part of it.
func (c Config) complete() (configs []instance.Config, err error) {
	c.CandidateBSRs = append(listOf(c.CandidateBSR), c.CandidateBSRs...)
	var upstreams []string
	for _, r := range only(c.Ranges, func(r Range) bool { return r.Upstream != "" }) {
		upstreams = append(upstreams, r.Upstream)
	}
	c.Ranges = slices.Concat(c.Ranges, convert(c.StaticRoutes, func(r StaticRoute) Range { return Range{Groups: r.Groups, Mode: rpmap.Static} }))
	for f := range family.Count {
		part := c
		part.StaticRoutes = only(c.StaticRoutes, func(r StaticRoute) bool { return family.Of(r.Groups.Addr()) == f })
		part.EmbeddedRP = c.EmbeddedRP && f == family.IPv6
		part.Ranges = only(c.Ranges, func(r Range) bool { return family.Of(r.Groups.Addr()) == f })
		part.SSMMaps = only(c.SSMMaps, func(m SSMMap) bool { return family.Of(m.Groups.Addr()) == f })
		part.CandidateBSRs = only(c.CandidateBSRs, func(b CandidateBSR) bool { return family.Of(b.Address) == f })
		part.CandidateRPs = only(c.CandidateRPs, func(rp CandidateRP) bool { return family.Of(rp.Address) == f })
		part.AnycastRPs = only(c.AnycastRPs, func(a AnycastRP) bool { return family.Of(a.RP) == f })
		isUsed := part.EmbeddedRP || len(part.Ranges)+len(part.SSMMaps)+len(part.CandidateBSRs)+len(part.CandidateRPs)+len(part.AnycastRPs) > 0
		if f == family.IPv6 && !c.IPv6 && isUsed {
			return nil, errors.New("a range, a candidate or EmbeddedRP is for IPv6, which is off")
		}
		config, err := part.completeFor(f)
		if err != nil {
			return nil, err
		}
		config.Upstreams = upstreams
		configs = append(configs, config)
	}
	return configs, nil
}

// completeFor checks one part and fills in its defaults. The instance compares
// what it is given with what it has, so the result shares no memory that the caller may edit.
func (c Config) completeFor(f family.Family) (instance.Config, error) {
	l := c.Limits
	out := instance.Config{
		EmbeddedRP: c.EmbeddedRP, Slice: cmp.Or(c.Slice, 256), OldRouter: c.OldRouter, DraftTransition: c.DraftTransition, SSMMaps: map[netip.Prefix][]netip.Addr{},
		Registers: register.Filter{From: slices.Clone(c.Registers.From), Sources: slices.Clone(c.Registers.Sources)},
		Sparse: protocol.SparseSettings{
			NeverSwitch: c.Sparse.NeverSwitch, Keepalive: cmp.Or(c.Sparse.Keepalive, 210*time.Second),
			RegisterSuppression: cmp.Or(c.Sparse.RegisterSuppression, time.Minute), ECMP: c.ECMP,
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
	if len(c.FastReroute) > 0 {
		out.Limits.FastReroute = cmp.Or(l.FastReroute, 4000)
	}
	if l.FastReroute < 0 || l.FastReroute > reroute.MaxChannels {
		return out, fmt.Errorf("the limit on fast reroute must be from zero, for its default, to %d", reroute.MaxChannels)
	}
	if min(out.Sparse.Keepalive, out.Sparse.RegisterSuppression) < time.Second {
		return out, errors.New("a timer must be zero, for its default, or at least a second")
	}
	var errs []error
	mapping := func(r Range) rpmap.Mapping {
		if err := r.check(f); err != nil {
			errs = append(errs, fmt.Errorf("range %s: %w", r.Groups, err))
		}
		return rpmap.Mapping{Range: r.Groups.Masked(), Mode: r.Mode, RP: r.RP, Upstream: r.Upstream}
	}
	if out.Ranges = convert(c.Ranges, mapping); f == family.IPv4 {
		out.Ranges = append(out.Ranges, c.AutoRP.settings().Ranges()...)
	}
	for _, rp := range c.CandidateRPs {
		for _, groups := range rp.Groups {
			out.Offered = append(out.Offered, mapping(Range{Groups: groups, Mode: rp.Mode, RP: rp.Address}))
		}
	}
	for _, m := range c.SSMMaps {
		out.SSMMaps[mapping(Range{Groups: m.Groups, Mode: rpmap.SSM}).Range] = slices.Clone(m.Sources)
	}
	var err error
	out.Protocols, err = settingsOf(f, c, func(p line) func(Config) any { return p.settings })
	return out, errors.Join(append(errs, err)...)
}

func (r Range) check(f family.Family) error {
	switch {
	case !f.IsGroups(r.Groups):
		return fmt.Errorf("not within %s", f.AllGroups())
	case !slices.Contains(Modes(), r.Mode):
		return fmt.Errorf("%q is not a mode", r.Mode)
	case !slices.ContainsFunc(tableOf(f), func(p line) bool { return p.mode == r.Mode }):
		return fmt.Errorf("the mode %s is specified for IPv4 only", r.Mode)
	case (r.Mode == rpmap.Proxy) != (r.Upstream != ""):
		return errors.New("the mode proxy needs an upstream interface, and no other has one")
	case !rpmap.HasRP(r.Mode) && r.RP.IsValid():
		return fmt.Errorf("the mode %s has no RP", r.Mode)
	case r.Mode == rpmap.BidirUMP && !r.RP.IsValid():
	case rpmap.HasRP(r.Mode) && !f.IsRoot(r.RP):
		return fmt.Errorf("the RP must be an %s unicast address that other links can reach", f)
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
	case i.MTU < family.IPv4.MinMTU(): // which carries a Hello, and a Join/Prune message with one entry
		return fmt.Errorf("the MTU must be at least %d", family.IPv4.MinMTU())
	case min(s.HelloInterval, s.JoinPruneInterval, s.QueryInterval) < time.Second,
		min(s.QueryResponseInterval, s.LastMemberQueryInterval) <= 0,
		min(s.PropagationDelay, s.OverrideInterval, s.BFD.Interval) < 0,
		min(s.MaxGroups, s.MLD.MaxGroups) < 0, s.Robustness < 1, s.IGMPVersion < 1, s.IGMPVersion > 3,
		s.MLD.Version < 0, s.MLD.Version > 2, s.MLD.Robustness < 0, s.MLD.QueryInterval != 0 && s.MLD.QueryInterval < time.Second,
		min(s.MLD.QueryResponseInterval, s.MLD.LastMemberQueryInterval) < 0:
		return errors.New("its settings are out of range; start from DefaultSettings")
	}
	for _, p := range slices.Concat(i.Addresses, s.Neighbors, s.Boundaries) {
		if !p.IsValid() || p.Addr().Is4In6() {
			return fmt.Errorf("%s is not an IPv4 or IPv6 address", p)
		}
	}
	for _, r := range s.RaiseTTL {
		if !family.Of(r.Groups.Addr()).IsGroups(r.Groups) {
			return fmt.Errorf("%s is no range of groups whose TTL could be raised", r.Groups)
		}
	}
	for _, r := range s.Rules {
		if r.Group.IsValid() && r.Source.IsValid() && r.Group.Addr().Is4() != r.Source.Addr().Is4() || r.Direction > fib.Out {
			return errors.New("a rule needs groups and sources of one family, and a known direction")
		}
	}
	return nil
}

// complete is that of Config for an interface.
func (i Interface) complete() (splitInterface, error) {
	split, errs := splitInterface{name: i.Name}, []error{i.check()}
	for f := range family.Count {
		addresses := ofFamily(f, i.Addresses)
		canSend := func(p netip.Prefix) bool { return f == family.IPv4 || f.IsLinkSource(p.Addr()) }
		if i.Loopback || slices.ContainsFunc(addresses, canSend) && i.MTU >= f.MinMTU() {
			settings, err := i.Settings.completeFor(f)
			split.parts[f], errs = &instance.Interface{
				Index: i.Index, Name: i.Name, Addresses: addresses, Peers: ofFamily(f, i.Peers), MTU: i.MTU, Loopback: i.Loopback, Settings: settings,
				Hosts: i.Hosts && i.Loopback, LocalJoins: joinsOf(f, i.LocalJoins),
				LinkLocals: only(i.LinkLocals, func(a netip.Addr) bool { return f == family.IPv4 && family.IsScoped(a) }),
			}, append(errs, err)
		}
	}
	return split, cmp.Or(errs...)
}

func (s Settings) completeFor(f family.Family) (instance.Settings, error) {
	protocols, err := settingsOf(f, s, func(p line) func(Settings) any { return p.link })
	members := igmp.Config{
		Version: s.IGMPVersion, Robustness: s.Robustness, QueryInterval: s.QueryInterval, QueryResponseInterval: s.QueryResponseInterval,
		LastMemberQueryInterval: s.LastMemberQueryInterval, ImmediateLeave: s.ImmediateLeave, MaxGroups: s.MaxGroups,
	}
	if m, usual := s.MLD, DefaultSettings(); f == family.IPv6 {
		members = igmp.Config{
			Version: cmp.Or(m.Version, 2) + 1, Robustness: cmp.Or(m.Robustness, usual.Robustness), QueryInterval: cmp.Or(m.QueryInterval, usual.QueryInterval),
			LastMemberQueryInterval: cmp.Or(m.LastMemberQueryInterval, usual.LastMemberQueryInterval), ImmediateLeave: m.ImmediateLeave, MaxGroups: m.MaxGroups,
		}
		members.QueryResponseInterval = cmp.Or(m.QueryResponseInterval, min(usual.QueryResponseInterval, members.QueryInterval/2))
	}
	members.Static = joinsOf(f, s.Joins)
	return instance.Settings{
		Hello: neighbor.Settings{
			DRPriority: s.DRPriority, HelloInterval: s.HelloInterval, Propagation: s.PropagationDelay, Override: s.OverrideInterval,
			DraftUMP: s.DraftUMPHello && f == family.IPv4, BFD: s.BFD.Interval, BFDHead: s.BFD.Interval > 0 && s.BFD.Multipoint,
		},
		IGMP: members, JoinPruneInterval: s.JoinPruneInterval, BSRBorder: s.BSRBorder, Passive: s.Passive, Protocols: protocols,
		Neighbors: slices.Clone(s.Neighbors), Boundaries: slices.Clone(s.Boundaries),
		Raises: only(s.RaiseTTL, func(r fib.Raise) bool { return f.Has(r.Groups.Addr()) }),
		// Those of the other family stay, and match nothing, so that each rule keeps its number.
		Rules: convert(s.Rules, func(r fib.Rule) fib.Rule {
			if !r.Group.IsValid() {
				r.Group = family.Of(cmp.Or(r.Source.Addr(), f.Unspecified())).AllGroups()
			}
			return r
		}),
	}, err
}

func ofFamily(f family.Family, prefixes []netip.Prefix) []netip.Prefix {
	return only(prefixes, func(p netip.Prefix) bool { return f.Has(p.Addr()) })
}

func joinsOf(f family.Family, joins []Join) []igmp.Static {
	return convert(only(joins, func(j Join) bool { return f.Has(j.Group) }), func(j Join) igmp.Static { return igmp.Static(j) })
}

package mcast

import (
	"errors"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/anycast"
	"github.com/phloem-router/phloem/mcast/internal/autorp"
	"github.com/phloem-router/phloem/mcast/internal/bidir"
	"github.com/phloem-router/phloem/mcast/internal/bsr"
	"github.com/phloem-router/phloem/mcast/internal/cbt"
	"github.com/phloem-router/phloem/mcast/internal/dense"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/igmp"
	"github.com/phloem-router/phloem/mcast/internal/msdp"
	"github.com/phloem-router/phloem/mcast/internal/nimpim"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/proxy"
	"github.com/phloem-router/phloem/mcast/internal/reroute"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/sparse"
	"github.com/phloem-router/phloem/mcast/internal/static"
	"github.com/phloem-router/phloem/mcast/internal/urd"
)

// A line is all that the engine knows of one protocol.
type line struct {
	// mode is empty for a protocol that owns no ranges.
	mode string
	new  func(*protocol.Env) any
	// ipv4Only is true of a protocol whose specification has no other family.
	ipv4Only bool
	// settings and link give its parts of the configuration, which must share no slice with it.
	// A part with the method "Complete() error" has that called.
	settings func(Config) any
	link     func(Settings) any
}

// table is the one place that knows every protocol. Events reach them in this order.
func table() []line {
	return []line{
		{mode: rpmap.Bidir, new: bidir.New},
		{mode: rpmap.BidirUMP, new: bidir.NewUMP, ipv4Only: true},
		{
			mode: cbt.Name, new: cbt.New, ipv4Only: true,
			settings: func(c Config) any {
				return &cbt.Settings{
					HelloInterval: c.CBT.HelloInterval, HoldTime: c.CBT.HoldTime, RtxInterval: c.CBT.RtxInterval, EchoInterval: c.CBT.EchoInterval,
					Bootstrap: c.CBT.Bootstrap, Settings: candidacies(listOf(c.CBT.CandidateBSR), c.CBT.CandidateCores),
				}
			},
			link: func(s Settings) any {
				return &cbt.LinkSettings{Preference: s.CBT.Preference, Border: convert(s.CBT.Border, func(b CBTBorder) cbt.Border { return cbt.Border(b) })}
			},
		},
		{mode: rpmap.Dense, new: dense.New, settings: func(c Config) any { return new(dense.Settings(c.Dense)) }},
		{
			mode: nimpim.Name, new: nimpim.New, ipv4Only: true,
			settings: func(c Config) any {
				policies := convert(c.Nimpim.Policies, func(p NimpimPolicy) nimpim.Policy { return nimpim.Policy(p) })
				return &nimpim.Settings{RouterID: c.Nimpim.RouterID, MapSize: c.Nimpim.MapSize, Policies: policies}
			},
			link: func(s Settings) any { return nimpim.LinkSettings(s.Nimpim) },
		},
		{mode: rpmap.Sparse, new: sparse.New},
		{mode: rpmap.SSM, new: sparse.NewSSM},
		{mode: rpmap.Proxy, new: proxy.New, link: func(s Settings) any { return proxy.LinkSettings(s.Proxy) }},
		{mode: rpmap.Static, new: static.New, settings: func(c Config) any { return static.Routes(convert(c.StaticRoutes, StaticRoute.settings)) }},
		{new: anycast.New, settings: func(c Config) any {
			return anycast.Settings(convert(c.AnycastRPs, func(a AnycastRP) anycast.Set { return anycast.Set{RP: a.RP, Members: slices.Clone(a.Members)} }))
		}},
		{new: msdp.New, ipv4Only: true, settings: func(c Config) any { return c.MSDP.settings() }},
		{new: reroute.New, settings: func(c Config) any {
			return reroute.Rules(convert(c.FastReroute, func(r FastReroute) reroute.Rule { return reroute.Rule(r) }))
		}},
		{new: urd.New, ipv4Only: true, link: func(s Settings) any { return igmp.Requests(s.URD) }},
		{new: bsr.New, settings: func(c Config) any { return new(candidacies(c.CandidateBSRs, c.CandidateRPs)) }},
		{new: autorp.New, ipv4Only: true, settings: func(c Config) any { return c.AutoRP.settings() }},
	}
}

func tableOf(f family.Family) []line {
	return only(table(), func(p line) bool { return f == family.IPv4 || !p.ipv4Only })
}

func candidacies(candidates []CandidateBSR, rps []CandidateRP) bsr.Settings {
	return bsr.Settings{
		Candidates: convert(candidates, func(c CandidateBSR) bsr.Candidate { return bsr.Candidate(c) }),
		RPs:        convert(rps, func(rp CandidateRP) bsr.CandidateRP { return bsr.CandidateRP(rp) }),
	}
}

func listOf(c *CandidateBSR) []CandidateBSR {
	if c == nil {
		return nil
	}
	return []CandidateBSR{*c}
}

// Modes lists the values that Range.Mode may take.
func Modes() (modes []string) {
	for _, p := range table() {
		if p.mode != "" {
			modes = append(modes, p.mode)
		}
	}
	return slices.Sorted(slices.Values(modes))
}

// settingsOf collects and completes one part for each protocol, which is nil where it has none.
func settingsOf[T any](f family.Family, config T, part func(line) func(T) any) (all []any, err error) {
	for _, p := range tableOf(f) {
		var settings any
		if part(p) != nil {
			settings = part(p)(config)
		}
		if s, ok := settings.(interface{ Complete() error }); ok {
			err = errors.Join(err, s.Complete())
		}
		all = append(all, settings)
	}
	return all, err
}

// Package protocols is the table of the protocols, outside the engine. Each has a folder here with its
// settings, schema, tables and sentences, and the rest of Phloem asks this package and names none.
package protocols

import (
	"slices"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/protocols/anycast"
	"github.com/phloem-router/phloem/internal/protocols/autorp"
	"github.com/phloem-router/phloem/internal/protocols/bfd"
	"github.com/phloem-router/phloem/internal/protocols/bidir"
	"github.com/phloem-router/phloem/internal/protocols/bsr"
	"github.com/phloem-router/phloem/internal/protocols/cbt"
	"github.com/phloem-router/phloem/internal/protocols/dense"
	"github.com/phloem-router/phloem/internal/protocols/msdp"
	"github.com/phloem-router/phloem/internal/protocols/mtrace"
	"github.com/phloem-router/phloem/internal/protocols/nimpim"
	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/protocols/proxy"
	"github.com/phloem-router/phloem/internal/protocols/reroute"
	"github.com/phloem-router/phloem/internal/protocols/sparse"
	"github.com/phloem-router/phloem/internal/protocols/static"
	"github.com/phloem-router/phloem/internal/protocols/urd"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
)

// Settings holds what the protocols have read from the top of a configuration. Its JSON is part of the digest
// that a takeover compares across releases, so the fields keep their names and order, and a new one is omitzero.
type Settings struct {
	Sparse                     mcast.Sparse
	SSMMaps                    []mcast.SSMMap
	Dense                      mcast.Dense  `json:",omitzero"`
	CBT                        mcast.CBT    `json:",omitzero"`
	Nimpim                     mcast.Nimpim `json:",omitzero"`
	URD                        urd.Settings `json:",omitzero"`
	AutoRP                     mcast.AutoRP `json:",omitzero"`
	CandidateBSR               *mcast.CandidateBSR
	CandidateBSRs              []mcast.CandidateBSR `json:",omitzero"`
	CandidateRPs               []mcast.CandidateRP
	DraftTransition, OldRouter bool
	AnycastRPs                 []mcast.AnycastRP   `json:",omitzero"`
	MSDP                       msdp.Settings       `json:",omitzero"`
	FastReroute                []mcast.FastReroute `json:",omitzero"`
	StaticRoutes               []mcast.StaticRoute `json:",omitzero"`
	Mtrace                     mtrace.Settings     `json:",omitzero"`
}

// Protocols is the table. Each protocol keeps its settings in s.
func (s *Settings) Protocols() []protocol.Protocol {
	return []protocol.Protocol{
		bidir.Protocol(&s.DraftTransition, &s.OldRouter),
		sparse.Protocol(&s.Sparse, &s.SSMMaps),
		dense.Protocol(&s.Dense),
		bsr.Protocol(&s.CandidateBSR, &s.CandidateBSRs, &s.CandidateRPs),
		autorp.Protocol(&s.AutoRP),
		cbt.Protocol(&s.CBT),
		nimpim.Protocol(&s.Nimpim),
		proxy.Protocol(),
		static.Protocol(&s.StaticRoutes),
		urd.Protocol(&s.URD),
		reroute.Protocol(&s.FastReroute),
		anycast.Protocol(&s.AnycastRPs),
		msdp.Protocol(&s.MSDP, &s.AnycastRPs),
		bfd.Protocol(),
		mtrace.Protocol(&s.Mtrace),
	}
}

// All is the table, for the parts that need no settings.
var All = new(Settings).Protocols()

// ModeNames lists the modes in alphabetical order.
func ModeNames() (names []string) {
	for _, p := range All {
		for _, m := range p.Modes {
			names = append(names, m.Name)
		}
	}
	slices.Sort(names)
	return names
}

// Mode returns the zero Mode for a name that none has.
func Mode(name string) protocol.Mode {
	for _, p := range All {
		if i := slices.IndexFunc(p.Modes, func(m protocol.Mode) bool { return m.Name == name }); i >= 0 {
			return p.Modes[i]
		}
	}
	return protocol.Mode{}
}

// Topics lists all that can be shown.
func Topics() []status.Topic {
	return withTopics(func(t protocol.Topic) bool { return t.Name != "" }, status.Interfaces, status.Neighbors, status.Asserts,
		status.RP, status.Members, status.Routes, status.RPF, status.BGP, status.Counters, status.Limits, status.Boundaries, status.VRFs, status.RIB, status.Config)
}

// Filters lists the topics that can be narrowed by group, and by interface.
func Filters() (byGroup, byInterface []status.Topic) {
	return withTopics(func(t protocol.Topic) bool { return t.ByGroup }, status.Routes, status.Members, status.Asserts, status.RP, status.Boundaries),
		withTopics(func(t protocol.Topic) bool { return t.Narrow != nil },
			status.Routes, status.Members, status.Asserts, status.Interfaces, status.Neighbors, status.RPF, status.Boundaries, status.RIB)
}

func withTopics(wanted func(protocol.Topic) bool, topics ...status.Topic) []status.Topic {
	for _, p := range All {
		if wanted(p.Topic) {
			topics = append(topics, p.Topic.Name)
		}
	}
	return topics
}

// Topic returns the zero Topic for one that belongs to no protocol.
func Topic(name status.Topic) protocol.Topic {
	if i := slices.IndexFunc(All, func(p protocol.Protocol) bool { return p.Topic.Name == name }); i >= 0 {
		return All[i].Topic
	}
	return protocol.Topic{}
}

// Explain adds Sentences and Problems to the facts.
func Explain(x *status.Explanation) {
	var parts []func(explain.Explainer)
	for _, p := range All {
		if p.Explain != nil {
			parts = append(parts, p.Explain)
		}
	}
	explain.Complete(x, func(name string) explain.Mode { return Mode(name).Mode }, parts...)
	for i, problem := range x.Problems {
		for _, p := range All {
			if fix := p.Fixes[problem.Cause]; fix != "" && x.Group.Is4() {
				x.Problems[i].Mend += " " + fix
			}
		}
	}
}

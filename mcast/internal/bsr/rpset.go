package bsr

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// An rpSet is the mappings learned in one zone (section 3.6).
type rpSet struct {
	router         *Router
	hashMaskLength uint8
	ranges         map[netip.Prefix]*rangeRPs
}

// A rangeRPs has at least one RP.
type rangeRPs struct {
	mode string
	rps  map[netip.Addr]*mapping
}

type mapping struct {
	priority uint8
	// expiry is the Group-to-RP mapping Expiry Timer.
	expiry timers.Timer
}

func (s *rpSet) touch() { s.router.publication.Lower(0) }

func (s *rpSet) setHashMaskLength(length uint8) {
	s.hashMaskLength = length
	s.touch()
}

// replace gives a range the RPs that a Bootstrap lists, and no others.
func (s *rpSet) replace(g wire.BootstrapRange) {
	prefix := g.Groups.Prefix
	// At the limit, the RPs that are known keep their places.
	var known map[netip.Addr]*mapping
	if old := s.ranges[prefix]; old != nil {
		known = maps.Clone(old.rps)
	}
	isNew := func(rp wire.BootstrapRP) bool { return known[rp.Addr] == nil }
	g.RPs = slices.Concat(slices.DeleteFunc(slices.Clone(g.RPs), isNew), g.RPs)
	s.removeRange(prefix)
	entry := &rangeRPs{mode: rpmap.Sparse, rps: map[netip.Addr]*mapping{}}
	if g.Groups.Bidir {
		entry.mode = rpmap.Bidir
	}
	for _, rp := range g.RPs {
		if rp.HoldTime == 0 || !s.router.env.Family.IsRoot(rp.Addr) || entry.rps[rp.Addr] != nil {
			continue
		}
		if !s.router.env.Quota.RPs.Admit(rp.Addr) {
			break
		}
		m := &mapping{priority: rp.Priority}
		m.expiry.Init(s.router.env.Timers, func() { s.remove(prefix, rp.Addr) })
		m.expiry.Set(rp.HoldTime)
		entry.rps[rp.Addr], s.ranges[prefix] = m, entry
		s.router.env.Quota.RPs.Add(1)
		s.touch()
	}
}

func (s *rpSet) remove(prefix netip.Prefix, rp netip.Addr) {
	entry := s.ranges[prefix]
	entry.rps[rp].expiry.Stop()
	delete(entry.rps, rp)
	if len(entry.rps) == 0 {
		delete(s.ranges, prefix)
	}
	s.router.env.Quota.RPs.Add(-1)
	s.touch()
}

func (s *rpSet) removeRange(prefix netip.Prefix) {
	if entry := s.ranges[prefix]; entry != nil {
		for rp := range entry.rps {
			s.remove(prefix, rp)
		}
	}
}

func (s *rpSet) clear() {
	for prefix := range s.ranges {
		s.removeRange(prefix)
	}
}

// appendTo lists the mappings by range and RP.
func (s *rpSet) appendTo(list []rpmap.Learned) []rpmap.Learned {
	for _, prefix := range sortedRanges(s.ranges) {
		entry := s.ranges[prefix]
		for _, rp := range slices.SortedFunc(maps.Keys(entry.rps), netip.Addr.Compare) {
			list = append(list, rpmap.Learned{
				Mapping:  rpmap.Mapping{Range: prefix, Mode: entry.mode, RP: rp},
				Priority: entry.rps[rp].priority, HashMaskLength: s.hashMaskLength,
			})
		}
	}
	return list
}

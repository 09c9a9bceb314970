package instance

import (
	"net/netip"
	"slices"
	"time"

	"github.com/gaissmai/bart"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

// settlingTime is ample for a Bootstrap message to reach a neighbour.
const settlingTime = 3 * time.Second

func (in *Instance) configureRanges(c Config) {
	in.env.Static, in.flavors, in.ssmMaps = nil, &rpmap.Flavors{}, &bart.Table[[]netip.Addr]{}
	for _, m := range slices.Concat(c.Ranges, c.Offered) {
		in.flavors.Add(m)
	}
	for _, m := range c.Ranges {
		if !rpmap.HasRP(m.Mode) || m.RP.IsValid() {
			in.env.Static = append(in.env.Static, in.asKnown(m))
		}
	}
	for groups, sources := range c.SSMMaps {
		in.ssmMaps.Insert(groups, sources)
	}
}

// asKnown gives an old router's view of a mapping.
func (in *Instance) asKnown(m rpmap.Mapping) rpmap.Mapping {
	if in.config.OldRouter && rpmap.IsBidirectional(m.Mode) {
		m.Mode = rpmap.Sparse
	}
	return m
}

// modeOf finds who routes a group. The mode is nil if nobody does.
func (in *Instance) modeOf(group netip.Addr) (protocol.Mode, rpmap.Mapping) {
	m, _ := in.env.Ranges.Lookup(group)
	return in.modes[m.Mode], m
}

// modeFor is modeOf for an event, which must not find the group or the source waiting for a sweep.
func (in *Instance) modeFor(group, source netip.Addr) (protocol.Mode, rpmap.Mapping) {
	m, mapping := in.modeOf(group)
	in.env.Timers.CatchUp(mapping.RP, group, source)
	return m, mapping
}

func (l *link) modeFor(group, source netip.Addr) (protocol.Mode, rpmap.Mapping) {
	l.Used = true
	return l.instance.modeFor(group, source)
}

func (in *Instance) ssmSources(group netip.Addr) []netip.Addr {
	sources, _ := in.ssmMaps.Lookup(group)
	return sources
}

// unsettle marks a time in which a neighbour may not yet have the ranges that we
// have from the BSR, because they are new or because it is.
func (in *Instance) unsettle() {
	if in.learning {
		in.env.SettlesAt = in.env.Timers.Now() + settlingTime
	}
}

// remap moves each group whose mode or RP has changed to its new tree. Routers
// downstream do the same, and so bring their Joins along.
func (in *Instance) remap() { in.env.Timers.First(in.replaceRanges) }

func (in *Instance) replaceRanges() {
	var learned []rpmap.Learned
	for _, list := range in.learned {
		for _, l := range in.flavors.Apply(list) {
			l.Mapping = in.asKnown(l.Mapping)
			learned = append(learned, l)
		}
	}
	old := in.env.Ranges
	in.env.Ranges = rpmap.New(in.env.Family, in.config.EmbeddedRP, in.env.Static, learned)
	in.env.Moved = in.env.Ranges.Moved(old)
	in.announceMappings()
	in.routed.reviewSoon()
	for m := range each[protocol.Mode](in) {
		m.Withdraw()
	}
	for _, r := range slices.Concat(old.Active(), in.env.Ranges.Active()) {
		if r.Range.IsSingleIP() { // and so shares its key with a group
			in.env.Timers.CatchUp(r.Range.Addr())
		}
	}
	for m := range each[protocol.Mode](in) {
		m.Adopt()
	}
	in.env.Timers.Hold()
	now, moved := in.env.Ranges, in.env.Moved
	if len(moved) == 0 {
		return
	}
	hasMoved := func(group netip.Addr) bool {
		before, _ := old.Lookup(group)
		after, _ := now.Lookup(group)
		return before != after
	}
	for _, l := range in.links.All() {
		in.env.Timers.Then(func() { // since very many links may each have too few members to be put off
			l.Members.Sweep(moved, func(group netip.Addr) {
				if hasMoved(group) {
					l.membershipChanged(group)
				}
			})
			l.Joins.RetryPending(func(h joinprune.Heard) bool { return hasMoved(h.Group) })
		})
	}
}

// Two routers that each take another for a group's RP may never exchange a message about it. So Phloem's
// Hellos list their sender's ranges. Only "phloem explain" reads them.

// maxMappings fit a Hello on Ethernet, in IPv4.
const maxMappings = 48

// impliedMappings are those that a Hello leaves out, since every router has them and IPv6 has many.
func (in *Instance) impliedMappings() []rpmap.Mapping {
	if in.env.Family == family.IPv4 {
		return nil
	}
	return rpmap.Standard(in.env.Family)[1:] // one stays, as an empty list would say nothing
}

func (in *Instance) announceMappings() {
	var mappings []wire.Mapping
	if active, implied := in.env.Ranges.Active(), in.impliedMappings(); len(active) <= maxMappings {
		for _, m := range active {
			if !slices.Contains(implied, m) {
				mappings = append(mappings, wire.Mapping{Groups: m.Range, RP: m.RP, Mode: m.Mode})
			}
		}
	}
	if slices.Equal(mappings, in.mappings) {
		return
	}
	in.mappings = mappings
	for _, l := range in.links.All() {
		if l.tellsMappings() {
			l.Neighbors.Trigger()
		}
	}
}

// tellsMappings is false at a boundary or a domain's border, whose two sides need not agree.
func (l *link) tellsMappings() bool {
	return !l.Loopback && !l.BSRBorder && !l.instance.config.OldRouter && len(l.networks.Boundaries) == 0 && l.Neighbors.AnyPhloem()
}

func (l *link) inspectMappings(neighbors []status.Neighbor, group netip.Addr) {
	if l.BSRBorder || slices.ContainsFunc(l.instance.impliedMappings(), func(m rpmap.Mapping) bool { return m.Range.Contains(group) }) {
		return
	}
	for i, n := range neighbors {
		mappings := l.Neighbors.Hello(n.Address).Mappings
		var longest wire.Mapping
		for _, m := range mappings {
			if m.Groups.Contains(group) && m.Groups.Bits() > longest.Groups.Bits() {
				longest = m
			}
		}
		if _, ours := l.instance.modeOf(group); rpmap.IsLocal(ours.Mode) || rpmap.IsLocal(longest.Mode) { // which needs no agreement
			continue
		}
		if len(mappings) > 0 && (longest.Mode == "" || l.instance.modes[longest.Mode] != nil) {
			neighbors[i].Mapping = &status.NeighborMapping{Mode: longest.Mode, RP: longest.RP}
		}
	}
}

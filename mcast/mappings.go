package mcast

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Two routers that each take another for a group's RP may never exchange a message about it. So Phloem's
// Hellos list their sender's ranges. Only "phloem explain" reads them.

// maxMappings fit a Hello on Ethernet.
const maxMappings = 48

func (e *Engine) announceMappings() {
	var mappings []wire.Mapping
	if active := e.env.Ranges.Active(); len(active) <= maxMappings {
		for _, m := range active {
			mappings = append(mappings, wire.Mapping{Groups: m.Range, RP: m.RP, Mode: m.Mode})
		}
	}
	if slices.Equal(mappings, e.mappings) {
		return
	}
	e.mappings = mappings
	for _, l := range e.sortedLinks() {
		if l.tellsMappings() {
			l.Neighbors.Trigger()
		}
	}
}

// tellsMappings is false at a boundary, whose two sides need not agree.
func (l *link) tellsMappings() bool {
	return !l.Loopback && !l.engine.config.OldRouter && len(l.settings.Boundaries) == 0 && l.Neighbors.AnyPhloem()
}

func (l *link) inspectMappings(neighbors []status.Neighbor, group netip.Addr) {
	for i, n := range neighbors {
		mappings := l.Neighbors.Mappings(n.Address)
		var longest wire.Mapping
		for _, m := range mappings {
			if m.Groups.Contains(group) && m.Groups.Bits() > longest.Groups.Bits() {
				longest = m
			}
		}
		if len(mappings) > 0 && (longest.Mode == "" || slices.Contains(Modes(), longest.Mode)) {
			neighbors[i].Mapping = &status.NeighborMapping{Mode: longest.Mode, RP: longest.RP}
		}
	}
}

package instance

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

func (in *Instance) announceMappings() {
	var mappings []wire.Mapping
	if active := in.env.Ranges.Active(); len(active) <= maxMappings {
		for _, m := range active {
			mappings = append(mappings, wire.Mapping{Groups: m.Range, RP: m.RP, Mode: m.Mode})
		}
	}
	if slices.Equal(mappings, in.mappings) {
		return
	}
	in.mappings = mappings
	for _, l := range in.sortedLinks() {
		if l.tellsMappings() {
			l.Neighbors.Trigger()
		}
	}
}

// tellsMappings is false at a boundary, whose two sides need not agree.
func (l *link) tellsMappings() bool {
	return !l.Loopback && !l.instance.config.OldRouter && len(l.settings.Boundaries) == 0 && l.Neighbors.AnyPhloem()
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
		if len(mappings) > 0 && (longest.Mode == "" || l.instance.modes[longest.Mode] != nil) {
			neighbors[i].Mapping = &status.NeighborMapping{Mode: longest.Mode, RP: longest.RP}
		}
	}
}

package instance

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

// ClearNeighbor is that of mcast.Engine.
func (in *Instance) ClearNeighbor(name string, addr netip.Addr) (cleared bool) {
	for _, l := range in.links.All() {
		if primary, ok := l.Neighbors.Primary(addr); ok && (name == "" || name == l.Name) {
			cleared = l.Neighbors.Clear(primary) || cleared
		}
	}
	return cleared
}

// ClearGroup is that of mcast.Engine.
func (in *Instance) ClearGroup(group netip.Addr) {
	m, _ := in.modeFor(group, netip.Addr{})
	for _, l := range in.links.All() {
		l.Members.Requery(group)
	}
	if c, ok := m.(protocol.Clearer); ok {
		c.Clear(group)
	}
}

package mcast

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/internal/family"
)

// ClearNeighbor forgets the PIM neighbour that has an address on the interface of some name, or for "" on any,
// and has it say Hello again. It reports whether there was one.
func (e *Engine) ClearNeighbor(name string, addr netip.Addr) bool {
	in := e.instanceOf(family.Of(addr))
	return in != nil && in.ClearNeighbor(name, addr)
}

// ClearGroup asks again for a group's members, and in bidirectional and sparse mode for its Joins. What is not
// confirmed within a few seconds is dropped, as is a sparse source that sends nothing meanwhile.
func (e *Engine) ClearGroup(group netip.Addr) {
	if in := e.instanceOf(family.Of(group)); in != nil {
		in.ClearGroup(group)
	}
}

package neighbor

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/wire"
)

// A Capability is something beyond sparse mode that a Hello announces.
type Capability uint8

// Neither kind of bidirectional PIM implies the other.
const (
	Bidir        Capability = 1 << iota // RFC 5015
	UMP                                 // the UMP draft
	Relays                              // (S,G) Joins for bidirectional groups
	StateRefresh                        // RFC 3973
)

func capabilities(h *wire.Hello) (all Capability) {
	if h.Bidir {
		all |= Bidir
	}
	if h.UMP || h.DraftUMP {
		all |= UMP
	}
	if h.Relays {
		all |= Relays
	}
	if h.StateRefresh != nil {
		all |= StateRefresh
	}
	return all
}

// Can reports whether an address is that of a neighbour with a capability.
func (t *Table) Can(addr netip.Addr, c Capability) bool {
	n := t.neighbors[addr]
	return n != nil && n.can(c)
}

func (n *neighbor) can(c Capability) bool { return (capabilities(n.hello)|n.shown)&c != 0 }

// Credit notes a capability that a neighbour has used, whatever it announces.
func (t *Table) Credit(addr netip.Addr, c Capability) {
	if t.Has(addr) && !t.Can(addr, c) {
		t.neighbors[addr].shown |= c
		t.Changed(addr, Readdressed)
	}
}

// AllCan reports whether no neighbour lacks a capability.
func (t *Table) AllCan(c Capability) bool {
	for _, n := range t.neighbors {
		if !n.can(c) {
			return false
		}
	}
	return true
}

// IsPhloem reports whether a neighbour runs Phloem, which alone announces UMP.
func (t *Table) IsPhloem(addr netip.Addr) bool { return t.Can(addr, UMP) }

// AnyPhloem reports whether some neighbour does.
func (t *Table) AnyPhloem() bool {
	for _, n := range t.neighbors {
		if n.can(UMP) {
			return true
		}
	}
	return false
}

// AllPhloem reports whether every neighbour does.
func (t *Table) AllPhloem() bool { return t.AllCan(UMP) }

package neighbor

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/wire"
)

// What a link uses unless all its routers announce their delays.
const (
	defaultPropagation = 500 * time.Millisecond
	defaultOverride    = 2500 * time.Millisecond
)

// DR is the link's designated router (RFC 7761, section 4.3.2). This router leaves that role
// to one that has taken it for want of hearing.
func (t *Table) DR() netip.Addr {
	var usurper netip.Addr
	dr := t.DRWithout(netip.Addr{})
	for addr, n := range t.neighbors {
		if dr == t.Addr && n.usurps() && usurper.Less(addr) {
			usurper = addr
		}
	}
	return cmp.Or(usurper, dr)
}

// DRWithout is who would win the election if one neighbour were not there.
func (t *Table) DRWithout(absent netip.Addr) netip.Addr {
	byPriority := !t.DraftUMP
	highest, dr, best := t.Addr, t.Addr, t.DRPriority
	for _, n := range t.neighbors {
		if n.addr == absent {
			continue
		}
		if highest.Less(n.addr) {
			highest = n.addr
		}
		if priority := n.hello.DRPriority; priority == nil {
			byPriority = false
		} else if cmp.Or(cmp.Compare(*priority, best), n.addr.Compare(dr)) > 0 {
			dr, best = n.addr, *priority
		}
	}
	if !byPriority {
		return highest
	}
	return dr
}

// Delays are the effective propagation delay and override interval (RFC 7761,
// section 4.3.3). Their sum is J/P_Override_Interval.
//
// Suppression_Enabled has no counterpart here. This router never sets the T
// bit, so no link that it is on can agree to switch suppression off.
func (t *Table) Delays() (propagation, override time.Duration) {
	propagation, override = t.Propagation, t.Override
	for _, n := range t.neighbors {
		delay := n.hello.PruneDelay
		if delay == nil {
			return defaultPropagation, defaultOverride
		}
		propagation, override = max(propagation, delay.Propagation), max(override, delay.Override)
	}
	return propagation, override
}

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

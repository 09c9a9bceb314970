package kernel

import (
	"net/netip"
	"slices"

	"github.com/cilium/ebpf"
)

// places hands out the usages in a family's larger flow cache. A nil one has none.
type places struct {
	array  *ebpf.Map
	states [1 << manyFlowsBits]placeState
	dirty  []uint32 // which are taken again, and hold old counts
}

type placeState uint8

const (
	unused placeState = iota
	taken
	used // and free again
)

// take returns a group's first place, if its usage is free. That is good after prepare.
func (p *places) take(group netip.Addr) (place uint32, ok bool) {
	if place = firstPlace(group); p == nil || p.states[place] == taken {
		return 0, false
	}
	if p.states[place] == used {
		p.dirty = append(p.dirty, place)
	}
	p.states[place] = taken
	return place, true
}

// prepare clears the flows of those places too, which are routed afresh.
func (p *places) prepare() error {
	if p == nil {
		return nil
	}
	keys := p.dirty
	p.dirty = nil
	return write(p.array, "cleared counters", keys, slices.Repeat(records{record(make([]byte, p.array.ValueSize()))}, len(keys)), nil)
}

func (p *places) close() error {
	if p == nil {
		return nil
	}
	return p.array.Close()
}

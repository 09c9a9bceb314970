package kernel

import (
	"fmt"
	"net/netip"
)

// writeFences stores, for each range that is a boundary or closed anywhere, the ports on which
// it or a wider range is. The longest match so has the whole answer.
func (f *Forwarder) writeFences() error {
	barred, closed := interfacesByRange{}, interfacesByRange{}
	for index, c := range f.links {
		barred.add(index, c.Boundaries)
		closed.add(index, c.Closed)
	}
	for _, ranges := range []interfacesByRange{barred, closed} {
		for groups := range ranges {
			fence := bpfFence{Barred: f.portSet(barred.covering(groups)...), Closed: f.portSet(closed.covering(groups)...)}
			if old, ok := f.fences[groups]; ok && old == fence {
				continue
			}
			if err := f.objects.Fences.Put(fenceKey(groups), &fence); err != nil {
				return fmt.Errorf("storing a boundary: %w", err)
			}
			f.fences[groups] = fence
		}
	}
	for groups := range f.fences {
		if barred[groups] != nil || closed[groups] != nil {
			continue
		}
		if err := f.objects.Fences.Delete(fenceKey(groups)); err != nil {
			return fmt.Errorf("deleting a boundary: %w", err)
		}
		delete(f.fences, groups)
	}
	return nil
}

type interfacesByRange map[netip.Prefix][]int

func (m interfacesByRange) add(index int, ranges []netip.Prefix) {
	for _, groups := range ranges {
		if groups.Addr().Is4() {
			m[groups.Masked()] = append(m[groups.Masked()], index)
		}
	}
}

// covering returns the interfaces of a range and of all wider ones.
func (m interfacesByRange) covering(groups netip.Prefix) (indexes []int) {
	for bits := range groups.Bits() + 1 {
		indexes = append(indexes, m[netip.PrefixFrom(groups.Addr(), bits).Masked()]...)
	}
	return indexes
}

func fenceKey(groups netip.Prefix) *bpfHomeKey {
	return &bpfHomeKey{Bits: uint32(groups.Bits()), Address: groups.Addr().As4()}
}

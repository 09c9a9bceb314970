package kernel

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
)

// writeFences stores, for each range that is a boundary anywhere, the ports that it or
// a wider range must not cross. The longest match so has the whole answer.
func (f *Forwarder) writeFences() error {
	barred := map[netip.Prefix][]int{}
	for index, c := range f.links {
		for _, groups := range c.Boundaries {
			if groups.Addr().Is4() {
				barred[groups.Masked()] = append(barred[groups.Masked()], index)
			}
		}
	}
	for groups := range barred {
		var indexes []int
		for bits := range groups.Bits() + 1 {
			indexes = append(indexes, barred[netip.PrefixFrom(groups.Addr(), bits).Masked()]...)
		}
		if err := f.objects.Fences.Put(fenceKey(groups), f.portSet(indexes...)); err != nil {
			return fmt.Errorf("storing a boundary: %w", err)
		}
	}
	for _, groups := range f.fences {
		if barred[groups] != nil {
			continue
		}
		if err := f.objects.Fences.Delete(fenceKey(groups)); err != nil {
			return fmt.Errorf("deleting a boundary: %w", err)
		}
	}
	f.fences = slices.Collect(maps.Keys(barred))
	return nil
}

func fenceKey(groups netip.Prefix) *bpfHomeKey {
	return &bpfHomeKey{Bits: uint32(groups.Bits()), Address: groups.Addr().As4()}
}

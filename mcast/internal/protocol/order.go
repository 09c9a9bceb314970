package protocol

import (
	"maps"
	"net/netip"
	"slices"
)

// InOrder keeps the order of a map from deciding the order of events.
func InOrder[T any](items map[netip.Addr]T) []T {
	ordered := make([]T, 0, len(items))
	for _, addr := range slices.SortedFunc(maps.Keys(items), netip.Addr.Compare) {
		ordered = append(ordered, items[addr])
	}
	return ordered
}

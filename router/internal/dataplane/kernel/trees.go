package kernel

import (
	"encoding/binary"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
)

// These are enum tree_flag in bpf/maps.h.
const (
	flagOneWay = 1 << iota
	flagBorder
	flagHeedsUMP
	flagNames
	flagUnicasts
	flagHasShared
	flagProtected
	flagOwnSource
)

const noSlot = uint32(maxPorts)

// treesPerCall bounds the memory of a batch.
const treesPerCall = 1024

// writeTrees stores some of those in f.trees.
func (f *Forwarder) writeTrees(ids []fib.TreeID) error {
	for some := range slices.Chunk(ids, treesPerCall) {
		values := make([]bpfTree, len(some))
		for i, id := range some {
			values[i] = *f.compile(f.trees[id])
		}
		if err := write(f.maps["trees"], "trees", treeKeys(some), values, nil); err != nil {
			return err
		}
	}
	return nil
}

func treeKeys(ids []fib.TreeID) []bpfIdKey {
	keys := make([]bpfIdKey, len(ids))
	for i, id := range ids {
		keys[i] = *idKey(uint32(id))
	}
	return keys
}

// compile settles all that does not depend on the packet.
func (f *Forwarder) compile(tree fib.Tree) *bpfTree {
	value := &bpfTree{Upstream: noSlot, NextHopMac: tree.NextHopMAC}
	if slot, ok := f.slots[tree.Upstream]; ok {
		value.Upstream = slot
	}
	if tree.OneWay {
		if value.Flags = flagOneWay; tree.OwnSource {
			value.Flags |= flagOwnSource
		}
		f.compilePaths(value, tree)
		return value
	}
	flag := func(bit uint16, set bool) {
		if set {
			value.Flags |= bit
		}
	}
	names := tree.UMP && tree.NextHop.Is4() && value.Upstream != noSlot
	if names {
		value.NextHop = binary.NativeEndian.Uint32(tree.NextHop.AsSlice())
	}
	flag(flagBorder, tree.Border)
	flag(flagHeedsUMP, tree.UMP)
	flag(flagNames, names)
	flag(flagHasShared, len(tree.Shared) > 0)
	flag(flagUnicasts, tree.NextHopMAC != [6]byte{})

	upstream, forwarder := f.portSet(tree.Upstream), f.portSet(tree.Forwarder...)
	shared, firstHop := f.portSet(tree.Shared...), f.portSet(tree.FirstHop...)
	for w := range value.Words {
		roles := &value.Words[w]
		roles.Forwarder = forwarder.Words[w] &^ upstream.Words[w]
		roles.Shared = shared.Words[w] &^ upstream.Words[w] &^ roles.Forwarder
		roles.FirstHop = firstHop.Words[w]
		if !names && !tree.Border { // then a packet from upstream fares the same if it goes upstream
			roles.FirstHop &^= upstream.Words[w]
		}
	}
	return value
}

// interfaces lists those that a tree names, with repeats.
func interfaces(tree fib.Tree) []int {
	return slices.Concat([]int{tree.Upstream}, tree.Forwarder, tree.Shared, tree.FirstHop)
}

func (f *Forwarder) countMentions(tree fib.Tree, sign int) {
	for _, index := range interfaces(tree) {
		if f.mentions[index] += sign; f.mentions[index] == 0 || index == 0 {
			delete(f.mentions, index)
		}
	}
}

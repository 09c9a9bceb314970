package kernel

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
)

func isProtected(tree *fib.Tree) bool { return tree != nil && tree.OneWay && tree.Timeout > 0 }

// applyChannels gives each protected tree a state, which only the program writes afterwards. Those
// that end go first, since the map has a bound.
func (f *Forwarder) applyChannels(changes []fib.TreeChange) error {
	var added, deleted []uint32
	for _, c := range changes {
		switch wanted := isProtected(c.Tree) && c.ID != 0; {
		case wanted && !f.channels[c.ID]:
			f.channels[c.ID], added = true, append(added, uint32(c.ID))
		case !wanted && f.channels[c.ID]:
			delete(f.channels, c.ID)
			deleted = append(deleted, uint32(c.ID))
		}
	}
	const what = "channels of fast reroute"
	m := f.maps["channels"]
	return errors.Join(write(m, what, nil, []bpfChannel{}, deleted), write(m, what, added, make([]bpfChannel, len(added)), nil))
}

// compilePaths leaves a tree no standby while the packets from upstream miss the program, which would take that for silence.
func (f *Forwarder) compilePaths(value *bpfTree, tree fib.Tree) {
	if !isProtected(&tree) {
		return
	}
	value.Flags |= flagProtected
	value.Paths, value.Timeout = [2]uint32{uint32(tree.Upstream), uint32(tree.Standby)}, uint64(tree.Timeout)
	if f.bypassed[tree.Upstream] {
		value.Paths[1] = 0
	}
}

// SetBypassed says on which links the daemon forwards packets that miss the program. It keeps the map.
func (f *Forwarder) SetBypassed(links map[int]bool) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	before := f.bypassed
	f.bypassed = links
	changed := slices.DeleteFunc(slices.Collect(maps.Keys(f.channels)), func(id fib.TreeID) bool {
		return before[f.trees[id].Upstream] == links[f.trees[id].Upstream]
	})
	if err := f.writeTrees(changed); err != nil {
		return fmt.Errorf("following the links that bypass the eBPF program: %w", err)
	}
	return nil
}

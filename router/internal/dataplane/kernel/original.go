package kernel

import (
	"encoding/binary"
	"errors"
	"time"
)

// maxLinkGroups is the most that the program is told of one link. With more the link counts as shared.
const maxLinkGroups = 1024

// Sharing is what bpf/original.h needs to know of a port. Its zero value rules out that originals are handed on from it or to it.
type Sharing struct {
	// Unshared says that nothing but the program takes its multicast frames, unless they are for one of Groups.
	Unshared bool
	Groups   [][6]byte
	// Unshaped says that it sends through a default qdisc or none, and Unqueued through none.
	Unshaped, Unqueued bool
}

// SetSharing takes that of the ports by index, as found after some time on the monotonic clock.
func (f *Forwarder) SetSharing(ports map[int]Sharing, lookedAt time.Duration) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	var unshared, unshaped, unqueued bpfPortSet
	groups := map[bpfLinkGroup]bool{}
	for index, s := range ports {
		slot, ok := f.slots[index]
		if !ok || slot >= slotsPerWord {
			continue
		}
		unshaped.put(slot, s.Unshaped)
		unqueued.put(slot, s.Unqueued)
		if s.Unshared && len(s.Groups) <= maxLinkGroups {
			unshared.put(slot, true)
			for _, mac := range s.Groups {
				groups[bpfLinkGroup{Ifindex: uint32(index), MacEnd: binary.NativeEndian.Uint32(mac[2:])}] = true
			}
		}
	}
	gained, lost := keysBeyond(groups, f.linkGroups), keysBeyond(f.linkGroups, groups)
	err := write(f.maps["link_groups"], "addresses of links", gained, make([]uint8, len(gained)), lost)
	if err != nil {
		unshared = bpfPortSet{}
	} else {
		f.linkGroups = groups
	}
	state := &f.flowCache
	if state.Unshared != unshared.Words[0] || len(gained)+len(lost) > 0 {
		state.Unshared = unshared.Words[0]
		err = errors.Join(err, f.forgetFlows())
	}
	state.Unshaped, state.Unqueued, state.LookedAt = unshaped.Words[0], unqueued.Words[0], uint64(lookedAt)
	return errors.Join(err, f.storeCacheState())
}

func keysBeyond(some, others map[bpfLinkGroup]bool) (keys []bpfLinkGroup) {
	for key := range some {
		if !others[key] {
			keys = append(keys, key)
		}
	}
	return keys
}

// forgetSharing is for a slot that has become free.
func (f *Forwarder) forgetSharing(slot uint32) {
	for _, set := range []*uint64{&f.flowCache.Unshared, &f.flowCache.Unshaped, &f.flowCache.Unqueued} {
		*set &^= 1 << slot
	}
}

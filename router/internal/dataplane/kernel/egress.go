package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/cilium/ebpf"
)

// DaemonDevice is DAEMON_DEVICE in bpf/egress.h. What a packet socket sends that is bound to it counts as no program's.
const DaemonDevice = 0x7fff5048

func (f *Forwarder) loadEgress() error {
	existing := maps.Clone(f.maps)
	delete(existing, ".rodata")
	program, copies, err := load(egressProgram, ipv4, f.capacity, existing)
	if err != nil {
		return fmt.Errorf("loading eBPF for the router's own packets: %w", err)
	}
	f.egress = program
	return closeMaps(copies)
}

// Egress returns the program that belongs on the egress of each port but the loopback.
func (f *Forwarder) Egress() *ebpf.Program { return f.egress }

func (f *Forwarder) setEgressIPv6(on bool) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.flowCache.ForwardsIpv6 = 0; on {
		f.flowCache.ForwardsIpv6 = 1
	}
	return f.forgetFlows()
}

// SetLocalJoins names, in order, the groups whose copies for a port are also Delivered. It keeps the slice.
func (f *Forwarder) SetLocalJoins(index int, groups []netip.Addr) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	before := f.localJoins[index]
	if slices.Equal(before, groups) {
		return nil
	}
	if f.localJoins[index] = groups; len(groups) == 0 {
		delete(f.localJoins, index)
	}
	f.flowCache.HasLocalJoins = uint32(len(f.localJoins))
	gained := joinKeys(index, groups, before)
	return errors.Join(write(f.maps["local_joins"], "joins", gained, make([]uint8, len(gained)), joinKeys(index, before, groups)), f.forgetFlows())
}

// joinKeys leaves out the groups that are among some others.
func joinKeys(index int, groups, others []netip.Addr) (keys []bpfJoin) {
	for _, group := range groups {
		if _, found := slices.BinarySearchFunc(others, group, netip.Addr.Compare); found {
			continue
		}
		key := bpfJoin{Ifindex: uint32(index)}
		for at, word := range slices.Collect(slices.Chunk(group.AsSlice(), wordLen)) {
			key.Group[at] = binary.NativeEndian.Uint32(word)
		}
		keys = append(keys, key)
	}
	return keys
}

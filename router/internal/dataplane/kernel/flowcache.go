package kernel

import (
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/cilium/ebpf"
)

// These belong with struct cache_state in bpf/maps.h.
const (
	deBruijn = 0x03f79d71b4cb0a89

	// largestCached stays below the size at which the kernel refuses to add an option.
	largestCached = 10_000

	// The program keeps flows in an array of 160 kB, and in one of 10 MB once that would
	// be crowded. IPv6's are of 290 kB and 19 MB.
	fewFlowsBits, manyFlowsBits = 12, 18
	crowded                     = 1 << fewFlowsBits / 4
)

func (f *Forwarder) setExit(slot uint32, port bpfPort) {
	if slot < slotsPerWord {
		exit := &f.flowCache.Exits[uint64(deBruijn)<<slot>>58]
		exit.Label, exit.Ifindex = port.Label, uint64(port.Ifindex)
		f.mtus[slot] = min(uint64(port.Mtu), largestCached)
	}
	floor := uint64(0)
	for i := range f.flowCache.Tiers {
		tier := &f.flowCache.Tiers[i]
		tier.Mtu, tier.Narrower = largestCached, 0
		for slot, mtu := range f.mtus {
			if mtu > floor {
				tier.Mtu = min(tier.Mtu, mtu)
			} else {
				tier.Narrower |= 1 << slot
			}
		}
		floor = tier.Mtu
	}
}

// forgetFlows makes the program read the tables again. It follows every change to them.
func (f *Forwarder) forgetFlows() error {
	for _, fam := range f.families {
		if len(fam.entries) > crowded && !fam.enlarged {
			fam.enlarged = true
			fam.enlarging.Go(func() { f.enlargeFlows(fam) })
		}
	}
	f.flowCache.Generation = rand.Uint64()
	if err := f.maps[".data"].Put(uint32(0), &f.flowCache); err != nil {
		return fmt.Errorf("having the eBPF program forget its flows: %w", err)
	}
	return nil
}

func (f *Forwarder) enlargeFlows(fam *family) {
	few := fam.maps["few_flows"]
	many, err := ebpf.NewMap(&ebpf.MapSpec{
		Name: "many_flows", Type: few.Type(), Flags: few.Flags(), KeySize: few.KeySize(), ValueSize: few.ValueSize(), MaxEntries: 1 << manyFlowsBits,
	})
	if err == nil {
		err = errors.Join(fam.maps["flows"].Put(uint32(0), many), many.Close())
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if fam.enlarged = err == nil; fam.enlarged { // or else it is only slower, until the next attempt
		f.flowCache.FlowShift[fam.number] = 64 - manyFlowsBits
		_ = f.forgetFlows() // the next change does the same, and reports a failure
	}
}

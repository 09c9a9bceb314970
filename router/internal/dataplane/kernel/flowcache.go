package kernel

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"

	"github.com/cilium/ebpf"
)

// These belong with struct cache_state in bpf/maps.h.
const (
	deBruijn, golden = 0x03f79d71b4cb0a89, 0x9e3779b97f4a7c15

	// largestCached stays below the size at which the kernel refuses to add an option.
	largestCached = 10_000

	// The program keeps flows in an array of 256 KiB, and in one of 16 MiB once that would
	// be crowded. IPv6's are twice as large.
	fewFlowsBits, manyFlowsBits = 12, 18
	crowded                     = 1 << fewFlowsBits / 4
)

// exitPosition is position_of in bpf/flowcache.h.
func exitPosition(slot uint32) uint64 { return uint64(deBruijn) << slot >> 58 }

func (f *Forwarder) setExit(slot uint32, port bpfPort) {
	if slot < slotsPerWord {
		exit := &f.flowCache.Exits[exitPosition(slot)]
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
		if fam.entries.len() > crowded && !fam.enlarged {
			fam.enlarged = true
			fam.enlarging.Go(func() { f.enlargeFlows(fam) })
		}
	}
	f.flowCache.Generation = rand.Uint64()
	return f.storeCacheState()
}

func (f *Forwarder) storeCacheState() error {
	if err := f.maps[".data"].Put(uint32(0), &f.flowCache); err != nil {
		return fmt.Errorf("updating the eBPF program's flow cache: %w", err)
	}
	return nil
}

// firstPlace is first_place in bpf/flowcache.h, for the larger array.
func firstPlace(group netip.Addr) uint32 {
	bytes := group.As16()
	last := binary.BigEndian.Uint32(bytes[len(bytes)-wordLen:])
	block := uint64(last >> manyFlowsBits)
	for at := 0; at < group.BitLen()/8-wordLen; at += wordLen {
		block = block*golden + uint64(binary.BigEndian.Uint32(bytes[at:]))
	}
	return (last + uint32(block*golden>>(64-manyFlowsBits))) % (1 << manyFlowsBits)
}

func (f *Forwarder) enlargeFlows(fam *family) {
	few := fam.maps["few_flows"]
	many, err := ebpf.NewMap(&ebpf.MapSpec{
		Name: "many_flows", Type: few.Type(), Flags: few.Flags(), KeySize: few.KeySize(), ValueSize: few.ValueSize(), MaxEntries: 1 << manyFlowsBits,
	})
	if err == nil {
		if err = fam.maps["flows"].Put(uint32(0), many); err != nil {
			_ = many.Close() // nothing was written to it
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if fam.enlarged = err == nil; fam.enlarged { // or else it is only slower, until the next attempt
		fam.places, f.flowCache.FlowMask[fam.number] = &places{array: many}, 1<<manyFlowsBits-1
		_ = f.forgetFlows() // the next change does the same, and reports a failure
	}
}

package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
)

// ScanBatch is how many entries' counters are read while a lock is held.
const ScanBatch = 128

// An EntryVolume is what an entry has accepted.
type EntryVolume struct {
	Key fib.Key
	status.Volume
}

// EachUsage lends to use, a batch at a time and with no lock held, the counters of all entries.
// It may miss or repeat one that changes meanwhile, and ends early after Close.
func (f *Forwarder) EachUsage(use func([]EntryVolume)) (err error) {
	arrays, batch := mappedArrays{}, make([]EntryVolume, 0, ScanBatch)
	defer func() { use(batch); err = errors.Join(err, arrays.unmap()) }()
	f.mu.RLock()
	defer f.mu.RUnlock()
	for _, fam := range f.families {
		for key, entry := range fam.entries.all() {
			if f.closed || !slices.Contains(f.families, fam) {
				break
			}
			volume, err := arrays.read(f.usages.locate(fam.places, entry.usage))
			if err != nil {
				return fmt.Errorf("reading the entries' counters: %w", err)
			}
			if batch = append(batch, EntryVolume{key, volume}); len(batch) == ScanBatch {
				f.mu.RUnlock()
				use(batch)
				batch = batch[:0]
				f.mu.RLock()
			}
		}
	}
	return nil
}

// mappedArrays reads usages in the kernel's own memory, with no copy and no system call for each.
type mappedArrays map[*ebpf.Map][]byte

func (m mappedArrays) read(array *ebpf.Map, place uint32) (v status.Volume, err error) {
	if array.Type() == ebpf.PerCPUArray { // which has only the first few, and cannot be mapped
		usage, err := readUsage(array, place)
		return status.Volume{Packets: usage.Packets, Bytes: usage.Bytes}, err
	}
	memory, ok := m[array]
	if !ok {
		if memory, err = unix.Mmap(array.FD(), 0, int(array.MaxEntries()*array.ValueSize()), unix.PROT_READ, unix.MAP_SHARED); err != nil {
			return v, err
		}
		m[array] = memory
	}
	usage := memory[place*array.ValueSize():] // struct usage, with which a place starts
	return status.Volume{Packets: binary.NativeEndian.Uint64(usage), Bytes: binary.NativeEndian.Uint64(usage[8:])}, nil
}

func (m mappedArrays) unmap() (err error) {
	for _, memory := range m {
		err = errors.Join(err, unix.Munmap(memory))
	}
	return err
}

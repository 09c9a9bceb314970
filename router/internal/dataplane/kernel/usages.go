package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/restart"
)

// These belong with bpf/usage.h.
const (
	fewUsages   = 2048
	pageBits    = 16
	inFlowCache = 1 << 31
)

// usages hands out the numbers under which the program counts for entries.
type usages struct {
	few, index *ebpf.Map
	growing    *errgroup.Group
	pages      []*ebpf.Map
	// next has never been used. Those in dirty are in use again, and hold old counts.
	next        uint32
	free, dirty []uint32
}

// acquire returns a number that is good after prepare. The longest unused comes first,
// since a packet may still hold one that has just been released.
func (u *usages) acquire(cache *places, group netip.Addr) (number uint32) {
	if place, ok := cache.take(group); ok {
		return inFlowCache | place
	}
	if len(u.free) == 0 {
		u.next++
		return u.next - 1
	}
	number, u.free = u.free[0], u.free[1:]
	u.dirty = append(u.dirty, number)
	return number
}

func (u *usages) release(cache *places, number uint32) {
	if number&inFlowCache != 0 {
		cache.states[number&^inFlowCache] = used
	} else {
		u.free = append(u.free, number)
	}
}

// prepare adds a page early if it can, so that it need not wait for the program to have it.
func (u *usages) prepare() error {
	const early = 1000
	room := func() uint32 { return max(fewUsages, uint32(len(u.pages))<<pageBits) }
	for u.next+early > room() {
		page, err := ebpf.NewMap(&ebpf.MapSpec{
			Name: "usage_page", Type: ebpf.Array, Flags: unix.BPF_F_MMAPABLE, KeySize: u.few.KeySize(), ValueSize: u.few.ValueSize(), MaxEntries: 1 << pageBits,
		})
		if err != nil {
			return fmt.Errorf("making room for the counters of %d entries: %w", u.next, err)
		}
		number, late := uint32(len(u.pages)), u.next > room()
		u.pages = append(u.pages, page)
		if !late {
			u.growing.Go(func() error { return u.index.Put(number, page) })
		} else if err := u.index.Put(number, page); err != nil {
			return fmt.Errorf("adding the counters of %d entries: %w", u.next, err)
		}
	}
	dirty := map[*ebpf.Map][]uint32{}
	for _, number := range u.dirty {
		array, place := u.locate(nil, number)
		dirty[array] = append(dirty[array], place)
	}
	u.dirty = nil
	for array, keys := range dirty {
		if err := clearUsages(array, keys); err != nil {
			return err
		}
	}
	return nil
}

// newUsages has room for so many values of an array.
func newUsages(array *ebpf.Map, count int) []bpfUsage {
	if array.Type() == ebpf.PerCPUArray {
		count *= ebpf.MustPossibleCPU()
	}
	return make([]bpfUsage, count)
}

func clearUsages(array *ebpf.Map, keys []uint32) error {
	return write(array, "cleared counters", keys, newUsages(array, len(keys)), nil)
}

func (u *usages) locate(cache *places, number uint32) (array *ebpf.Map, place uint32) {
	if number < fewUsages {
		return u.few, number
	} else if number&inFlowCache != 0 {
		return cache.array, number &^ inFlowCache
	}
	return u.pages[number>>pageBits], number % (1 << pageBits)
}

func (u *usages) close() (err error) {
	for _, page := range u.pages {
		err = errors.Join(err, page.Close())
	}
	return err
}

func readUsage(array *ebpf.Map, place uint32) (sum bpfUsage, err error) {
	if array.Type() != ebpf.PerCPUArray {
		value, err := array.LookupBytes(place)
		if err == nil {
			_, err = binary.Decode(value, binary.NativeEndian, &sum) // with which a place starts
		}
		return sum, err
	}
	all := newUsages(array, 1)
	err = array.Lookup(place, all)
	for _, u := range all {
		sum.Packets, sum.Bytes, sum.At = sum.Packets+u.Packets, sum.Bytes+u.Bytes, max(sum.At, u.At)
	}
	return sum, err
}

// Usage reads an entry's counters, which are zero if there is no such entry.
func (f *Forwarder) Usage(key fib.Key) (status.Usage, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	fam := f.familyOf(key.Group.Addr())
	if fam == nil {
		return status.Usage{}, nil
	}
	entry, ok := fam.entries.get(key)
	if !ok {
		return status.Usage{}, nil
	}
	usage, err := readUsage(f.usages.locate(fam.places, entry.usage))
	if err != nil {
		return status.Usage{}, fmt.Errorf("reading an entry's counters: %w", err)
	}
	now := restart.Now()
	counts := status.Usage{Packets: usage.Packets, Bytes: usage.Bytes, Unchanged: status.SecondsOf(time.Duration(ticksOf(now)-entry.changed) * tick)}
	if usage.At != 0 {
		counts.Idle = new(status.SecondsOf(now - time.Duration(usage.At)))
	}
	return counts, nil
}

// A Drop is the packets of one source that arrived on one interface and were dropped for one reason.
// For copies that a link refused, the interface is that link's, or zero.
type Drop struct {
	Source    netip.Addr
	Interface int
	// Event is a position in the result of Counts.
	Event   int
	Packets uint64
	Age     time.Duration
}

// Drops lists what the program remembers of a group.
func (f *Forwarder) Drops(group netip.Addr) ([]Drop, error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	fam := f.familyOf(group)
	if fam == nil {
		return nil, nil
	}
	size := fam.maps["drops"].MaxEntries()
	keys, values := make(records, size), make([]bpfDrop, size)
	n, err := fam.maps["drops"].BatchLookup(new(ebpf.MapBatchCursor), keys, values, nil)
	if err != nil && !errors.Is(err, ebpf.ErrKeyNotExist) { // which marks the end
		return nil, fmt.Errorf("reading the eBPF program's drops: %w", err)
	}
	now := restart.Now()
	var drops []Drop
	for i, key := range keys[:n] {
		r := read([]byte(key), 2, 2*wordLen) // struct drop_key
		if source := r.address(); r.address() == group {
			drops = append(drops, Drop{source, r.word(), r.word(), values[i].Packets, now - time.Duration(values[i].At)})
		}
	}
	return drops, nil
}

package kernel

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/cilium/ebpf"

	"github.com/phloem-router/phloem/router/internal/restart"
)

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
	size := f.maps["drops"].MaxEntries()
	keys, values := make([]bpfDropKey, size), make([]bpfDrop, size)
	n, err := f.maps["drops"].BatchLookup(new(ebpf.MapBatchCursor), keys, values, nil)
	if err != nil && !errors.Is(err, ebpf.ErrKeyNotExist) { // which marks the end
		return nil, fmt.Errorf("reading the eBPF program's drops: %w", err)
	}
	now := restart.Now()
	var drops []Drop
	for i, key := range keys[:n] {
		if netip.AddrFrom4(key.Group) == group {
			drops = append(drops, Drop{
				netip.AddrFrom4(key.Source), int(key.Ifindex), int(key.Event), values[i].Packets, now - time.Duration(values[i].At),
			})
		}
	}
	return drops, nil
}

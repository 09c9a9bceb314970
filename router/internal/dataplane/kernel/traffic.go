package kernel

import (
	"errors"
	"fmt"

	"github.com/phloem-router/phloem/internal/status"
)

// slotCounters are those that each processor keeps for the ports.
type slotCounters struct {
	counts   []bpfCounts
	uncached []bpfVolumes
}

func (f *Forwarder) readSlotCounters() (c slotCounters, err error) {
	if err := errors.Join(f.maps["counters"].Lookup(uint32(0), &c.counts), f.maps["sent_uncached"].Lookup(uint32(0), &c.uncached)); err != nil {
		return c, fmt.Errorf("reading the eBPF counters of the interfaces: %w", err)
	}
	return c, nil
}

func (v bpfVolume) volume() status.Volume { return status.Volume{Packets: v.Packets, Bytes: v.Bytes} }

func (c slotCounters) of(slot uint32) (sum status.LinkTraffic) {
	for cpu := range c.counts {
		sum.In.Add(c.counts[cpu].Received.Ports[slot].volume())
		sum.Out.Add(c.uncached[cpu].Ports[slot].volume())
		if slot < slotsPerWord {
			sum.Out.Add(c.counts[cpu].SentCached[exitPosition(slot)].volume())
		}
	}
	return sum
}

// resetTraffic comes before a slot gets a port. It leaves the counters alone, as the program is writing their neighbours.
func (f *Forwarder) resetTraffic(slot uint32) error {
	var sum status.LinkTraffic
	if _, used := f.earlier[slot]; used { // which nothing else changes
		counters, err := f.readSlotCounters()
		if err != nil {
			return err
		}
		sum = counters.of(slot)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.earlier[slot] = sum
	return nil
}

// Traffic counts that of each port, by interface index.
func (f *Forwarder) Traffic() (map[int]status.LinkTraffic, error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	counters, err := f.readSlotCounters()
	if err != nil {
		return nil, err
	}
	all := make(map[int]status.LinkTraffic, len(f.slots))
	for index, slot := range f.slots {
		now, earlier := counters.of(slot), f.earlier[slot]
		all[index] = status.LinkTraffic{In: now.In.Since(earlier.In), Out: now.Out.Since(earlier.Out)}
	}
	return all, nil
}

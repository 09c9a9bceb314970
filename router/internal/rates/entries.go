// Package rates turns successive readings of a router's counters into packets and bits a second. It holds
// state only for as long as its caller does, so it costs nothing while nobody looks.
package rates

import (
	"math"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
)

// Of is the rate of what was counted in some time, to a hundredth of a packet and to a bit.
func Of(v status.Volume, elapsed time.Duration) status.Rate {
	if elapsed <= 0 {
		return status.Rate{}
	}
	return rounded(status.Rate{Packets: float64(v.Packets) / elapsed.Seconds(), Bits: 8 * float64(v.Bytes) / elapsed.Seconds()})
}

func rounded(r status.Rate) status.Rate {
	return status.Rate{Packets: math.Round(100*r.Packets) / 100, Bits: math.Round(r.Bits)}
}

func sum(a, b status.Rate) status.Rate {
	return rounded(status.Rate{Packets: a.Packets + b.Packets, Bits: a.Bits + b.Bits})
}

// A groupKey and an entryKey are small, and have no pointer for the collector to follow.
type groupKey struct {
	address [16]byte
	bits    uint8
}

type entryKey struct {
	groupKey
	source [16]byte
}

func keyOf(group netip.Prefix) groupKey { return groupKey{group.Addr().As16(), uint8(group.Bits())} }

func (k groupKey) prefix() netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom16(k.address).Unmap(), int(k.bits))
}

type reading struct {
	status.Volume
	at time.Duration
}

// A Scan visits the counters of the forwarding entries that have had packets.
type Scan func(visit func(fib.Key, status.Volume)) error

// Entries remembers their last readings. Each has its own time, since a scan of many takes a while and has no order.
type Entries struct {
	// Now is the clock.
	Now func() time.Duration

	last map[entryKey]reading
	// began is when the last scan did.
	began time.Duration
}

// Read tells the rate of each entry that has had packets since the last call. The first call tells none.
func (e *Entries) Read(scan Scan, tell func(fib.Key, status.Rate)) error {
	const clockEvery = 64 // entries
	first, began := e.last == nil, e.Now()
	if first {
		e.last = map[entryKey]reading{}
	}
	now, seen := began, 0
	err := scan(func(key fib.Key, volume status.Volume) {
		if seen++; seen%clockEvery == 0 {
			now = e.Now()
		}
		short := entryKey{keyOf(key.Group), key.Source.As16()}
		before, known := e.last[short]
		if known && before.at >= began { // the scan has repeated it
			return
		} else if !known {
			before.at = now - (began - e.began)
		}
		e.last[short] = reading{volume, now}
		if gained := volume.Since(before.Volume); !first && gained.Packets > 0 {
			tell(key, Of(gained, now-before.at))
		}
	})
	// One that a single scan has missed is kept, or all that it has ever counted would seem new.
	for key, old := range e.last {
		if old.at < e.began {
			delete(e.last, key)
		}
	}
	e.began = began
	return err
}

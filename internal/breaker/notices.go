package breaker

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
)

// In each NoticeInterval, an event has one notice for each flow from a neighbour,
// and at most NoticesPerInterface on an interface.
const (
	NoticeInterval      = 100 * time.Millisecond
	NoticesPerInterface = 128
)

// A subject is what a rate limit applies to. That of a whole interface has no addresses.
type subject struct {
	from          neighbor
	source, group netip.Addr
	event         fib.Event
}

// An allowance counts the notices of an interval.
type allowance struct {
	end  time.Duration
	used int
}

func (a *allowance) isSpent(now time.Duration, limit int) bool { return now < a.end && a.used >= limit }

func (a *allowance) spend(now time.Duration) {
	if now >= a.end {
		*a = allowance{end: now + NoticeInterval}
	}
	a.used++
}

func (b *Breaker) notify(now time.Duration, f *Frame, event fib.Event, first neighbor) {
	index := int32(f.Interface)
	all := b.limits.At(subject{from: neighbor{index: index}, event: event})
	if all.isSpent(now, NoticesPerInterface) {
		return
	}
	source, group := fib.Addresses(f.Packet)
	flow := b.limits.At(subject{neighbor{index, f.MAC}, source, group, event})
	if flow.isSpent(now, 1) {
		return
	}
	all.spend(now)
	flow.spend(now)
	if event == fib.Hello {
		group = netip.Addr{}
	}
	b.Notify(fib.Upcall{
		Interface: f.Interface, Source: source, Group: group,
		Event: event, MAC: f.MAC, First: int(first.index), FirstMAC: first.mac,
	})
}

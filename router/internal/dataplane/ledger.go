package dataplane

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/recent"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/datagram"
	"github.com/phloem-router/phloem/router/internal/dataplane/kernel"
)

// A ledger is what the userspace forwarder counts by entry and by flow.
type ledger struct {
	usages map[fib.Key]*usage
	drops  recent.Log[fate, losses]
}

// A usage has its times by the relay's clock. At is zero until the entry takes a packet that it does not divert.
type usage struct {
	packets, bytes uint64
	at, changed    time.Duration
}

type fate struct {
	source, group netip.Addr
	index         int
	event         event
}

type losses struct {
	packets uint64
	at      time.Time
}

// charge counts each datagram of a bundle with its own headers.
func (u *usage) charge(a arrival) {
	const udpHeader = 8
	count, headers := a.datagrams(), int(a.packet[0]&0xf)*4+udpHeader
	u.packets += uint64(count)
	u.bytes += uint64(len(datagram.Trim(a.packet)) + (count-1)*headers)
}

func (l *ledger) usageOf(key fib.Key) *usage {
	u := l.usages[key]
	if u == nil {
		u = &usage{}
		l.usages[key] = u
	}
	return u
}

func (l *ledger) noteDrop(a arrival, e event) {
	source, group := datagram.Addresses(a.packet)
	lost := l.drops.At(fate{source, group, a.index, e})
	lost.packets, lost.at = lost.packets+uint64(a.datagrams()), time.Now()
}

func (p *userspacePlane) Usage(key fib.Key) (status.Usage, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	u, now := p.ledger.usages[key], time.Since(p.began)
	if u == nil {
		return status.Usage{}, nil
	}
	counts := status.Usage{Packets: u.packets, Bytes: u.bytes, Unchanged: status.SecondsOf(now - u.changed)}
	if u.at != 0 {
		counts.Idle = new(status.SecondsOf(now - u.at))
	}
	return counts, nil
}

func (p *userspacePlane) Drops(group netip.Addr) (drops []Drop, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for f, lost := range p.ledger.drops.All() {
		if f.group == group {
			drops = append(drops, describeDrop(kernel.Drop{
				Source: f.source, Interface: f.index, Event: int(f.event), Packets: lost.packets, Age: time.Since(lost.at),
			}))
		}
	}
	return drops, nil
}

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
	usages map[fib.Key]*status.Usage
	drops  recent.Log[fate, losses]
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
func (l *ledger) charge(key fib.Key, a arrival) {
	const udpHeader = 8
	usage := l.usages[key]
	if usage == nil {
		usage = &status.Usage{}
		l.usages[key] = usage
	}
	count, headers := a.datagrams(), int(a.packet[0]&0xf)*4+udpHeader
	usage.Packets += uint64(count)
	usage.Bytes += uint64(len(datagram.Trim(a.packet)) + (count-1)*headers)
}

func (l *ledger) noteDrop(a arrival, e event) {
	source, group := datagram.Addresses(a.packet)
	lost := l.drops.At(fate{source, group, a.index, e})
	lost.packets, lost.at = lost.packets+uint64(a.datagrams()), time.Now()
}

func (p *userspacePlane) Usage(key fib.Key) (status.Usage, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if usage := p.ledger.usages[key]; usage != nil {
		return *usage, nil
	}
	return status.Usage{}, nil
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

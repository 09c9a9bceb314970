package dataplane

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/datagram"
	"github.com/phloem-router/phloem/router/internal/dataplane/kernel"
)

// usages is what the userspace forwarder counts by entry.
type usages map[fib.Key]*usage

// A usage has its times by the relay's clock. At is zero until the entry takes a packet that it does not divert.
type usage struct {
	packets, bytes uint64
	at, changed    time.Duration
}

// A dropKey has no addresses if the packets were lost unread.
type dropKey struct {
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

func (all usages) of(key fib.Key) *usage {
	u := all[key]
	if u == nil {
		u = &usage{}
		all[key] = u
	}
	return u
}

func (r *relay) note(f dropKey, packets int) {
	lost := r.drops.At(f)
	lost.packets, lost.at = lost.packets+uint64(packets), time.Now()
}

func (r *relay) noteLoss(packet []byte, packets, index int, e event) {
	source, group := datagram.Addresses(packet)
	r.note(dropKey{source, group, index, e}, packets)
}

func (r *relay) drop(a arrival, reason event) {
	r.counters.add(reason, a.datagrams())
	r.noteLoss(a.packet, a.datagrams(), a.index, reason)
}

// countCopy takes what became of one. The sender notes those that a link refuses.
func (r *relay) countCopy(packet []byte, outcome event) {
	if r.counters.add(outcome, 1); outcome == tooBig || outcome == noRoomForOption {
		r.noteLoss(packet, 1, r.arrivedOn, outcome)
	}
}

// countOverflow counts what a socket has lost since it was last asked.
func (r *relay) countOverflow(in *intake) error {
	lost, err := in.readStats()
	if r.counters.add(overflow, lost); lost > 0 {
		r.note(dropKey{event: overflow}, lost)
	}
	return err
}

func (p *userspacePlane) Usage(key fib.Key) (status.Usage, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	u, now := p.usages[key], time.Since(p.began)
	if u == nil {
		return status.Usage{}, nil
	}
	counts := status.Usage{Packets: u.packets, Bytes: u.bytes, Unchanged: status.SecondsOf(now - u.changed)}
	if u.at != 0 {
		counts.Idle = new(status.SecondsOf(now - u.at))
	}
	return counts, nil
}

func (r *relay) Drops(group netip.Addr) (drops []Drop, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	err = r.countOverflows()
	for f, lost := range r.drops.All() {
		if f.group == group || !f.group.IsValid() {
			d := describeDrop(kernel.Drop{Source: f.source, Interface: f.index, Event: int(f.event), Packets: lost.packets, Age: time.Since(lost.at)})
			d.AnyGroup = !f.group.IsValid()
			drops = append(drops, d)
		}
	}
	return drops, err
}

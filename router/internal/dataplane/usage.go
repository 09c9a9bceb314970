package dataplane

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/kernel"
)

// usages is what the userspace forwarder counts by entry.
type usages map[fib.Key]*usage

// A usage has its times by the relay's clock. At is zero until the entry takes a packet that it does not divert.
type usage struct {
	status.Volume
	at, changed time.Duration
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

func (all usages) of(key fib.Key) *usage {
	u := all[key]
	if u == nil {
		u = &usage{}
		all[key] = u
	}
	return u
}

// chargedUsage spares the packets of one flow a lookup each.
func (p *userspacePlane) chargedUsage(key fib.Key) *usage {
	if p.charged.usage == nil || p.charged.key != key {
		p.charged.key, p.charged.usage = key, p.usages.of(key)
	}
	return p.charged.usage
}

func (r *relay) note(f dropKey, packets int) {
	lost := r.drops.At(f)
	lost.packets, lost.at = lost.packets+uint64(packets), time.Now()
}

func (r *relay) noteLoss(packet []byte, packets, index int, e event) {
	source, group := fib.Addresses(packet)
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
	counts := status.Usage{Packets: u.Packets, Bytes: u.Bytes, Unchanged: status.SecondsOf(now - u.changed)}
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

// matches is the userspace forwarder's count for the rules of boundaries.
type matches struct {
	boundaries map[int]boundary
	// pending holds those of the packet in hand, which may yet turn out not to count.
	pending []match
}

type boundary struct {
	rules   fib.Rules
	packets map[fib.Rule]uint64
}

type match struct{ index, rule int }

// follow keeps the counts of the rules that stay.
func (m *matches) follow(changes []fib.NetworkChange) {
	for _, c := range changes {
		b := boundary{c.Rules.With(c.Boundaries), map[fib.Rule]uint64{}}
		for _, rule := range b.rules {
			b.packets[rule] = m.boundaries[c.Interface].packets[rule]
		}
		if m.boundaries[c.Interface] = b; len(b.rules) == 0 {
			delete(m.boundaries, c.Interface)
		}
	}
}

func (m *matches) note(index, rule int) { m.pending = append(m.pending, match{index, rule}) }

// keepOnly is for a packet of which no copy was due.
func (m *matches) keepOnly(in int) {
	m.pending = slices.DeleteFunc(m.pending, func(met match) bool { return met.index != in })
}

// chargeMatches counts a packet for the rules that it has met. One that was let in may have lost copies to them.
func (p *userspacePlane) chargeMatches(a arrival, letIn bool) {
	lostOn := 0
	for _, match := range p.matches.pending {
		if _, isPort := p.ports[match.index]; isPort {
			b := p.matches.boundaries[match.index]
			rule := b.rules[match.rule]
			if b.packets[rule] += uint64(a.datagrams()); letIn && !rule.Allow && lostOn == 0 {
				lostOn = match.index
			}
		}
	}
	if lostOn != 0 {
		p.counters.add(denied, a.datagrams())
		p.noteLoss(a.packet, a.datagrams(), lostOn, denied)
	}
}

func (p *userspacePlane) Matches(index int) (map[fib.Rule]uint64, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return maps.Clone(p.matches.boundaries[index].packets), nil
}

func (p *ebpfPlane) Matches(index int) (map[fib.Rule]uint64, error) {
	counts, err := p.fast.Matches(index)
	b := p.backup.Load()
	if err != nil || b == nil {
		return counts, err
	}
	extra, err := b.Matches(index)
	for rule, packets := range extra {
		counts[rule] += packets
	}
	return counts, err
}

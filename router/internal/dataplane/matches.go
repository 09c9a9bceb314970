package dataplane

import (
	"maps"

	"github.com/phloem-router/phloem/mcast/fib"
)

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

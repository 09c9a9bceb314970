package kernel

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
)

// These belong with struct ruling in bpf/maps.h.
const (
	tableBits = 64

	denies, decides, verdictBits = 1, 2, 2
)

// noSources is the table of a group whose rules name no source. It is empty.
var noSources = [2]uint32{math.MaxUint32}

// A boundary is what the maps hold of one interface's rules.
type boundary struct {
	rules    fib.Rules
	counters map[fib.Rule]uint32
	rulings  map[bpfRuleKey]bpfRuling
	slot     uint32 // for which the rulings are
}

// openRules stores the entries that match every key.
func (f *Forwarder) openRules() error {
	return errors.Join(f.maps["rules"].Put(&bpfRuleKey{}, &bpfRuling{Sources: noSources}), f.maps["rule_counts"].Put(&bpfIdKey{}, uint64(0)))
}

// writeRules follows a change of an interface's rules or slot. A rule that stays keeps its counter.
func (f *Forwarder) writeRules(index int) error {
	old, c := f.boundaries[index], f.links[index]
	slot, isPort := f.slots[index]
	b := boundary{rules: c.Rules.With(c.Boundaries), counters: map[fib.Rule]uint32{}, slot: slot}
	if slices.Equal(b.rules, old.rules) && (len(b.rules) == 0 || isPort == (old.rulings != nil)) {
		return nil
	}
	for _, rule := range b.rules {
		if b.counters[rule] = cmp.Or(b.counters[rule], old.counters[rule]); b.counters[rule] == 0 {
			f.lastCounter++
			b.counters[rule] = f.lastCounter
			if err := f.maps["rule_counts"].Put(idKey(f.lastCounter), uint64(0)); err != nil {
				return fmt.Errorf("storing a boundary's counter: %w", err)
			}
		}
	}
	if old.rulings != nil {
		f.setBounded(old.slot, nil)
	}
	if isPort {
		b.rulings = map[bpfRuleKey]bpfRuling{}
		b.compile(slot*2, fib.In)
		b.compile(slot*2+1, fib.Out)
		f.setBounded(slot, b.rules)
	}
	if f.boundaries[index] = b; len(b.rules) == 0 {
		delete(f.boundaries, index)
	}
	err := errors.Join(f.replaceRulings(old.rulings, b.rulings), f.forgetFlows())
	for rule, counter := range old.counters {
		if b.counters[rule] == 0 {
			err = errors.Join(err, f.maps["rule_counts"].Delete(idKey(counter)))
		}
	}
	if err != nil {
		return fmt.Errorf("storing a boundary: %w", err)
	}
	return nil
}

func (f *Forwarder) setBounded(slot uint32, rules fib.Rules) {
	for i, d := range []fib.Direction{fib.In, fib.Out} {
		word, bit := &f.flowCache.Bounded[i].Words[slot/slotsPerWord], uint64(1)<<(slot%slotsPerWord)
		if *word &^= bit; slices.ContainsFunc(rules, func(r fib.Rule) bool { return r.Faces(d) }) {
			*word |= bit
		}
	}
}

// replaceRulings goes in an order in which each packet meets the old rules or the new: it stores
// sources before groups and long prefixes before short ones, and deletes the other way round.
func (f *Forwarder) replaceRulings(old, wanted map[bpfRuleKey]bpfRuling) error {
	order := func(a, b bpfRuleKey) int {
		return cmp.Or(cmp.Compare(b.Table[0], a.Table[0]), cmp.Compare(b.Bits, a.Bits))
	}
	for _, key := range slices.SortedFunc(maps.Keys(wanted), order) {
		if ruling := wanted[key]; ruling != old[key] {
			if err := f.maps["rules"].Put(&key, &ruling); err != nil {
				return err
			}
		}
	}
	for _, key := range slices.Backward(slices.SortedFunc(maps.Keys(old), order)) {
		if _, stays := wanted[key]; !stays {
			if err := f.maps["rules"].Delete(&key); err != nil {
				return err
			}
		}
	}
	return nil
}

// compile adds a table of the rules' ranges of groups, and one of sources for each range that needs it.
func (b *boundary) compile(side uint32, d fib.Direction) {
	byGroup := positions{}
	for at, r := range b.rules {
		if r.Faces(d) {
			byGroup.add(r.Group, at)
		}
	}
	for groups := range byGroup {
		bySource, fallback := positions{}, uint32(decides)
		for _, at := range byGroup.covering(groups) {
			if b.rules[at].Source.Bits() <= 0 {
				fallback = b.verdict(at)
				break
			}
			bySource.add(b.rules[at].Source, at)
		}
		ruling := bpfRuling{Sources: noSources, Verdict: fallback}
		if len(bySource) > 0 {
			// A packet that finds the table gone, in mid-change, is denied.
			ruling = bpfRuling{Sources: [2]uint32{side | uint32(groups.Bits()+1)<<16, binary.BigEndian.Uint32(groups.Addr().AsSlice())}, Verdict: decides | denies}
			b.rulings[bpfRuleKey{Bits: tableBits, Table: ruling.Sources}] = bpfRuling{Verdict: fallback}
		}
		for sources := range bySource {
			b.rulings[ruleKey(ruling.Sources, sources)] = bpfRuling{Verdict: b.verdict(bySource.covering(sources)[0])}
		}
		b.rulings[ruleKey([2]uint32{side}, groups)] = ruling
	}
}

func (b *boundary) verdict(at int) uint32 {
	verdict := b.counters[b.rules[at]]<<verdictBits | decides
	if !b.rules[at].Allow {
		verdict |= denies
	}
	return verdict
}

func ruleKey(table [2]uint32, p netip.Prefix) bpfRuleKey {
	return bpfRuleKey{Bits: tableBits + uint32(p.Bits()), Table: table, Address: p.Addr().As4()}
}

// positions lists the rules that have each prefix.
type positions map[netip.Prefix][]int

func (m positions) add(p netip.Prefix, at int) {
	if p = p.Masked(); p.Addr().Is4() {
		m[p] = append(m[p], at)
	}
}

// covering returns, in order, the rules of a prefix and of all wider ones.
func (m positions) covering(p netip.Prefix) (all []int) {
	for bits := range p.Bits() + 1 {
		all = append(all, m[netip.PrefixFrom(p.Addr(), bits).Masked()]...)
	}
	slices.Sort(all)
	return all
}

// Matches reads the counter of each rule of an interface.
func (f *Forwarder) Matches(index int) (map[fib.Rule]uint64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	matches := map[fib.Rule]uint64{}
	for rule, counter := range f.boundaries[index].counters {
		var packets uint64
		if err := f.maps["rule_counts"].Lookup(idKey(counter), &packets); err != nil {
			return nil, fmt.Errorf("reading a boundary's counter: %w", err)
		}
		matches[rule] = packets
	}
	return matches, nil
}

package kernel

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
)

// These belong with struct ruling in bpf/maps.h.
const denies, decides, verdictBits = 1, 2, 2

// A ruleTable is one of groups, or with groups set that of those groups' sources.
type ruleTable struct {
	side   uint32 // twice the slot, and one more for what goes out
	groups netip.Prefix
}

// noSources is the table of a group whose rules name no source. It is empty.
var noSources = ruleTable{side: math.MaxUint16}

func (t ruleTable) record(like netip.Addr) record {
	return word(int(t.side)|(t.groups.Bits()+1)<<16) + address(cmp.Or(t.groups.Addr(), unspecified(like)))
}

type ruleKey struct {
	table  ruleTable
	prefix netip.Prefix
}

func (k ruleKey) record() record {
	a := k.prefix.Addr()
	return word(wordBits+a.BitLen()+k.prefix.Bits()) + k.table.record(a) + address(a)
}

type ruling struct {
	sources ruleTable
	verdict uint32
}

func (r ruling) record(like netip.Addr) record { return r.sources.record(like) + word(int(r.verdict)) }

// A boundary is what the maps hold of one interface's rules.
type boundary struct {
	rules    fib.Rules
	counters map[fib.Rule]uint32
	rulings  map[ruleKey]ruling
	slot     uint32 // for which the rulings are
}

// fillRules gives a new program the entries that match every key, and the rulings of its family.
func (f *Forwarder) fillRules(fam *family) error {
	rules, like := fam.maps["rules"], [...]netip.Addr{ipv4: netip.IPv4Unspecified(), ipv6: netip.IPv6Unspecified()}[fam.number]
	err := errors.Join(rules.Put(make([]byte, rules.KeySize()), ruling{sources: noSources}.record(like)), f.maps["rule_counts"].Put(&bpfIdKey{}, uint64(0)))
	for _, b := range f.boundaries {
		err = errors.Join(err, f.replaceRulings(fam, nil, b.rulings))
	}
	return err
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
		b.rulings = map[ruleKey]ruling{}
		b.compile(slot*2, fib.In)
		b.compile(slot*2+1, fib.Out)
		f.setBounded(slot, b.rules)
	}
	if f.boundaries[index] = b; len(b.rules) == 0 {
		delete(f.boundaries, index)
	}
	var err error
	for _, fam := range f.families {
		err = errors.Join(err, f.replaceRulings(fam, old.rulings, b.rulings))
	}
	err = errors.Join(err, f.forgetFlows())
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
		f.flowCache.Bounded[i].put(slot, slices.ContainsFunc(rules, func(r fib.Rule) bool { return r.Faces(d) }))
	}
}

// replaceRulings goes in an order in which each packet meets the old rules or the new: it stores
// sources before groups and long prefixes before short ones, and deletes the other way round.
func (f *Forwarder) replaceRulings(fam *family, old, wanted map[ruleKey]ruling) error {
	inOrder := func(rulings map[ruleKey]ruling) []ruleKey {
		keys := slices.SortedFunc(maps.Keys(rulings), func(a, b ruleKey) int {
			return cmp.Or(cmp.Compare(b.table.groups.Bits(), a.table.groups.Bits()), cmp.Compare(b.prefix.Bits(), a.prefix.Bits()))
		})
		return slices.DeleteFunc(keys, func(key ruleKey) bool { return f.familyOf(key.prefix.Addr()) != fam })
	}
	for _, key := range inOrder(wanted) {
		if r := wanted[key]; r != old[key] {
			if err := fam.maps["rules"].Put(key.record(), r.record(key.prefix.Addr())); err != nil {
				return err
			}
		}
	}
	for _, key := range slices.Backward(inOrder(old)) {
		if _, stays := wanted[key]; !stays {
			if err := fam.maps["rules"].Delete(key.record()); err != nil {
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
		r := ruling{noSources, fallback}
		if len(bySource) > 0 {
			// A packet that finds the table gone, in mid-change, is denied.
			r = ruling{ruleTable{side, groups}, decides | denies}
			b.rulings[ruleKey{r.sources, netip.PrefixFrom(groups.Addr(), 0).Masked()}] = ruling{verdict: fallback}
		}
		for sources := range bySource {
			b.rulings[ruleKey{r.sources, sources}] = ruling{verdict: b.verdict(bySource.covering(sources)[0])}
		}
		b.rulings[ruleKey{ruleTable{side: side}, groups}] = r
	}
}

func (b *boundary) verdict(at int) uint32 {
	verdict := b.counters[b.rules[at]]<<verdictBits | decides
	if !b.rules[at].Allow {
		verdict |= denies
	}
	return verdict
}

// positions lists the rules that have each prefix.
type positions map[netip.Prefix][]int

func (m positions) add(p netip.Prefix, at int) {
	if p = p.Masked(); p.IsValid() {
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

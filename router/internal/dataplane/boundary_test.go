package dataplane

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/mcast/fib"
)

// A ruleLog is a trial's prediction of the rules' counters, by interface.
type ruleLog struct {
	rules   map[int]fib.Rules
	packets map[int]map[fib.Rule]uint64
	// met holds the interfaces and rules of the latest packet, and kinds the forms of rule that have matched.
	met   [][2]int
	kinds map[string]bool
}

func (l *ruleLog) start(table *fib.Table) {
	l.rules, l.packets, l.kinds = map[int]fib.Rules{}, map[int]map[fib.Rule]uint64{}, map[string]bool{}
	table.Matched = func(index, rule int) { l.met = append(l.met, [2]int{index, rule}) }
}

func (l *ruleLog) follow(c fib.NetworkChange) {
	old := l.packets[c.Interface]
	l.rules[c.Interface], l.packets[c.Interface] = c.Rules.With(c.Boundaries), map[fib.Rule]uint64{}
	for _, rule := range l.rules[c.Interface] {
		l.packets[c.Interface][rule] = old[rule]
	}
}

// rules often keeps some that the interface has, in another order.
func (r *trial) rules(index int) (list fib.Rules) {
	if r.oneIn(2) {
		return nil
	}
	list = slices.DeleteFunc(slices.Clone(r.boundary.rules[index]), func(fib.Rule) bool { return r.oneIn(2) })
	for range r.IntN(6) {
		r.chooseFamily()
		rule := fib.Rule{Allow: r.oneIn(2), Direction: pick(r, fib.In, fib.Out, fib.Both), Group: prefix(r.group(), pick(r, 8, 8, 9, 17, 32))}
		if !r.oneIn(3) {
			rule.Source = prefix(r.source(), pick(r, 0, 24, 25, 31, 32))
		}
		list = append(list, rule)
	}
	r.Shuffle(len(list), func(i, j int) { list[i], list[j] = list[j], list[i] })
	return list
}

func (r *trial) predictMatches(v fib.Verdict) {
	lost := false
	for _, met := range r.boundary.met {
		if rule := r.boundary.rules[met[0]][met[1]]; r.ports[met[0]].Index != 0 {
			r.boundary.packets[met[0]][rule]++
			r.boundary.kinds[fmt.Sprint(rule.Allow, rule.Direction, rule.Source.IsValid())] = true
			lost = lost || !rule.Allow && v.Drop != fib.Boundary
		}
	}
	if lost {
		r.counts["denied"]++
	}
}

func (r *trial) expectMatches() {
	for index, want := range r.boundary.packets {
		if got, err := r.plane.Matches(index); err != nil || !maps.Equal(got, want) {
			r.t.Fatalf("the rules %v have counted\n%v, want\n%v: %v", r.boundary.rules[index], got, want, err)
		}
	}
}

func TestRulesApplyToThePacketInARegisterAndCountItOnce(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	r, s := newRP(t, newVeth(t, 1500)), sized(0)
	source := netip.PrefixFrom(s.source, 32)
	allow := fib.Rule{Allow: true, Direction: fib.In, Source: source, Group: s.key().Group}
	deny := fib.Rule{Direction: fib.Out, Source: source, Group: s.key().Group}
	r.apply(fib.Changes{Networks: []fib.NetworkChange{{Interface: r.in.Index, Rules: fib.Rules{allow, deny}}}})
	r.expectOpened(register(1, s.packet()), s, r.out)

	refuse := fib.Rule{Direction: fib.In, Source: source, Group: s.key().Group}
	r.apply(fib.Changes{Networks: []fib.NetworkChange{{Interface: r.in.Index, Rules: fib.Rules{refuse, allow, deny}}}})
	r.expectOpened(register(1, s.packet()), s) // and the engine counts it
	if got, err := r.plane.Matches(r.in.Index); err != nil || !maps.Equal(got, map[fib.Rule]uint64{refuse: 0, allow: 1, deny: 1}) {
		t.Errorf("the rules have counted %v: %v", got, err)
	}
}

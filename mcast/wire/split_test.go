package wire_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/phloem-router/phloem/mcast/wire"
)

// The sizes of an IPv4 Join/Prune's parts.
const headerSize, setSize, entrySize = 14, 12, 8

func nthGroup(n int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{239, 0, byte(n >> 8), byte(n)}), 32)
}

func joinPrune(groups ...wire.GroupSet) *wire.JoinPrune {
	return &wire.JoinPrune{Upstream: ip("10.0.0.2"), HoldTime: time.Minute, Groups: groups}
}

// joins has one (*,G) Join for each of n groups.
func joins(n int) *wire.JoinPrune {
	m := joinPrune()
	for i := range n {
		m.Groups = append(m.Groups, wire.GroupSet{Group: nthGroup(i), Bidir: true, Joins: []wire.Source{starG("10.255.0.9")}})
	}
	return m
}

func TestSplitFillsEachMessage(t *testing.T) {
	for _, c := range []struct {
		groups, size int
		want         []int
	}{
		{0, 1480, nil},
		{73, 1474, []int{73}},
		{73, 1473, []int{72, 1}},
		{200, 1480, []int{73, 73, 54}},
		{600, 9480, []int{255, 255, 90}},
		{2, 0, []int{1, 1}},
	} {
		var got []int
		for _, m := range joins(c.groups).Split(c.size) {
			got = append(got, len(m.Groups))
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%d groups in %d bytes: messages hold %v, want %v", c.groups, c.size, got, c.want)
		}
	}
}

func TestSplitKeepsPrunesWithTheirSharedTreeJoin(t *testing.T) {
	type list = []wire.Source
	set := func(n int, joins, prunes list) wire.GroupSet {
		return wire.GroupSet{Group: nthGroup(n), Joins: joins, Prunes: prunes}
	}
	star := list{starG("10.255.0.9")}
	a, b, c, d := sgRPT("10.1.0.1"), sgRPT("10.1.0.2"), sgRPT("10.1.0.10"), sgRPT("10.2.0.1")
	for _, c := range []struct {
		title string
		whole *wire.JoinPrune
		want  []*wire.JoinPrune
	}{
		{"they move to the next message together",
			joinPrune(set(1, star, nil), set(2, star, list{a, b})),
			[]*wire.JoinPrune{joinPrune(set(1, star, nil)), joinPrune(set(2, star, list{a, b}))}},
		{"the highest is left out, and an (S,G) Prune is not",
			joinPrune(set(1, star, list{d, sg("10.9.0.1"), c, a, b})),
			[]*wire.JoinPrune{joinPrune(set(1, star, list{a, b, c})), joinPrune(set(1, nil, list{sg("10.9.0.1")}))}},
		{"without the Join they may part",
			joinPrune(set(1, star, nil), set(2, nil, list{d, c, b})),
			[]*wire.JoinPrune{joinPrune(set(1, star, nil), set(2, nil, list{d})), joinPrune(set(2, nil, list{c, b}))}},
	} {
		if d := diff(c.want, c.whole.Split(headerSize+setSize+4*entrySize)); d != "" {
			t.Errorf("%s (-want +got):\n%s", c.title, d)
		}
	}
}

// An entry is one source of one list of one group.
type entry struct {
	group  netip.Prefix
	bidir  bool
	join   bool
	source wire.Source
}

func countEntries(counts map[entry]int, g wire.GroupSet, step int) {
	for _, s := range g.Joins {
		counts[entry{g.Group, g.Bidir, true, s}] += step
	}
	for _, s := range g.Prunes {
		counts[entry{g.Group, g.Bidir, false, s}] += step
	}
}

// tiedPrunes are the (S,G,rpt) Prunes of a set that has a (*,G) Join, lowest first.
func tiedPrunes(g wire.GroupSet) (prunes []wire.Source, joined bool) {
	if !slices.ContainsFunc(g.Joins, func(s wire.Source) bool { return s.Wildcard && s.RPT }) {
		return nil, false
	}
	prunes = slices.DeleteFunc(slices.Clone(g.Prunes), func(s wire.Source) bool { return s.Wildcard || !s.RPT })
	slices.SortStableFunc(prunes, func(a, b wire.Source) int { return a.Addr.Compare(b.Addr) })
	return prunes, true
}

func TestSplitLosesOnlyWhatItMust(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.IntRange(headerSize+setSize+entrySize, 300).Draw(t, "size")
		whole := joinPrune()
		source := rapid.Custom(func(t *rapid.T) wire.Source {
			return wire.Source{Addr: anyIPv4().Draw(t, "source"), RPT: rapid.Bool().Draw(t, "rpt")}
		})
		missing, tied := map[entry]int{}, map[netip.Prefix][]wire.Source{}
		for i := range rapid.IntRange(0, 20).Draw(t, "groups") {
			g := wire.GroupSet{
				Group: nthGroup(i), Bidir: rapid.Bool().Draw(t, "bidir"),
				Joins: rapid.SliceOfN(source, 0, 8).Draw(t, "joins"), Prunes: rapid.SliceOfN(source, 0, 30).Draw(t, "prunes"),
			}
			if rapid.Bool().Draw(t, "shared tree") {
				g.Joins = append(g.Joins, starG("10.255.0.9"))
			}
			whole.Groups = append(whole.Groups, g)
			prunes, _ := tiedPrunes(g)
			fit := min(len(prunes), (size-headerSize-setSize)/entrySize-1)
			tied[g.Group] = prunes[:fit]
			countEntries(missing, g, 1)
			countEntries(missing, wire.GroupSet{Group: g.Group, Bidir: g.Bidir, Prunes: prunes[fit:]}, -1)
		}
		before := whole.Marshal()

		room := -1
		for _, m := range whole.Split(size) {
			first := m.Groups[0]
			prunes, _ := tiedPrunes(first)
			if need := setSize + entrySize*(len(prunes)+min(1, len(first.Joins)+len(first.Prunes))); need <= room {
				t.Fatalf("%d bytes were left unused before something that needs %d", room, need)
			}
			if room = size - len(m.Marshal()); room < 0 || m.Upstream != whole.Upstream || m.HoldTime != whole.HoldTime {
				t.Fatalf("%d bytes to spare in %+v", room, m)
			}
			for _, g := range m.Groups {
				countEntries(missing, g, -1)
				if prunes, joined := tiedPrunes(g); joined && !slices.Equal(prunes, tied[g.Group]) {
					t.Fatalf("the Join of %s has prunes %v, want %v", g.Group, prunes, tied[g.Group])
				}
				clear(g.Joins) // the whole must not notice
			}
		}
		for e, n := range missing {
			if n != 0 {
				t.Fatalf("%+v is missing %d times", e, n)
			}
		}
		if !slices.Equal(before, whole.Marshal()) {
			t.Fatal("the original message changed")
		}
	})
}

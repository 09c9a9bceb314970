package mcast_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/wire"
)

// An utterance is a PIM message that a lone engine has sent.
type utterance struct {
	mcast.Packet
	message wire.Message
}

// utterances lets time pass, and lists the PIM messages of one name.
func (l *lone) utterances(d time.Duration, name string) (all []utterance) {
	for end := l.now + d; ; l.Advance(l.now) {
		out := l.Flush()
		for _, p := range out.Packets {
			if m, err := wire.ParsePIM(p.Payload); p.Protocol == wire.ProtocolPIM && err == nil && m.Name() == name {
				all = append(all, utterance{p, m})
			}
		}
		if l.now == end {
			return all
		}
		l.now = min(end, out.Deadline)
	}
}

// wantJoins lets time pass, and checks the Join/Prune messages, each of which reads as
// its addressee and its entries: "10.0.1.1 +G -Srpt".
func (l *lone) wantJoins(d time.Duration, want ...string) {
	l.t.Helper()
	names := map[wire.Source]string{sharedEntry: "G", sourceEntry: "S", rptEntry: "Srpt"}
	var got []string
	for _, u := range l.utterances(d, "join-prune") {
		m := u.message.(*wire.JoinPrune)
		text := m.Upstream.String()
		for _, set := range m.Groups {
			for _, entry := range set.Joins {
				text += " +" + names[entry]
			}
			for _, entry := range set.Prunes {
				text += " -" + names[entry]
			}
		}
		got = append(got, text)
	}
	if !slices.Equal(got, want) {
		l.t.Fatalf("in the %v until %v: sent %q, want %q", d, l.now, got, want)
	}
}

// tell gives the engine a Join/Prune that reads as for wantJoins, with a hold time of 100 s.
func (l *lone) tell(from netip.Addr, text string) {
	words := strings.Fields(text)
	entries := map[byte][]wire.Source{}
	for _, word := range words[1:] {
		entries[word[0]] = append(entries[word[0]], map[string]wire.Source{"G": sharedEntry, "S": sourceEntry, "Srpt": rptEntry}[word[1:]])
	}
	m := joinPrune(ip(words[0]), entries['+'], entries['-'])
	m.HoldTime = 100 * time.Second
	l.hear(from, m)
}

// wantServed checks whether the far source's packets would go to the link below.
func (l *lone) wantServed(want bool) {
	l.t.Helper()
	route := l.route(farSource)
	if !route.Source.IsValid() {
		route = l.route(netip.Addr{})
	}
	if got := slices.Contains(route.Out, "10.0.2.2"); got != want {
		l.t.Fatalf("at %v the link is served: %t, want %t", l.now, got, want)
	}
}

// inBothTrees runs a test for (*,G) and for (S,G).
func inBothTrees(t *testing.T, test func(l *lone, entry string)) {
	for _, entry := range []string{"G", "S"} {
		t.Run(entry, func(t *testing.T) { test(newTransit(t), entry) })
	}
}

func TestFigures2And3OfSparseMode(t *testing.T) {
	inBothTrees(t, func(l *lone, e string) {
		l.tell(below, "10.0.2.9 +"+e) // for another router
		l.tell(below, "10.0.2.2 -"+e)
		l.wantJoins(5 * time.Second)
		l.wantServed(false)

		l.tell(below, "10.0.2.2 +"+e)
		l.tell(rival, "10.0.2.2 -"+e)
		l.run(2 * time.Second)
		l.wantServed(true)
		l.tell(below, "10.0.2.2 +"+e) // overrides
		l.run(100*time.Second - 1)
		l.wantServed(true)
		l.wantJoins(1, "10.0.1.1 -"+e) // an expiry has no echo
		l.wantServed(false)

		l.tell(below, "10.0.2.2 +"+e)
		l.tell(below, "10.0.2.2 -"+e)
		l.run(2 * time.Second)
		l.tell(below, "10.0.2.2 -"+e) // does not restart the wait
		l.wantJoins(time.Second - 1)
		l.wantServed(true)
		l.wantJoins(1, "10.0.2.2 -"+e, "10.0.1.1 -"+e)
		l.wantServed(false)
	})
}

func TestFigure4OfSparseMode(t *testing.T) {
	for name, c := range map[string]struct {
		then   string
		served bool
	}{
		"Join(S,G,rpt)":                  {"+Srpt", true},
		"Join(*,G) alone":                {"+G", true},
		"Join(*,G) with the Prune again": {"+G -Srpt", false},
		"Prune(S,G,rpt)":                 {"-Srpt", false},
	} {
		for state, after := range map[string]time.Duration{"Prune-Pending": 3*time.Second - 1, "Prune": 3 * time.Second} {
			t.Run(name+" in "+state, func(t *testing.T) {
				l := newTransit(t)
				l.joinedFromBelow(sharedEntry)
				l.tell(below, "10.0.2.2 -Srpt")
				l.run(after)
				l.wantServed(state != "Prune")
				l.tell(rival, "10.0.2.2 "+c.then)
				l.run(100*time.Second - 1)
				l.wantServed(c.served)
				l.run(1)
				l.wantServed(true)
			})
		}
	}
}

func TestFigures5And6OfSparseMode(t *testing.T) {
	inBothTrees(t, func(l *lone, e string) {
		join := "10.0.1.1 +" + e
		l.hear(below, joinPrune(ip("10.0.2.2"), []wire.Source{map[string]wire.Source{"G": sharedEntry, "S": sourceEntry}[e]}, nil))
		l.wantJoins(59*time.Second, join)
		l.wantJoins(time.Second, join)

		l.tell(beside, "10.0.1.77 -"+e) // for another router
		l.wantJoins(10 * time.Second)
		l.tell(beside, join)
		l.wantJoins(66*time.Second - 1)
		l.wantJoins(18*time.Second+1, join)

		l.tell(beside, "10.0.1.1 -"+e)
		l.wantJoins(2500*time.Millisecond, join)

		route := mcast.Route{Preference: 1, Paths: []mcast.Path{{Interface: 1, NextHop: beside}}}
		l.SetRoute(loneRP, route)
		l.SetRoute(farSource, route)
		l.wantJoins(time.Second, "10.0.1.1 -"+e, "10.0.1.9 +"+e)

		l.hear(above, &wire.Assert{Group: group, Source: map[string]netip.Addr{"S": farSource}[e], RPT: e == "G"})
		l.wantJoins(2500*time.Millisecond, join) // and no Prune
	})
}

func TestAPruneOfTheSourceOnTheSharedTreeHastensOurSourceJoin(t *testing.T) {
	l := newTransit(t)
	l.joinedFromBelow(sourceEntry)
	l.tell(beside, "10.0.1.1 -Srpt")
	l.wantJoins(2500*time.Millisecond, "10.0.1.1 +S")
}

func TestFigure7OfSparseMode(t *testing.T) {
	l := newTransit(t)
	l.joinedFromBelow(sharedEntry)
	for _, prune := range []string{"-Srpt", "-S"} {
		l.tell(beside, "10.0.1.1 "+prune)
		l.wantJoins(2500*time.Millisecond, "10.0.1.1 +Srpt")
	}
	l.tell(beside, "10.0.1.1 -Srpt")
	l.tell(beside, "10.0.1.1 +Srpt") // another's override spares ours
	l.wantJoins(5 * time.Second)

	l.tell(below, "10.0.2.2 -Srpt")
	l.wantJoins(3*time.Second, "10.0.1.1 -Srpt")
	l.tell(beside, "10.0.1.1 -Srpt")
	l.wantJoins(time.Minute, "10.0.1.1 +G -Srpt") // section 4.5.6
	l.tell(below, "10.0.2.2 +Srpt")
	l.wantJoins(time.Second, "10.0.1.1 +Srpt")
}

func TestAPruneOfTheSharedTreeForAnotherRPCountsOnlyInSparseMode(t *testing.T) {
	eachSharedMode(t, func(t *testing.T, mode string) {
		f := newFork(t).beginIn(mode)
		m, from := f.join(time.Minute), f.left.On(f.lan).Addr
		f.say(from, m)
		set := &m.Groups[0]
		set.Joins, set.Prunes = nil, set.Joins
		set.Prunes[0].Addr = ip("192.0.2.1")
		f.say(from, m)
		f.Run(4 * time.Second)
		f.wantCopies(f.source, group, f.lan, map[string]int{"bidir": 1, "bidir-ump": 1}[mode])
	})
}

func TestAJoinsHoldTimeExceedsTheLinksOverrideInterval(t *testing.T) {
	for override, want := range map[time.Duration]time.Duration{2500 * time.Millisecond: 4 * time.Second, 9500 * time.Millisecond: 11 * time.Second} {
		l, i := newLoneWith(t, "sparse"), ethernet(1)
		i.Settings.JoinPruneInterval = time.Second
		l.set(i)
		l.set(withJoins(ethernet(3), 1))
		l.hear(above, &wire.Hello{HoldTime: wire.Forever, PruneDelay: &wire.PruneDelay{Override: override}})
		if got := l.utterances(0, "join-prune")[0].message.(*wire.JoinPrune).HoldTime; got != want {
			t.Errorf("beside an override interval of %v the hold time is %v, want %v", override, got, want)
		}
	}
}

func TestAnAssertNamesItsTreeAndTheMetricToItsRoot(t *testing.T) {
	for entry, want := range map[wire.Source]string{sharedEntry: "true {1 0}", sourceEntry: "false {20 7}"} {
		l := newTransit(t)
		l.joinedFromBelow(entry)
		l.SetRoute(farSource, mcast.Route{Preference: 20, Metric: 7, Paths: via(1).Paths})
		for _, index := range []int{1, 2} {
			l.Upcall(fib.Upcall{Interface: index, Source: farSource, Group: group})
		}
		sent := l.utterances(0, "assert")
		if len(sent) != 1 || sent[0].Interface != 2 {
			t.Fatalf("sent %v", sent)
		}
		if m := sent[0].message.(*wire.Assert); m.Source != farSource || fmt.Sprint(m.RPT, m.Metric) != want {
			t.Errorf("got %+v, want %s", m, want)
		}
	}
}

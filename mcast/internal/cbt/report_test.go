package cbt_test

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

// wantExplained requires these words, and exactly these causes.
func (s *story) wantExplained(r *sim.Router, words string, causes ...string) {
	s.t.Helper()
	var x status.Explanation
	r.WithEngine(func(e *mcast.Engine) { x = e.Inspect(group, netip.Addr{}) })
	x.Paths[0].Reachable = true
	protocols.Explain(&x)
	var got []string
	for _, p := range x.Problems {
		got = append(got, p.Cause)
	}
	if text := strings.Join(x.Sentences, "\n"); !strings.Contains(text, words) || !slices.Equal(got, causes) {
		s.t.Fatalf("%s has the problems %v, want %v and %q in:\n%s", r.Name, x.Problems, causes, words, text)
	}
}

func TestExplainTellsOfTheTreeAndOfWhatIsWrong(t *testing.T) {
	l := newLine(t)
	l.wantExplained(l.leaf, "Packets from senders on link5 go to the core in IP-in-IP.")
	l.lose(codec.JoinAck)
	l.join(l.bottom)
	l.wantExplained(l.leaf, "A join for (*, 239.1.1.1) has been sent on link2")
	l.Run(20 * second)
	l.wantExplained(l.leaf, "This router is not on the tree.", "join-timeout")
	l.lose()
	l.Run(5 * second)
	l.wantExplained(l.leaf, "(*, 239.1.1.1) is joined through the parent 10.0.2.1 on link2.")
	l.wantExplained(l.middle, "Copies go to link2, because the router 10.0.2.2 sent a Join.")

	l.border(l.between, wish{Groups: prefix("239.1.0.0/16")})
	l.bottom.Leave(group)
	l.Run(10 * second)
	l.wantExplained(l.middle, "Copies go to link4, because the configuration joins for the domain beyond.")
	l.askMiddle(ip("10.9.9.9"), groupState)
	l.wantExplained(l.middle, "as wrong-core", "disagreement")
}

func TestEventsFollowABranchFromJoinToQuit(t *testing.T) {
	l := newLine(t)
	var got []string
	l.middle.WithEngine(func(e *mcast.Engine) {
		e.Observe(func(event status.Event) { got = append(got, event.Kind+" "+event.Interface+" "+event.Peer.String()) })
	})
	l.join(l.bottom)
	l.bottom.Leave(group)
	l.Run(time.Minute)
	want := []string{"upstream-joined link1 10.0.1.1", "downstream-joined link2 10.0.2.2", "downstream-left link2 10.0.2.2", "upstream-left link1 10.0.1.1"}
	if !slices.Equal(got, want) {
		t.Errorf("the events were %q", got)
	}
}

func TestADRIsTrustedOnlyUntilAnotherCouldReplaceIt(t *testing.T) {
	for _, timers := range []mcast.CBT{{}, {HoldTime: second / 10, HelloInterval: 2 * second}} {
		for wait := range 20 {
			l := newLAN(t)
			for _, r := range l.Routers {
				r.Configure = func(c *mcast.Config) { c.CBT = timers }
			}
			l.ledBy(l.far).Run(50*second + time.Duration(wait)*second/6)
			var trusted time.Duration
			l.far.WithEngine(func(e *mcast.Engine) { trusted = e.Trusted() })
			if l.far.Crash(); trusted < 3*second/2 {
				t.Fatalf("%+v: trusted for only %v", timers, trusted)
			}
			l.Run(trusted)
			l.wantDR(l.link, l.far)
		}
	}
}

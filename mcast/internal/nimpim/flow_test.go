package nimpim_test

import (
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/nimpim/packet"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

// figure3 has the tree T-C-B-D, and R's host yet to join.
func figure3(t *testing.T) *rig {
	r := newRig(t, "TC CB BA AR BD T+ R+ D+").begin()
	r.join("D")
	return r
}

func TestFigure3AJoinIsSplicedAtTheFirstRouterOnTheTree(t *testing.T) {
	r := figure3(t)
	r.wantDialogue("D>B join BCT", "B>C join CT", "C>T join T", "T>C accept T", "C>B accept TC", "B>D accept TCB")
	r.join("R")
	r.wantDialogue("R>A join ABCT", "A>B join BCT", "B>A accept TCB", "A>R accept TCBA")
	r.want("the initiator that A follows", r.letters(r.flow('A', shared).Initiator), "R")
	r.want("the links with data", r.send("T", "R", "D"), "[TC CB BA AR BD T R D]")
}

func TestFigure1AJoinFollowsItsSourceRouteThoughAnotherIsShorter(t *testing.T) {
	r := newRig(t, "TA TB BA A").begin()
	p := r.puppet("A")
	p.say(p.request(packet.Join, r.port('A', "A"), r.port('B', "BA"), r.port('T', "TB")))
	r.wantDialogue("?>A join ABT", "A>B join BT", "B>T join T", "T>B accept T", "B>A accept TB", "A>? accept TBA")
}

func TestFigure1DiscardsAnotherTargetAndTheForwardDirection(t *testing.T) {
	r := newRig(t, "TA A A+").begin()
	r.join("A")
	p := r.puppet("TA")
	for reason, change := range map[string]func(*packet.Request){
		"wrong-target":    func(q *packet.Request) { q.Target = r.id('A') },
		"wrong-direction": func(q *packet.Request) { q.Direction = packet.Forward },
	} {
		join := p.request(packet.Join, r.port('T', "TA"))
		change(&join[0])
		p.say(join)
		r.wantDialogue("?>T join T")
		r.want(reason, r.dropped('T', reason), 1)
	}
	both := p.request(packet.Join, r.port('T', "TA"))
	both[0].Direction = packet.Both
	p.say(both)
	r.wantDialogue("?>T join T", "T>? accept T")
}

func TestAJoinWhoseRouteLeadsNowhereIsRefused(t *testing.T) {
	r := newRig(t, "TB BA A").begin()
	p := r.puppet("A")
	p.say(p.request(packet.Join, r.port('A', "A"), r.port('T', "TB")))
	r.wantDialogue("?>A join AT", "A>? refuse no-route")
	p.say(p.request(packet.Join, r.port('A', "A")))
	r.wantDialogue("?>A join A", "A>? refuse no-route")
	r.Run(time.Minute)
	r.want("flows after the hold time", r.state('A').Flows, "[]")
}

func TestFigure2APruneGoesAsFarAsTheFirstRouterWithAnotherChild(t *testing.T) {
	r := figure3(t)
	r.join("R")
	r.Trace = nil
	r.hosts["R"].Leave(group)
	r.settle()
	r.wantDialogue("R>A prune ABCT", "A>R pruned A", "A>B prune BCT", "B>A pruned B")
	r.hosts["D"].Leave(group)
	r.settle()
	r.wantDialogue("D>B prune BCT", "B>D pruned B", "B>C prune CT", "C>B pruned C", "C>T prune T", "T>C pruned T")
	r.want("leaks", r.CheckEmpty(), nil)
}

func TestFigure2APruneOfAnUnknownFlowIsPassedOn(t *testing.T) {
	r := newRig(t, "TA A").begin()
	p := r.puppet("A")
	p.say(p.request(packet.Prune, r.port('A', "A"), r.port('T', "TA")))
	r.wantDialogue("?>A prune AT", "A>? pruned A", "A>T prune T", "T>A pruned T")
}

func TestLostJoinsAndPrunesAreRepeatedUntilAnswered(t *testing.T) {
	r := newRig(t, "TA A+").begin()
	lose := 0
	r.Block = func(s sim.Sent, _ *sim.Router) bool {
		m, _ := packet.Parse(s.Packet.Payload)
		if _, isRequest := m.(packet.Message[packet.Request]); isRequest && s.Packet.Protocol == packet.Protocol {
			lose--
			return lose >= 0
		}
		return false
	}
	lose = 2
	r.join("A")
	r.wantDialogue("A>T join T", "A>T join T", "A>T join T", "T>A accept T")
	lose = 1
	r.hosts["A"].Leave(group)
	r.settle()
	r.wantDialogue("A>T prune T", "A>T prune T", "T>A pruned T")
}

func TestWatchersHearOfJoinsAndPrunes(t *testing.T) {
	r := newRig(t, "TA AB B+").begin()
	var events []string
	r.routers['A'].WithEngine(func(e *mcast.Engine) {
		e.Observe(func(event status.Event) {
			events = append(events, event.Kind+" "+event.Interface+" "+r.letters(event.Peer))
		})
	})
	r.join("B")
	r.hosts["B"].Leave(group)
	r.settle()
	r.want("events", events, "[downstream-joined AB B upstream-joined TA T downstream-left AB B upstream-left TA T]")
}

package cbt

import (
	"cmp"
	"math"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// An election is the HELLO protocol of one link (section 5.1, figure 4).
type election struct {
	port       *port
	preference uint8
	running    bool
	sentAt     time.Duration
	// dr is the zero Addr while none is known.
	dr netip.Addr
	// hold runs in the states Init and DR wait, and transition is DR_TRANS_TIMER.
	hello, hold, transition timers.Timer
	// prompt ends hold early, among routers that answer at once.
	prompt timers.Timer
	// A rival is a router that claims the role beside us, and has yet to say that it has given
	// it up. If it goes on claiming it, or runs Phloem and says nothing, it cannot hear us, and
	// we give way. Having given way ourselves, we say so until confirmUntil.
	rival        netip.Addr
	challenges   int
	challenge    timers.Timer
	confirmUntil time.Duration
	// other claimed the role just before dr did. Their claims are fresh until otherUntil and claimUntil.
	other                  netip.Addr
	otherUntil, claimUntil time.Duration
}

func (e *election) init(p *port) {
	e.port = p
	e.hello.InitPriority(p.mode.env.Timers, e.stand)
	e.transition.InitPriority(p.mode.env.Timers, e.stand)
	e.hold.InitPriority(p.mode.env.Timers, e.win)
	e.challenge.InitPriority(p.mode.env.Timers, e.challengeRival)
	e.prompt.InitPriority(p.mode.env.Timers, e.claimEarly)
}

func (e *election) start() {
	e.running = true
	e.send()
	e.standPromptly()
}

func (e *election) stop() {
	e.running = false
	e.hello.Stop()
	e.hold.Stop()
	e.prompt.Stop()
	e.transition.Stop()
	e.elect(netip.Addr{}, "CBT has stopped on the link")
}

func (e *election) advertised() uint8 {
	if e.port.isDR() {
		return 0
	}
	return e.preference
}

// rnd is from one second to HOLDTIME by default, and keeps that proportion.
func (e *election) rnd() time.Duration {
	return e.port.mode.env.Dice.Between(e.port.mode.HoldTime/3, e.port.mode.HoldTime)
}

func (e *election) resetHello() {
	if e.port.isDR() {
		e.hello.Set(e.port.mode.drInterval())
	} else {
		e.hello.Set(e.port.mode.HelloInterval + e.rnd())
	}
}

func (e *election) send() {
	e.port.send(allRouters(), &codec.Message{Type: codec.Hello, Preference: e.advertised()})
	e.sentAt = e.port.mode.env.Timers.Now()
	e.resetHello()
}

// remind is for a DR that may have a second beside it, as when a link's halves have met. If
// both tunnel the same packets, no data shows that to either.
func (e *election) remind() {
	const interval = 2 * time.Second
	if e.port.mode.env.Timers.Now()-e.sentAt >= interval {
		e.send()
	}
}

// stand sends a HELLO, which wins unless a better one comes within HOLDTIME.
func (e *election) stand() {
	e.transition.Stop()
	if e.send(); !e.port.isDR() {
		e.hold.Lower(e.port.mode.HoldTime)
	}
}

// standPromptly is for a link that is known to have no DR, and is dark until it has one.
func (e *election) standPromptly() {
	e.stand()
	e.prompt.Lower(e.port.mode.promptHold())
}

// answersPromptly reports whether the link's routers are all Phloem's.
func (e *election) answersPromptly() bool { return e.port.Neighbors.AllPhloem() }

func (e *election) claimEarly() {
	if e.hold.Running() && e.answersPromptly() {
		e.win()
	}
}

func (e *election) win() {
	e.hold.Stop()
	e.transition.Stop()
	e.elect(e.port.Addr, "no better HELLO was heard")
}

// hear is section 5.1.2.
func (e *election) hear(from netip.Addr, preference uint8) {
	if preference != 0 && e.hearResignation(from) {
		return
	}
	wasDR := e.port.isDR()
	better := cmp.Or(cmp.Compare(preference, e.advertised()), from.Compare(e.port.Addr)) < 0
	switch {
	case better:
		e.hold.Stop()
		e.prompt.Stop()
		e.transition.Stop()
		if preference == 0 {
			e.follow(from)
			e.confirm(wasDR)
		}
		e.resetHello()
	case wasDR:
		e.defend(from, preference == 0)
	case e.transition.Running():
	case !e.dr.IsValid():
		e.standPromptly()
	default: // the DR will answer, or has restarted and may have its role back
		e.transition.Set(e.rnd())
	}
	if from == e.dr && preference != 0 {
		e.elect(netip.Addr{}, "the DR has restarted or given way")
	}
	if better && !e.dr.IsValid() { // that router may not be standing, or its claim may be lost
		e.hello.Lower(e.port.mode.HoldTime + e.rnd())
	}
}

// follow takes a router's claim to the role.
func (e *election) follow(dr netip.Addr) {
	if dr != e.dr {
		e.other, e.otherUntil = e.dr, e.claimUntil
	}
	if e.port.isDR() {
		e.other = netip.Addr{}
	}
	e.claimUntil = e.port.mode.env.Timers.Now() + disputeTime + challengeInterval
	e.elect(dr, "its HELLO has preference zero")
}

// hearResignation notes that a router does not claim the role, and reports whether that ends
// a dispute between two others. The one that is left may be deaf, and so must not be asked.
func (e *election) hearResignation(from netip.Addr) bool {
	if from == e.rival {
		e.forgetRival()
	}
	if from != e.dr && from != e.other {
		return false
	}
	other := e.other
	e.other = netip.Addr{}
	if !other.IsValid() || !e.dr.IsValid() || e.port.isDR() || e.port.mode.env.Timers.Now() >= e.otherUntil {
		return false
	}
	if from == e.dr {
		e.claimUntil = e.otherUntil
		e.elect(other, "the DR has given way to it")
	}
	return true
}

const (
	challengeInterval = 500 * time.Millisecond
	maxChallenges     = 5
	disputeTime       = maxChallenges * challengeInterval
)

// confirm answers the DR's HELLO, if we have just left it the role.
func (e *election) confirm(hasGivenWay bool) {
	now := e.port.mode.env.Timers.Now()
	if hasGivenWay {
		e.confirmUntil = now + disputeTime
	}
	// The DR answers any such HELLO at once, and that needs no answer.
	if hasGivenWay || now < e.confirmUntil && now-e.sentAt >= challengeInterval/2 {
		e.send()
	}
}

// defend is the DR's answer to a worse HELLO.
func (e *election) defend(from netip.Addr, claims bool) {
	switch {
	case !claims:
	case from == e.rival && e.challenges >= maxChallenges-1:
		e.giveWay()
		return
	case !e.challenge.Running():
		e.rival, e.challenges = from, 0
		e.challenge.Set(challengeInterval)
	}
	e.send()
}

func (e *election) challengeRival() {
	if e.challenges++; e.challenges < maxChallenges {
		e.send()
		e.challenge.Set(challengeInterval)
	} else if e.port.Neighbors.IsPhloem(e.rival) {
		e.giveWay()
	}
}

func (e *election) giveWay() {
	e.elect(e.rival, "it claims the role, and does not hear this router")
	e.send() // in case it did give way, and we missed that
}

func (e *election) forgetRival() {
	e.rival = netip.Addr{}
	e.challenge.Stop()
}

func (e *election) hint(news protocol.NeighborNews) {
	switch {
	case news.Event == neighbor.Up && e.port.isDR():
		e.send() // two halves of a link may have met
	case news.Event == neighbor.Down && news.Addr == e.dr:
		e.elect(netip.Addr{}, "the DR has gone")
		e.standPromptly()
	}
}

func (e *election) elect(dr netip.Addr, reason string) {
	if dr == e.dr {
		return
	}
	was := e.port.isDR()
	e.forgetRival()
	if e.dr = dr; e.port.isDR() {
		e.send() // before anything that follows from the role
	}
	e.port.drChanged(was, reason)
}

// Trusted is the time before another router may be DR in this one's place, or a child may
// have another parent. What a crashed router has installed must have stopped forwarding by then.
func (m *cbt) Trusted() time.Duration {
	shortest := time.Duration(math.MaxInt64)
	for _, p := range m.ports.All() {
		if !p.election.running || p.Neighbors.Len() == 0 {
			continue
		}
		if shortest = min(shortest, m.upstreamExpiry()); p.isDR() {
			shortest = min(shortest, p.election.sentAt+m.HelloInterval+m.succession()-m.env.Timers.Now())
		}
	}
	return shortest
}

// RelearningTime is an election, and the joins that follow it.
func (m *cbt) RelearningTime() time.Duration {
	if !m.Enabled() {
		return 0
	}
	hold := m.promptHold()
	for p := range m.physicalPorts() {
		if !p.election.answersPromptly() {
			hold = m.HoldTime
		}
	}
	return hold + 4*m.gap()
}

// promptHold replaces HOLDTIME after a start or a goodbye. It ends before any router's random wait does.
func (s *Settings) promptHold() time.Duration { return s.HoldTime / 4 }

// succession is the least time from a HELLO that is due from the DR to another router's being DR.
func (s *Settings) succession() time.Duration { return s.HoldTime/3 + s.HoldTime }

// drInterval is HELLO_INTERVAL, unless HOLDTIME is so short that the data plane's lease would all
// but run out before each HELLO.
func (s *Settings) drInterval() time.Duration {
	const leastTrust = 3 * time.Second
	return max(s.HelloInterval/4, s.HelloInterval-max(0, leastTrust-s.succession()))
}

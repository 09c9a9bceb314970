package cbt

import (
	"math"
	"time"
)

// Trusted is the time before another router may be DR in this one's place, or a child may
// have another parent. What a crashed router has installed must have stopped forwarding by then.
func (m *cbt) Trusted() time.Duration {
	shortest := time.Duration(math.MaxInt64)
	for _, p := range m.ports {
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

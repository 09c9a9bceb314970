package assert

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

// RFC 7761 has losers resume as soon as the winner restarts. But a Phloem router's data plane
// may have outlived it, and then forwards on while its successor sees no packet to contest.
// So the losers wait, and ask it to assert again. Both times count from its new Hello.
const (
	// By challengeTime it has heard its Joins and members again.
	challengeTime = 1200 * time.Millisecond
	// By RestartTime it has replaced the old data plane, and the link is free unless it has asserted.
	RestartTime = 2300 * time.Millisecond
)

// MayForwardOn reports whether an event is the restart of a router whose data plane can outlive it.
// An old router cannot tell.
func MayForwardOn(l *protocol.Link, addr netip.Addr, event neighbor.Event) bool {
	return event == neighbor.Restarted && !l.Neighbors.Old && l.Neighbors.IsPhloem(addr)
}

// NeighborChanged holds the columns for a winner that is gone or has restarted. A winner
// repeats its Assert for a router that has missed it, and would join through a loser.
func (m *Machine) NeighborChanged(addr netip.Addr, event neighbor.Event) {
	switch o := m.outcome; {
	case o == nil:
	case o.won:
		if event == neighbor.Up || event == neighbor.Restarted {
			o.repeat()
		}
	case o.winner.Addr != addr:
	case MayForwardOn(o.link, addr, event):
		o.doubted = true
		o.timer.Set(challengeTime)
	case event == neighbor.Down || event == neighbor.Restarted:
		m.End()
	}
}

// loserExpired challenges with an infinite metric, which any router that could assert answers
// and nobody follows.
func (m *Machine) loserExpired(c Contender) {
	if o := m.outcome; o.doubted {
		o.doubted = false
		o.timer.Set(RestartTime - challengeTime)
		send(c, o.link, NoClaim(), netip.Addr{})
		return
	}
	m.End()
	c.Update()
}

// tracks adds to AssertTrackingDesired a link where we do not yet know what is wanted.
func tracks(c Contender, l *protocol.Link) bool { return c.TracksAssert(l) || l.Relearning() }

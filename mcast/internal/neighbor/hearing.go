package neighbor

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/wire"
)

// PIM takes it for granted that a router which is heard can hear. One that cannot makes itself DR
// beside the true one, and no packet on the link need show that. So Phloem's Hellos list the
// routers that their sender hears, and the DR leaves its role to one that is deaf to it.

const (
	// A neighbour is deaf once it has left so many Hellos helloDue, each for answerTime.
	maxUnanswered = 3
	answerTime    = 250 * time.Millisecond
	// Hellos then go every askInterval, so that a repair is soon noticed.
	askInterval = time.Second
)

// lacks reports whether a neighbour's last Hello says that it does not hear a router.
func (n *neighbor) lacks(addr netip.Addr) bool {
	h := n.hello.Hearing
	return h != nil && !slices.Contains(h.Heard, addr) && !slices.Contains(h.Asked, addr)
}

func (n *neighbor) isDeaf() bool { return n.helloDue > maxUnanswered }

// usurps reports whether a neighbour acts as DR, and cannot be told otherwise.
func (n *neighbor) usurps() bool { return n.isDeaf() && n.hello.Hearing.DR }

func (t *Table) claimsDR() bool { return !t.Closed && t.DRWithout(netip.Addr{}) == t.Addr }

// hearing is the option for this router's next Hello.
func (t *Table) hearing() *wire.Hearing {
	if t.Old {
		return nil
	}
	h := &wire.Hearing{DR: t.claimsDR()}
	if t.claimedDR = h.DR; t.Deaf {
		return h
	}
	for _, addr := range t.Addrs() {
		if t.neighbors[addr].helloDue > 0 {
			h.Asked = append(h.Asked, addr)
		} else {
			h.Heard = append(h.Heard, addr)
		}
	}
	return h
}

// noteHearing follows a neighbour's Hello.
func (t *Table) noteHearing(n *neighbor) {
	h := n.hello.Hearing
	if t.Old || !n.lacks(t.Addr) {
		n.helloDue = 0
		n.asking.Stop()
	} else if !n.asking.Running() {
		n.helloDue = 1
		n.asking.Set(answerTime)
		t.triggered.Lower(triggeredHelloDelay)
		t.answerPromptly()
	}
	if h != nil && slices.Contains(h.Asked, t.Addr) {
		t.answerPromptly()
	}
	// A Hello that has only just left may have crossed the question.
	if !t.Old && h != nil && slices.Contains(h.Asked, t.Addr) && t.Timers.Now()-t.lastSent >= answerTime/2 {
		t.triggered.Lower(triggeredHelloDelay)
	}
	t.reviewClaim()
}

// reviewClaim tells of a new DR, if some router may have to leave the role to this one.
func (t *Table) reviewClaim() {
	isListening := func(n *neighbor) bool { return n.hello.Hearing != nil }
	if !t.Old && t.claimedDR != t.claimsDR() && slices.ContainsFunc(slices.Collect(maps.Values(t.neighbors)), isListening) {
		t.triggered.Lower(triggeredHelloDelay)
	}
}

// ask repeats the Hello for a neighbour that has yet to list this router.
func (t *Table) ask(n *neighbor) {
	t.Reintroduce(answerTime / 2)
	if n.asking.Set(askInterval); n.isDeaf() {
		return
	}
	if n.helloDue++; !n.isDeaf() {
		n.asking.Set(answerTime)
		return
	}
	t.Warn("a neighbour does not hear this router", "neighbor", n.addr)
	t.Changed(n.addr, Readdressed)
}

// beat is the time between periodic Hellos. Those of a deaf router keep the others asking.
func (t *Table) beat() time.Duration {
	if t.Deaf {
		return min(t.HelloInterval, askInterval)
	}
	return t.HelloInterval
}

package neighbor

import (
	"net/netip"
	"slices"
	"time"
)

// BFD can fail while a neighbour goes on forwarding, as behind a firewall or on a one-way link. A Phloem
// router answers a Hello that asks for it at once, so it is asked before it is given up.

const (
	// It is asked doubtProbes times, each for a quarter of BFD's interval within these bounds.
	doubtProbes        = 2
	minDoubt, maxDoubt = 10 * time.Millisecond, 50 * time.Millisecond
	// promptGap is the least time between two Hellos that are sent at once.
	promptGap = 5 * time.Millisecond
	// recheckHold replaces the hold time of one that answers although its session stays down.
	recheckHold = 3 * askInterval
)

// HeadDiscriminator is that of this router's multipoint session, or zero. It is odd, and those of other sessions are even.
func (t *Table) HeadDiscriminator() uint32 {
	if !t.BFDHead {
		return 0
	}
	return t.generation | 1
}

// AddressesOf lists those of a neighbour, the primary one first.
func (t *Table) AddressesOf(addr netip.Addr) []netip.Addr {
	others := slices.DeleteFunc(slices.Clone(t.Hello(addr).Addresses), func(a netip.Addr) bool { return t.owners[a] != t.neighbors[addr] })
	return append([]netip.Addr{addr}, others...)
}

// Doubt takes the failure of a BFD session. The address need not be a neighbour's.
func (t *Table) Doubt(addr netip.Addr) {
	if n := t.neighbors[addr]; n != nil && n.doubts == 0 {
		t.probe(n)
	}
}

func (t *Table) answersPromptly(n *neighbor) bool { return !t.Old && n.hello.Hearing != nil }

func (t *Table) probe(n *neighbor) {
	if n.doubts == doubtProbes || !t.answersPromptly(n) {
		t.Failed = true
		t.remove(n, "its BFD session has failed")
		t.Failed = false
		t.sendHello() // in case it still hears us, and has to join again
		return
	}
	n.doubts, n.helloDue = n.doubts+1, max(1, n.helloDue)
	n.liveness.Set(min(max(minDoubt, t.BFD/4), maxDoubt))
	t.sendHello()
}

// Recheck asks again for a neighbour that has outlived Doubt.
func (t *Table) Recheck(addr netip.Addr) {
	if n := t.neighbors[addr]; n != nil && t.answersPromptly(n) {
		n.helloDue = max(1, n.helloDue)
		n.liveness.Lower(recheckHold)
		t.answerPromptly()
	}
}

func (t *Table) answerPromptly() {
	if t.BFD > 0 {
		t.Hasten()
	}
}

// Hasten sends a Hello as good as at once.
func (t *Table) Hasten() { t.triggered.Lower(max(0, t.lastSent+promptGap-t.Timers.Now())) }

// mayHaveForgotten follows each Hello, and reports whether the neighbour hears this router
// now, and may have given it up for a time.
func (t *Table) mayHaveForgotten(n *neighbor, wasListed bool) bool {
	doubted, lacks := n.doubts > 0, n.lacks(t.Addr)
	forgot := t.BFD > 0 && (n.forgot || doubted || wasListed && lacks)
	n.doubts, n.forgot = 0, forgot && lacks
	return forgot && !lacks
}

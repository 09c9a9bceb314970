package igmp

import (
	"net/netip"
	"testing"

	"github.com/phloem-router/phloem/mcast/wire"
)

func (l *link) makeSourceSpecific() {
	cfg := l.cfg
	cfg.SSM = func(netip.Addr) bool { return true }
	l.Reconfigure(cfg)
}

func TestAGroupThatTurnsSourceSpecificKeepsOnlyNamedSources(t *testing.T) {
	l := newLink(t)
	l.record(wire.ToExclude, "c")
	l.record(wire.Allow, "ab")
	l.makeSourceSpecific()
	l.expectFilter(false, "ab")
	l.expect(&l.changes, "0s 239.1.1.1 true", "0s 239.1.1.1 true")

	l = newLink(t)
	l.oldJoin(2)
	l.record(wire.Allow, "ab")
	l.makeSourceSpecific()
	l.record(wire.Block, "b") // which the host of version 2 no longer overrules
	l.wait(2 * second)
	l.expectFilter(false, "a")

	l = newLink(t)
	l.oldJoin(2)
	l.leave()
	l.makeSourceSpecific()
	l.expect(&l.changes, "0s 239.1.1.1 true", "0s 239.1.1.1 false")
	l.expectNothingLeft()
}

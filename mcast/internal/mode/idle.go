package mode

import (
	"net/netip"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Idle ignores everything. A Mode embeds it for the events that it has no use for.
type Idle struct{}

// Withdraw does nothing.
func (Idle) Withdraw() {}

// Adopt does nothing.
func (Idle) Adopt() {}

// Review does nothing.
func (Idle) Review() {}

// LinkUp does nothing.
func (Idle) LinkUp(*Link) {}

// LinkChanged does nothing.
func (Idle) LinkChanged(*Link) {}

// LinkDown does nothing.
func (Idle) LinkDown(*Link) {}

// NeighborChanged does nothing.
func (Idle) NeighborChanged(*Link, NeighborNews) {}

// PathChanged does nothing.
func (Idle) PathChanged(netip.Addr) {}

// MembershipChanged does nothing.
func (Idle) MembershipChanged(*Link, rpmap.Mapping, netip.Addr) {}

// JoinPrune refuses the entry.
func (Idle) JoinPrune(*Link, rpmap.Mapping, joinprune.Heard) string { return NotMine }

// Data does nothing.
func (Idle) Data(*Link, rpmap.Mapping, fib.Upcall) {}

// Receive refuses the message.
func (Idle) Receive(Envelope, wire.Message) string { return NotMine }

// Report adds nothing.
func (Idle) Report(status.Topic, *status.Report) {}

// Groups adds nothing.
func (Idle) Groups(groups []netip.Addr) []netip.Addr { return groups }

// ReportOn adds nothing.
func (Idle) ReportOn(status.Topic, netip.Addr, *status.Report) {}

// Joins lists none.
func (Idle) Joins(*Link, netip.Addr) []status.Join { return nil }

package mcast

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

// A URDRequest is what a host has named in a URL: the sources that its IGMPv1 or IGMPv2
// report for a source-specific group is to stand for.
type URDRequest struct {
	Interface   int
	Host, Group netip.Addr
	Sources     []netip.Addr
	// Wait is how long the request lasts if the report is yet to come.
	Wait time.Duration
}

// ReceiveURD takes all of a request's sources, or none and says why. The link's hosts get
// them for as long as one of them reports the group, and member says whether one has already.
func (e *Engine) ReceiveURD(r URDRequest) (member bool, refusal string) {
	type requester interface {
		Request(index int, host, group netip.Addr, sources []netip.Addr, wait time.Duration, charge func() bool) (bool, string)
	}
	in := e.instances[family.IPv4]
	for p := range protocol.All[requester](in.Protocols()) {
		return p.Request(r.Interface, r.Host, r.Group, r.Sources, r.Wait, func() bool { return in.Charge(r.Interface, r.Host) })
	}
	return false, "urd-disabled"
}

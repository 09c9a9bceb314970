package mcast

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/status"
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
	l := e.links[r.Interface]
	switch {
	case l == nil:
		return false, "urd-disabled"
	case !holds(l.Networks, r.Host) || l.Owns(r.Host):
		refusal = "off-link"
	case !e.meter.Admit(e.env.Timers.Now(), r.Host, lanes*l.Index+commonLane): // the budget of its reports
		refusal = "rate-limit"
	default:
		refusal = l.Members.Request(r.Host, r.Group, r.Sources, r.Wait)
	}
	if refusal != "" {
		l.tell(status.Event{Kind: status.Refused, Group: r.Group, Peer: r.Host, Reason: refusal})
		return false, refusal
	}
	if dr := l.Neighbors.DR(); dr != l.Addr {
		e.env.Warn("a URD request came to a router that is not its link's DR; give the hosts' gateway the highest dr-priority",
			"interface", l.Name, "host", r.Host, "dr", dr)
	}
	return l.Members.HasOlderMember(r.Group), ""
}

// urdState leaves the interfaces to the engine's owner, which does the intercepting.
func (e *Engine) urdState() *status.URDState {
	return &status.URDState{
		Interfaces: []status.Interception{},
		Channels:   collect(e, func(l *link) []status.Channel { return l.Members.Channels() }),
	}
}

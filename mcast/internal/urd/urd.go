// Package urd is the engine's part of the URL Rendezvous Directory, by which a web request names the
// sources for a host's IGMPv1 or IGMPv2 report. Each link's igmp.Router keeps them with its memberships.
package urd

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

type urd struct{ env *protocol.Env }

// New returns the protocol.
func New(env *protocol.Env) any { return &urd{env} }

// Request is mcast.Engine.ReceiveURD. Charge reports whether the host is within its rate.
func (u *urd) Request(index int, host, group netip.Addr, sources []netip.Addr, wait time.Duration, charge func() bool) (member bool, refusal string) {
	l := u.env.Links.Get(index)
	switch {
	case l == nil:
		return false, "urd-disabled"
	case !l.IsLocal(host) || l.Owns(host):
		refusal = "off-link"
	case !charge():
		refusal = "rate-limit"
	default:
		refusal = l.Members.Request(host, group, sources, wait)
	}
	if refusal != "" {
		u.env.Tell(status.Event{Kind: status.Refused, Interface: l.Name, Group: group, Peer: host, Reason: refusal})
		return false, refusal
	}
	if dr := l.Neighbors.DR(); dr != l.Addr {
		u.env.Warn("a URD request came to a router that is not its link's DR; give the hosts' gateway the highest dr-priority",
			"interface", l.Name, "host", host, "dr", dr)
	}
	return l.Members.HasOlderMember(group), ""
}

// Report leaves the interfaces to the engine's owner, which does the intercepting.
func (u *urd) Report(topic status.Topic, r *status.Report) {
	if topic == status.URD {
		r.URD = &status.URDState{Interfaces: []status.Interception{}, Channels: []status.Channel{}}
		for _, l := range u.env.Links.All() {
			r.URD.Channels = append(r.URD.Channels, l.Members.Channels()...)
		}
	}
}

package instance

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

// On a proxy's upstream link the router is a host (RFC 4605, section 3). It sends no query and hears no
// report there, and speaks PIM only if another range needs it to.

func (l *link) isProxyUpstream() bool {
	return !l.Loopback && slices.Contains(l.instance.config.Upstreams, l.Name)
}

// isHostOnly is true of such a link unless an RP lies beyond it, a range has source trees that may, or its PIM neighbours are named.
func (l *link) isHostOnly() bool {
	in := l.instance
	return l.isProxyUpstream() && len(l.settings.Neighbors) == 0 &&
		!slices.ContainsFunc(in.config.Ranges, func(m rpmap.Mapping) bool { return !m.Flooded && (m.Mode == rpmap.SSM || m.Mode == rpmap.Dense) }) &&
		!slices.ContainsFunc(in.hopsToRPs(), func(hop rpf.Hop) bool { return hop.Interface == l.Index })
}

// reviewUpstream follows a change of the link's name, the configuration or the routes.
func (l *link) reviewUpstream() {
	if is := l.isProxyUpstream(); is != l.ProxyUpstream {
		l.ProxyUpstream = is
		l.Members.Reconfigure(l.igmpConfig())
		l.changed()
	}
	l.reviewPassive()
}

// yieldsDR is true where the router reports groups, since a PIM router serves members only as the DR. A priority that has been raised stands.
func (l *link) yieldsDR() bool {
	isHost := l.isProxyUpstream()
	for p := range each[protocol.Host](l.instance) {
		isHost = isHost || p.IsHostOn(l.Name)
	}
	return isHost && l.settings.Hello.DRPriority == 1
}

// hearAsHost takes a query from any IPv4 address, since switches send them from 0.0.0.0 and providers from
// other networks. In IPv6 it has to be link-local (RFC 3810, section 5.1.14).
func (l *link) hearAsHost(p Packet, q *wire.Query) (drop string) {
	switch f := l.family(); {
	case !f.IsLinkSource(p.Source) && p.Source != netip.IPv4Unspecified():
		return "bad-source"
	case q.Group.IsValid() && !f.IsGroup(q.Group), !q.Group.IsValid() && len(q.Sources) > 0:
		return "bad-group"
	}
	l.queried(p.Source, q)
	return ""
}

func (l *link) queried(from netip.Addr, q *wire.Query) {
	for p := range each[protocol.QueryObserver](l.instance) {
		p.Queried(&l.Link, from, q)
	}
}

package sparse

import (
	"net/netip"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

// admits reports whether a group, and a source of it unless that is the zero Addr,
// has state already or may be given some.
func (m *sparse) admits(group, source netip.Addr) bool {
	g, quota := m.groups.Get(group), &m.env.Quota
	return (g != nil || quota.Groups.Admit(group)) &&
		(!source.IsValid() || g != nil && g.sources.Get(source) != nil || quota.Sources.Admit(source))
}

// passUnnoted does for a source that can have no state what the shared tree alone
// would do. The packet is nil if the data plane has dealt with it.
func (g *group) passUnnoted(l *protocol.Link, source netip.Addr, packet []byte) {
	switch {
	case l == g.rp.link && packet != nil:
		out := g.rp.open(g.immediateOlist()).indexes(l)
		if packet, drop := fib.Hop(packet); drop == 0 && len(out) > 0 {
			g.mode.env.Emit(packet, out)
		}
	case g.CouldAssert(l) && !l.IsLocal(source):
		g.branches.ensure(g, l).assert.Contest(g, l, source)
		g.Update()
	}
}

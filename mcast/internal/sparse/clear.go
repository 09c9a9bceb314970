package sparse

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/joinprune"
)

// clearedKeepalive is how long a source that has been cleared gets to send again.
const clearedKeepalive = 3 * time.Second

func (m *sparse) Clear(addr netip.Addr) {
	g := m.groups.Get(addr)
	if g == nil {
		return
	}
	g.branches.challenge()
	g.upstream.Refresh()
	g.sources.Sweep(m.env.Timers, "clear", func(s *source) {
		s.branches.challenge()
		s.eachUpstream((*joinprune.Upstream).Refresh)
		if s.keepalive.Running() {
			s.keepalive.Lower(clearedKeepalive)
			s.quiet.Stop()
			s.Update()
		}
	})
}

func (bs branches) challenge() {
	for _, b := range bs {
		b.joined.Challenge()
	}
}

package election

import (
	"cmp"
	"net/netip"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A candidate is a router on a link and its distance to the RP. The zero
// candidate is nobody.
type candidate struct {
	addr   netip.Addr
	metric wire.Metric
}

func (c candidate) hasPath() bool {
	return c.addr.IsValid() && !protocol.IsInfinite(c.metric)
}

// beats compares as an Assert does (RFC 7761, section 4.6.3): by preference,
// then metric, then the higher address. A router with no path beats nobody.
func (c candidate) beats(other candidate) bool {
	if !c.hasPath() || !other.hasPath() {
		return c.hasPath()
	}
	return cmp.Or(protocol.CompareMetrics(c.metric, other.metric), other.addr.Compare(c.addr)) < 0
}

func (c candidate) status() *status.Metric {
	if !c.hasPath() {
		return nil
	}
	return new(status.Metric(c.metric))
}

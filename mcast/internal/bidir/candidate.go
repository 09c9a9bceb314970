package bidir

import (
	"cmp"
	"math"
	"net/netip"

	"github.com/phloem-router/phloem/mcast/wire"
)

// infinitePreference has every bit set but the first, which an Assert would
// read as its RPT bit.
const infinitePreference = math.MaxInt32

func infinite() wire.Metric {
	return wire.Metric{Preference: infinitePreference, Metric: math.MaxUint32}
}

// A candidate is a router on a link and its distance to the RP. The zero
// candidate is nobody.
type candidate struct {
	addr   netip.Addr
	metric wire.Metric
}

func (c candidate) hasPath() bool {
	return c.addr.IsValid() && c.metric.Preference < infinitePreference
}

// beats compares as an Assert does (RFC 7761, section 4.6.3): by preference,
// then metric, then the higher address. A router with no path beats nobody.
func (c candidate) beats(other candidate) bool {
	if !c.hasPath() || !other.hasPath() {
		return c.hasPath()
	}
	return cmp.Or(
		cmp.Compare(c.metric.Preference, other.metric.Preference),
		cmp.Compare(c.metric.Metric, other.metric.Metric),
		other.addr.Compare(c.addr),
	) < 0
}

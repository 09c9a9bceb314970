package protocol

import (
	"cmp"
	"math"

	"github.com/phloem-router/phloem/mcast/wire"
)

// infinitePreference has every bit set but the first, which in an Assert is the
// RPT bit.
const infinitePreference = math.MaxInt32

// Infinite is the metric of a router that has no path to offer.
func Infinite() wire.Metric {
	return wire.Metric{Preference: infinitePreference, Metric: math.MaxUint32}
}

// IsInfinite reports whether a metric means that there is no path.
func IsInfinite(m wire.Metric) bool { return m.Preference >= infinitePreference }

// CompareMetrics puts the better first (RFC 7761, section 4.6.3).
func CompareMetrics(a, b wire.Metric) int {
	return cmp.Or(cmp.Compare(a.Preference, b.Preference), cmp.Compare(a.Metric, b.Metric))
}

package config

import (
	"cmp"
	"time"

	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

// What RFC 3973's packets can carry: 8 and 16 bits of seconds, where 65535 means for ever.
var (
	refreshSpan   = span{time.Second, 255 * time.Second, time.Second}
	pruneHoldSpan = span{2 * time.Second, 65534 * time.Second, time.Second}
)

func readDense(m yamlfile.Mapping) (d mcast.Dense) {
	const usualRefresh, usualHold = time.Minute, 210 * time.Second
	interval, holdTime := m.Get("refresh-interval"), m.Get("prune-hold-time")
	refreshes, given := m.Get("state-refresh").Bool()
	d.NoStateRefresh = given && !refreshes
	d.SourceLifetime, _ = m.Get("source-lifetime").Duration(2*time.Second, 65535*time.Second)
	intervalOK, holdOK := refreshSpan.read(interval, &d.StateRefresh), pruneHoldSpan.read(holdTime, &d.PruneHoldTime)

	switch refresh, hold := cmp.Or(d.StateRefresh, usualRefresh), cmp.Or(d.PruneHoldTime, usualHold); {
	case d.NoStateRefresh && interval.Exists():
		interval.Errorf(`has no effect with "state-refresh: false"; remove one of them`)
	case d.NoStateRefresh || !intervalOK || !holdOK || refresh < hold:
	case interval.Exists():
		interval.Errorf("%s must be shorter than prune-hold-time (%s), or Prunes run out before they are refreshed", yamlfile.Seconds(refresh), yamlfile.Seconds(hold))
	default:
		holdTime.Errorf(`%s must be longer than refresh-interval (%s); shorten that, or set "state-refresh: false"`, yamlfile.Seconds(hold), yamlfile.Seconds(refresh))
	}
	return d
}

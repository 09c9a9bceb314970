package config

import (
	"math"
	"time"

	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

const tenth = 100 * time.Millisecond

var (
	// A hold time is 3.5 periods in 16 bits of seconds, where 65535 means for
	// ever (RFC 7761, sections 4.9.2 and 4.9.5).
	periodSpan = setting.Span{Min: time.Second, Max: 18724 * time.Second, Step: time.Millisecond}
	// These have 15 and 16 bits of milliseconds (RFC 7761, section 4.9.2).
	// Section 4.3.3 asks for a lower bound that allows for scheduling.
	propagationSpan = setting.Span{Min: 10 * time.Millisecond, Max: 32767 * time.Millisecond, Step: time.Millisecond}
	overrideSpan    = setting.Span{Min: 10 * time.Millisecond, Max: 65535 * time.Millisecond, Step: time.Millisecond}
	// IGMPv3's codes reach 31744 seconds or tenths (RFC 9776, sections 4.1.1
	// and 4.1.7).
	querySpan    = setting.Span{Min: time.Second, Max: 31744 * time.Second, Step: time.Second}
	responseSpan = setting.Span{Min: tenth, Max: 31744 * tenth, Step: tenth}
	// RFC 4271, section 4.2.
	bgpHoldSpan = setting.Span{Min: 3 * time.Second, Max: 65535 * time.Second, Step: time.Second}
)

const (
	// maxRobustness fills IGMPv3's three bits (RFC 9776, section 4.1.6).
	maxRobustness = 7
	// maxResponseV2 fills IGMPv2's one byte of tenths (RFC 2236, section 2.2).
	maxResponseV2 = 255 * tenth
	// responseV1 is how long a host may wait after any IGMPv1 query (RFC 2236,
	// section 4).
	responseV1 = 10 * time.Second
)

func readPIM(m yamlfile.Mapping, s *mcast.Settings) {
	s.DRPriority = setting.Number(m.Get("dr-priority"), 0, math.MaxUint32, s.DRPriority)
	periodSpan.Read(m.Get("hello-interval"), &s.HelloInterval)
	periodSpan.Read(m.Get("join-prune-interval"), &s.JoinPruneInterval)
	propagationOK := propagationSpan.Read(m.Get("propagation-delay"), &s.PropagationDelay)
	overrideOK := overrideSpan.Read(m.Get("override-interval"), &s.OverrideInterval)

	// RFC 7761, section 4.9.5. The shortest interval suits the default delays,
	// and the default interval suits the longest.
	hold, delay := s.JoinPruneInterval*7/2, s.PropagationDelay+s.OverrideInterval
	if propagationOK && overrideOK && hold <= delay {
		m.Get("join-prune-interval").Errorf(
			"%s gives a hold time of %s, which must exceed propagation-delay plus override-interval (%s); use %s or more",
			yamlfile.Seconds(s.JoinPruneInterval), yamlfile.Seconds(hold), yamlfile.Seconds(delay),
			yamlfile.Seconds((delay*2/7).Truncate(time.Second)+time.Second))
	}
}

func readIGMP(m yamlfile.Mapping, s *mcast.Settings) {
	s.IGMPVersion = setting.Number(m.Get("version"), 1, 3, s.IGMPVersion)
	s.Robustness = setting.Number(m.Get("robustness"), 1, maxRobustness, s.Robustness)
	query, response := m.Get("query-interval"), m.Get("query-response-interval")
	queryOK := querySpan.Read(query, &s.QueryInterval)
	if s.IGMPVersion != 1 {
		s.QueryResponseInterval = min(s.QueryResponseInterval, s.QueryInterval/2)
	}
	readResponse(response, s.IGMPVersion, &s.QueryResponseInterval)
	readResponse(m.Get("last-member-query-interval"), s.IGMPVersion, &s.LastMemberQueryInterval)

	// RFC 9776, section 8.3.
	switch {
	case !queryOK || s.QueryResponseInterval < s.QueryInterval:
	case s.IGMPVersion == 1:
		query.Errorf("%s must be longer than the %s that IGMPv1 gives hosts to answer",
			yamlfile.Seconds(s.QueryInterval), yamlfile.Seconds(responseV1))
	default:
		response.Errorf("%s must be shorter than query-interval (%s)",
			yamlfile.Seconds(s.QueryResponseInterval), yamlfile.Seconds(s.QueryInterval))
	}
}

// readResponse reads a time that queries tell hosts to answer in.
func readResponse(n yamlfile.Node, version int, d *time.Duration) {
	v := *d
	switch {
	case !responseSpan.Read(n, &v) || v == *d:
	case version == 1:
		n.Errorf("IGMPv1 queries cannot carry this; remove it, or use version 2 or 3")
	case version == 2 && v > maxResponseV2:
		n.Errorf("%s is more than IGMPv2 can carry; use at most %s, or version 3", yamlfile.Seconds(v), yamlfile.Seconds(maxResponseV2))
	default:
		*d = v
	}
}

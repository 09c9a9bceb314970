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
	// MLDv2's code reaches 8387584 milliseconds (RFC 3810, section 5.1.3). The lower bound allows for scheduling.
	mldResponseSpan = setting.Span{Min: 10 * time.Millisecond, Max: 8387584 * time.Millisecond, Step: time.Millisecond}
	// RFC 4271, section 4.2.
	bgpHoldSpan = setting.Span{Min: 3 * time.Second, Max: 65535 * time.Second, Step: time.Second}
)

const (
	// maxRobustness fills the three bits of IGMPv3 and MLDv2 (RFC 9776, section 4.1.6).
	maxRobustness = 7
	// responseV1 is how long a host may wait after any IGMPv1 query (RFC 2236,
	// section 4).
	responseV1 = 10 * time.Second
)

func readPIM(m yamlfile.Mapping, s *mcast.Settings) {
	s.DRPriority = setting.Number(m.Get("dr-priority"), 0, math.MaxUint32, s.DRPriority)
	s.Passive, _ = m.Get("passive").Bool()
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

// A queryFormat is what the queries of IGMP or of MLD can carry.
type queryFormat struct {
	name     string
	newest   int
	response setting.Span
	// maxOlder is the longest response time of the version before the newest. Any before that carries none.
	maxOlder time.Duration
}

var (
	// One byte of tenths (RFC 2236, section 2.2), and 16 bits of milliseconds (RFC 2710, section 3.4).
	igmpFormat = queryFormat{"IGMP", 3, responseSpan, 255 * tenth}
	mldFormat  = queryFormat{"MLD", 2, mldResponseSpan, 65535 * time.Millisecond}
)

// querier holds the settings that IGMP and MLD have alike.
type querier = mcast.MLD

func querierOf(s mcast.Settings, version int) querier {
	return querier{
		Version: version, Robustness: s.Robustness, QueryInterval: s.QueryInterval,
		QueryResponseInterval: s.QueryResponseInterval, LastMemberQueryInterval: s.LastMemberQueryInterval,
	}
}

func readIGMP(m yamlfile.Mapping, s *mcast.Settings) {
	q := igmpFormat.read(m, querierOf(*s, s.IGMPVersion))
	s.IGMPVersion, s.Robustness, s.QueryInterval = q.Version, q.Robustness, q.QueryInterval
	s.QueryResponseInterval, s.LastMemberQueryInterval = q.QueryResponseInterval, q.LastMemberQueryInterval
	s.ImmediateLeave, s.MaxGroups = q.ImmediateLeave, q.MaxGroups
}

// readMLD returns the zero MLD for the defaults, which are those of IGMP.
func readMLD(n yamlfile.Node) mcast.MLD {
	if n.IsScalar() {
		n.Errorf(`this holds MLD's settings, such as {version: 2}; MLD runs on every interface once "ipv6: true" is at the top`)
		return mcast.MLD{}
	}
	defaults := querierOf(mcast.DefaultSettings(), mldFormat.newest)
	if q := mldFormat.read(n.Mapping(igmpKeys...), defaults); q != defaults {
		return q
	}
	return mcast.MLD{}
}

func (f queryFormat) read(m yamlfile.Mapping, q querier) querier {
	q.Version = setting.Number(m.Get("version"), 1, int64(f.newest), q.Version)
	q.Robustness = setting.Number(m.Get("robustness"), 1, maxRobustness, q.Robustness)
	q.MaxGroups = setting.Number(m.Get("max-groups"), 1, maxLimit, 0)
	if q.ImmediateLeave, _ = m.Get("immediate-leave").Bool(); q.ImmediateLeave && q.Version < f.newest {
		m.Get("immediate-leave").Errorf("hosts of %sv%d suppress each other's reports, so they cannot be tracked; use version %d, or shorten last-member-query-interval",
			f.name, q.Version, f.newest)
	}
	query, response := m.Get("query-interval"), m.Get("query-response-interval")
	queryOK := querySpan.Read(query, &q.QueryInterval)
	if f.carriesResponse(q.Version) {
		q.QueryResponseInterval = min(q.QueryResponseInterval, q.QueryInterval/2)
	}
	f.readResponse(response, q.Version, &q.QueryResponseInterval)
	f.readResponse(m.Get("last-member-query-interval"), q.Version, &q.LastMemberQueryInterval)

	// RFC 9776, section 8.3, and RFC 3810, section 9.3.
	switch {
	case !queryOK || q.QueryResponseInterval < q.QueryInterval:
	case !f.carriesResponse(q.Version):
		query.Errorf("%s must be longer than the %s that IGMPv1 gives hosts to answer",
			yamlfile.Seconds(q.QueryInterval), yamlfile.Seconds(responseV1))
	default:
		response.Errorf("%s must be shorter than query-interval (%s)",
			yamlfile.Seconds(q.QueryResponseInterval), yamlfile.Seconds(q.QueryInterval))
	}
	return q
}

func (f queryFormat) carriesResponse(version int) bool { return version >= f.newest-1 }

// readResponse reads a time that queries tell hosts to answer in.
func (f queryFormat) readResponse(n yamlfile.Node, version int, d *time.Duration) {
	v := *d
	switch {
	case !f.response.Read(n, &v) || v == *d:
	case !f.carriesResponse(version):
		n.Errorf("IGMPv1 queries cannot carry this; remove it, or use version 2 or 3")
	case version < f.newest && v > f.maxOlder:
		n.Errorf("%s is more than %sv%d can carry; use at most %s, or version %d", yamlfile.Seconds(v), f.name, version, yamlfile.Seconds(f.maxOlder), f.newest)
	default:
		*d = v
	}
}

package igmp

import (
	"cmp"
	"time"
)

// The derived values of section 8. They follow the robustness and the query
// interval in force, which are the querier's.

// groupMembershipInterval is GMI (section 8.4). RFC 2236, section 8.4, allows
// one response interval less.
func (r *Router) groupMembershipInterval() time.Duration {
	if r.cfg.Version < 3 {
		return r.queryRounds() + r.cfg.QueryResponseInterval
	}
	return r.queryRounds() + 2*r.cfg.QueryResponseInterval
}

// otherQuerierPresentInterval is from section 8.5.
func (r *Router) otherQuerierPresentInterval() time.Duration {
	return r.queryRounds() + r.cfg.QueryResponseInterval/2
}

// startupQueryInterval is from section 8.6.
func (r *Router) startupQueryInterval() time.Duration { return r.queryInterval / 4 }

// lastMemberQueryCount is from section 8.9.
func (r *Router) lastMemberQueryCount() int { return r.robustness }

// lastMemberQueryTime is LMQT (section 8.10).
func (r *Router) lastMemberQueryTime() time.Duration {
	return time.Duration(r.lastMemberQueryCount()) * r.cfg.LastMemberQueryInterval
}

// olderHostPresentInterval is from section 8.13.
func (r *Router) olderHostPresentInterval() time.Duration {
	return r.queryRounds() + r.cfg.QueryResponseInterval
}

func (r *Router) queryRounds() time.Duration { return time.Duration(r.robustness) * r.queryInterval }

// v1Response is how long a version 1 host takes, whatever the query says.
const v1Response = 10 * time.Second

func (r *Router) promptResponse() time.Duration {
	return min(cmp.Or(r.cfg.PromptResponse, r.cfg.QueryResponseInterval), r.cfg.QueryResponseInterval)
}

// LearningTime is how long a router that started now would need to hear every
// member, or every one but those of V1Groups.
func (r *Router) LearningTime(knowsV1Groups bool) time.Duration {
	if r.mayHaveV1Hosts() && !knowsV1Groups {
		return v1Response
	}
	return r.promptResponse()
}

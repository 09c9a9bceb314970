package igmp

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// election is the state of the querier election (section 6.6.2; RFC 2236,
// section 7). While IGMP runs, exactly one of nextQuery and otherQuerier does.
type election struct {
	querier netip.Addr
	// querierHeard is when another router that is the querier last spoke.
	querierHeard time.Duration
	// robustness and queryInterval are the querier's.
	robustness    int
	queryInterval time.Duration
	// startupQueries counts those still to be sent in quick succession.
	startupQueries int
	refusedOffLink bool

	nextQuery    timers.Timer
	otherQuerier timers.Timer

	afterDAD     timers.Timer
	nextAfterDAD time.Duration
}

// Querier is the address of the link's querier, which may be this router. It is
// the zero Addr while IGMP is not running.
func (r *Router) Querier() netip.Addr { return r.querier }

func (r *Router) isIGMPv3() bool { return r.cfg.Version == 3 && r.cfg.Family == family.IPv4 }

func (r *Router) isQuerier() bool { return r.querier == r.primary() }

func (r *Router) startElection() {
	if r.cfg.Version > 0 {
		r.becomeQuerier(r.cfg.Robustness, r.promptResponse()) // Startup Query Count, section 8.7
	}
}

func (r *Router) becomeQuerier(startupQueries int, maxResponse time.Duration) {
	r.otherQuerier.Stop()
	r.querier, r.startupQueries = r.primary(), startupQueries
	r.robustness, r.queryInterval = r.cfg.Robustness, r.cfg.QueryInterval
	r.sendGeneralQuery(maxResponse)
}

func (r *Router) sendGeneralQuery(maxResponse time.Duration) {
	r.startupQueries = max(0, r.startupQueries-1)
	if r.startupQueries > 0 {
		r.nextQuery.Set(r.startupQueryInterval())
	} else {
		r.nextQuery.Set(r.queryInterval)
	}
	r.cfg.Send(r.cfg.Family.AllSystems(), r.newQuery(netip.Addr{}, maxResponse))
}

// newQuery fills in the fields that the configured version has (section 7.3.1).
func (r *Router) newQuery(group netip.Addr, maxResponse time.Duration) *wire.Query {
	q := &wire.Query{Version: r.cfg.Version, Group: group, MaxResponse: maxResponse}
	if q.Version == 3 {
		q.Robustness, q.Interval = r.robustness, r.queryInterval
	}
	return q
}

// elect takes another router's query as its claim to be the querier. In IGMPv3
// only a general query is one (section 6.6.2); before that, and in MLD, any query is.
func (r *Router) elect(from netip.Addr, q *wire.Query) {
	if !from.Less(r.primary()) || q.Group.IsValid() && r.isIGMPv3() {
		return
	}
	// A router between the querier and us is either starting up, and about to
	// lose, or taking over. It is the latter if the querier has missed a turn.
	now := r.cfg.Timers.Now()
	if from.Compare(r.querier) <= 0 || now-r.querierHeard > r.queryInterval {
		r.querier, r.querierHeard = from, now
		r.robustness = cmp.Or(q.Robustness, r.cfg.Robustness)     // section 4.1.6
		r.queryInterval = cmp.Or(q.Interval, r.cfg.QueryInterval) // section 4.1.7
	}
	r.nextQuery.Stop()
	r.otherQuerier.Set(r.otherQuerierPresentInterval())
}

// checkVersion warns of a router that speaks another version (section 7.3.1).
// That section leaves it to the operator to make them agree.
func (r *Router) checkVersion(from netip.Addr, q *wire.Query) {
	age := "newer"
	if q.Version < r.cfg.Version {
		age = "older"
	}
	if f := r.cfg.Family; q.Version > r.cfg.Version || q.Version < r.cfg.Version && !q.Group.IsValid() {
		r.warn(fmt.Sprintf("another router sends %s %s queries; give every router on the link the same %[2]s version", age, f.MembershipName()),
			"router", from, "theirs", f.Version(q.Version), "ours", f.Version(r.cfg.Version))
	}
}

// AskAgain is for when the link has gained a network. If hosts have been refused as off the link, it sends a
// general query, even if another router is the querier.
func (r *Router) AskAgain() {
	if r.refusedOffLink && r.running && r.cfg.Version > 0 {
		r.refusedOffLink = false
		r.askEverybody()
		r.learnHosts()
	}
}

func (r *Router) askEverybody() {
	r.cfg.Send(r.cfg.Family.AllSystems(), r.newQuery(netip.Addr{}, r.promptResponse()))
}

// urgentResponse is the time that hosts get to show that they are there.
const urgentResponse = 200 * time.Millisecond

// AskAtOnce sends a general query that hosts must answer quickly, even if another router is the querier.
func (r *Router) AskAtOnce() {
	if r.running && r.cfg.Version > 0 {
		r.cfg.Send(r.cfg.Family.AllSystems(), r.newQuery(netip.Addr{}, urgentResponse))
	}
}

// AllAnswerAtOnce reports whether every member would answer AskAtOnce.
func (r *Router) AllAnswerAtOnce() bool { return len(r.cfg.Static) == 0 && !r.mayHaveV1Hosts() }

// RouterFailed takes the addresses of one that is dead. If it was the querier, the election begins again.
func (r *Router) RouterFailed(addresses []netip.Addr) {
	if !r.isQuerier() && slices.Contains(addresses, r.querier) {
		r.startElection()
	}
}

// dadTime is ample for a host to check its link-local address, with the defaults of RFC 4862.
const dadTime = 2500 * time.Millisecond

// askAfterDAD is for an MLD host that has joined before it had an address, and that need not say so again
// (RFC 3810, section 5.2.13). One that never gets any answers each query alike, so this has its limit.
func (r *Router) askAfterDAD() {
	if now := r.cfg.Timers.Now(); now >= r.nextAfterDAD {
		r.nextAfterDAD = now + r.startupQueryInterval()
		r.afterDAD.Set(dadTime)
	}
}

// The derived values of section 8. They follow the robustness and the query
// interval in force, which are the querier's.

// groupMembershipInterval is GMI (section 8.4). RFC 2236, section 8.4, and
// RFC 3810, section 9.4, allow one response interval less.
func (r *Router) groupMembershipInterval() time.Duration {
	if !r.isIGMPv3() {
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

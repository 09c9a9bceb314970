// Package bsr spreads the set of rendezvous points through a PIM domain by the
// bootstrap router mechanism. A bare section number refers to RFC 5059.
//
// Candidates flood Bootstrap messages until only the heaviest, the BSR, still
// does. Candidate RPs send it their offers by unicast, and its Bootstraps carry
// the resulting RP-Set to every router. The BSR reads its own messages as the
// others do, so all of them change their RP-Sets together.
//
// Each administrative scope that Bootstraps reveal is a zone with an election
// and an RP-Set of its own. In IPv4 this router stands for election only in the
// zone of the whole domain, and is never the boundary of another.
package bsr

import (
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Config is what a Router is made from.
type Config struct {
	Settings
	// Changed is given the whole RP-Set, in order, when it has changed. It is
	// called from a timer that is due at once, never from a method of Router.
	Changed func([]rpmap.Learned)
	// Unicast, if set, sends offers in place of Env.Unicast, for a protocol other than PIM.
	Unicast func(from, to netip.Addr, tos uint8, m wire.Message)
	// OnLink likewise replaces Link.Send. It is also told the neighbour that a primer is for.
	OnLink func(l *protocol.Link, newcomer netip.Addr, m wire.Message)
}

// A Candidate stands for election while the router has its address.
type Candidate struct {
	Address netip.Addr
	// Priority is better when higher.
	Priority       uint8
	HashMaskLength uint8
	// Interval is BS_Period, or zero for the default.
	Interval time.Duration
	// Scope is that of an IPv6 zone, or zero for the whole domain.
	Scope uint8
}

// A CandidateRP is offered to the BSR while the router has its address or, in
// the bidirectional mode, a route to it.
type CandidateRP struct {
	Address netip.Addr
	Groups  []netip.Prefix
	// Mode is rpmap.Sparse or a bidirectional one.
	Mode string
	// Priority is better when lower.
	Priority uint8
	// Interval is C_RP_Adv_Period, or zero for the default.
	Interval time.Duration
}

// A Router is one router's part in the mechanism.
type Router struct {
	env     *protocol.Env
	started time.Duration
	// zones holds the whole domain's under the zero Prefix.
	zones       map[netip.Prefix]*zone
	advertisers []*advertiser

	unicast   func(from, to netip.Addr, tos uint8, m wire.Message)
	onLink    func(l *protocol.Link, newcomer netip.Addr, m wire.Message)
	changed   func([]rpmap.Learned)
	published []rpmap.Learned
	// publication gathers the changes of one instant into one call of changed.
	publication timers.Timer
}

// NewRouter returns a router that knows of no BSR.
func NewRouter(env *protocol.Env, c Config) *Router {
	r := &Router{env: env, started: env.Timers.Now(), zones: map[netip.Prefix]*zone{}, changed: c.Changed, unicast: c.Unicast, onLink: c.OnLink}
	if r.onLink == nil {
		r.onLink = func(l *protocol.Link, _ netip.Addr, m wire.Message) { l.Send(m) }
	}
	if r.unicast == nil {
		r.unicast = env.Unicast
	}
	r.publication.Init(env.Timers, r.publish)
	r.newZone(netip.Prefix{})
	r.Reconfigure(c.Candidates, c.RPs)
	return r
}

// LinkUp looks for the candidate's address.
func (r *Router) LinkUp(*protocol.Link) { r.reviewCandidacy() }

// Stop withdraws the router's RPs (section 3.2), resigns as BSR (section 3.3)
// and stops every timer. The links must still be up.
func (r *Router) Stop() {
	for _, a := range r.advertisers {
		a.withdraw()
	}
	for _, z := range r.sortedZones() {
		if z.candidacy != nil {
			z.candidacy.stop()
		}
	}
	for _, a := range r.advertisers {
		a.timer.Stop()
	}
	for _, z := range r.zones {
		z.stop()
	}
	r.publication.Stop()
}

// Forget drops every BSR and RP that has been heard of. The router must be no candidate.
func (r *Router) Forget() {
	for _, z := range r.zones {
		z.stop()
	}
	clear(r.zones)
	r.newZone(netip.Prefix{})
}

// Status describes each zone, the whole domain's first.
func (r *Router) Status() []status.Bootstrap {
	var rows []status.Bootstrap
	for _, z := range r.sortedZones() {
		row := status.Bootstrap{Family: r.env.Family.Label(), Zone: z.scope, State: string(z.state)}
		if row.BSR = z.currentBSR(); row.BSR.IsValid() {
			row.Priority, row.HashMaskLength = z.bsr.priority, z.last.HashMaskLength
		}
		if z.state == acceptPreferred || z.state == candidate {
			row.Expires = new(status.SecondsOf(z.timer.Remaining()))
		}
		rows = append(rows, row)
	}
	return rows
}

func (r *Router) publish() {
	var all []rpmap.Learned
	for _, z := range r.sortedZones() {
		all = z.rps.appendTo(all)
	}
	if !slices.Equal(all, r.published) {
		r.published = all
		r.changed(slices.Clone(all))
	}
}

func (r *Router) sortedZones() []*zone {
	return slices.SortedFunc(maps.Values(r.zones), func(a, b *zone) int { return a.scope.Compare(b.scope) })
}

// sortedRanges lists a map's keys, each range before those inside it.
func sortedRanges[V any](m map[netip.Prefix]V) []netip.Prefix {
	return slices.SortedFunc(maps.Keys(m), netip.Prefix.Compare)
}

// Reconfigure changes what the router stands for and offers. What stays the same
// is not withdrawn for an instant.
func (r *Router) Reconfigure(candidates []Candidate, rps []CandidateRP) {
	r.offer(rps)
	byZone := map[netip.Prefix]*Candidate{}
	for _, c := range candidates {
		if byZone[zoneOf(c.Scope)] = &c; r.zones[zoneOf(c.Scope)] == nil {
			r.newZone(zoneOf(c.Scope))
		}
	}
	for _, z := range r.sortedZones() {
		z.stand(byZone[z.scope])
	}
}

// stand takes nil for no candidacy.
func (z *zone) stand(config *Candidate) {
	c := z.candidacy
	if c != nil && (config == nil || config.Address != c.mine.addr) {
		c.stop()
		if z.state == candidate {
			z.enter(acceptPreferred, z.bsr)
		} else if z.state != acceptPreferred {
			z.loseBSR()
		}
		c, z.candidacy = nil, nil
	}
	switch {
	case config == nil:
	case c == nil:
		z.candidacy = newCandidacy(z, *config)
	case *config != c.config:
		if z.state == elected {
			c.hurry() // by the old period too, which the announced hold times go by
		}
		c.configure(*config)
		if z.state == elected {
			c.hurry()
		} else if z.state == candidate && !z.bsr.atLeast(c.mine) {
			c.challenge()
		}
	}
}

func (r *Router) offer(rps []CandidateRP) {
	old := r.advertisers
	r.advertisers = nil
	for _, rp := range rps {
		if at := slices.IndexFunc(old, func(a *advertiser) bool { return reflect.DeepEqual(a.CandidateRP, rp) }); at >= 0 {
			r.advertisers = append(r.advertisers, old[at])
			old = slices.Delete(old, at, at+1)
			continue
		}
		a := newAdvertiser(r, rp)
		r.advertisers = append(r.advertisers, a)
		for _, z := range r.sortedZones() {
			if z.currentBSR().IsValid() {
				a.hurry()
			}
		}
	}
	for _, a := range old {
		a.Groups = slices.DeleteFunc(a.Groups, func(groups netip.Prefix) bool {
			return slices.ContainsFunc(rps, func(rp CandidateRP) bool { return rp.Address == a.Address && slices.Contains(rp.Groups, groups) })
		})
		a.withdraw()
		a.timer.Stop()
	}
}

// Package anycast lets several routers share the address of a sparse-mode RP (RFC 4610). The one
// to which a source registers passes the Registers on to the others, which then join the source.
//
// The RFC has that RP stop the first hop whatever the others still need. Here it waits until each
// has sent its own Register-Stop, so that no packet falls between the last copy and the native ones.
package anycast

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Set is mcast.AnycastRP.
type Set struct {
	RP      netip.Addr
	Members []netip.Addr
}

// Settings are the sets of one family.
type Settings []Set

// Complete checks them.
func (sets Settings) Complete() error {
	for i, set := range sets {
		isUnfit := func(a netip.Addr) bool { return !a.IsGlobalUnicast() || a.BitLen() != set.RP.BitLen() }
		if isUnfit(set.RP) || slices.ContainsFunc(set.Members, isUnfit) || slices.Contains(set.Members, set.RP) ||
			slices.ContainsFunc(sets[:i], func(other Set) bool { return other.RP == set.RP }) {
			return fmt.Errorf("the anycast RP %s must be given once, with members that are other unicast addresses of its family", set.RP)
		}
	}
	return nil
}

type anycast struct {
	env *protocol.Env
	// members are those of every set, in the order of the settings.
	members []*member
	// groups holds the sources that register here, or whose DR this router is.
	groups ordered.Map[*ordered.Map[*source]]
}

// New returns the protocol.
func New(env *protocol.Env) any {
	a := &anycast{env: env}
	a.Review()
	return a
}

func (a *anycast) Review() {
	old := a.members
	a.members = nil
	for _, set := range protocol.Find[Settings](a.env.Settings) {
		for _, addr := range set.Members {
			if a.find(set.RP, addr) != nil {
				continue
			}
			if at := slices.IndexFunc(old, func(m *member) bool { return m.rp == set.RP && m.addr == addr }); at >= 0 {
				a.members, old = append(a.members, old[at]), slices.Delete(old, at, at+1)
			} else {
				a.members = append(a.members, newMember(a, set.RP, addr))
			}
		}
	}
	for _, m := range old {
		m.stop()
	}
	a.reviewMembers()
}

func (a *anycast) find(rp, addr netip.Addr) *member {
	if at := slices.IndexFunc(a.members, func(m *member) bool { return m.rp == rp && m.addr == addr }); at >= 0 {
		return a.members[at]
	}
	return nil
}

func (a *anycast) reviewMembers() {
	for _, m := range a.members {
		m.review()
	}
}

func (a *anycast) LinkUp(*protocol.Link)      { a.reviewMembers() }
func (a *anycast) LinkChanged(*protocol.Link) { a.reviewMembers() }
func (a *anycast) LinkDown(*protocol.Link)    { a.reviewMembers() }

func (a *anycast) PathChanged(addr netip.Addr) {
	for _, m := range a.members {
		if m.addr == addr {
			m.review()
			m.askAgain()
		}
	}
}

func (a *anycast) Shares(rp netip.Addr) bool {
	return slices.ContainsFunc(a.members, func(m *member) bool { return m.rp == rp })
}

func (a *anycast) IsMember(rp, addr netip.Addr) bool { return a.find(rp, addr) != nil }

func (a *anycast) Relayed(rp, addr netip.Addr) {
	m := a.find(rp, addr)
	m.received++
	m.hear()
}

func (a *anycast) HearStop(from netip.Addr, stop *wire.RegisterStop) (ours bool) {
	mapping, _ := a.env.Ranges.Lookup(stop.Group)
	for _, m := range a.members {
		switch {
		case m.addr != from:
		case stop.Group == a.env.Family.AllPIMRouters():
			ours = true
			m.hearRequest(stop.Source)
		case m.rp == mapping.RP:
			ours = true
			m.hear()
			m.answered()
			a.stopCopies(m, stop)
		}
	}
	return ours
}

func (a *anycast) Report(topic status.Topic, r *status.Report) {
	if topic == status.AnycastRP {
		r.AnycastRP = []status.AnycastMember{}
		for _, m := range a.members {
			r.AnycastRP = append(r.AnycastRP, m.status())
		}
	}
}

func (a *anycast) Inspect(x *status.Explanation) {
	for _, m := range a.members {
		if m.rp == x.Mapping.RP && x.Mapping.Mode == rpmap.Sparse {
			x.AnycastRP = append(x.AnycastRP, m.status())
		}
	}
}

package check

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

func dfClaim(c expect.DF) string {
	var parts []string
	add := func(role string, ends []topology.Endpoint) {
		if len(ends) > 0 {
			parts = append(parts, role+report.List(ends))
		}
	}
	add("DF at ", c.Winners)
	add("RP link at ", c.RPLink)
	add("shared with an old router at ", c.Shared)
	return fmt.Sprintf("for the RP %s: %s", c.RP, strings.Join(parts, "; "))
}

// winner wants the router to have won, and the link's other Phloem routers to
// have lost to it.
func (l *look) winner(end topology.Endpoint, rp netip.Addr) string {
	own := l.election(end, rp)
	if own.State != "win" {
		return fmt.Sprintf("%s %s; expected it to win", end, l.electionState(end, rp))
	}
	isWinner := func(p netip.Prefix) bool { return p.Addr() == own.DF }
	if !slices.ContainsFunc(l.device(end).Addresses, isWinner) {
		return fmt.Sprintf("%s %s, which is not its own address", end, l.electionState(end, rp))
	}
	for _, other := range l.lab.Segment(end)[1:] {
		if !l.runs(other.Node) || !l.lab.Node(other.Node).IsPhloem() {
			continue
		}
		if state, _ := drOf(l.device(other), rp.Is6()); state != "up" {
			continue
		}
		if e := l.election(other, rp); e.State != "lose" || e.DF != own.DF {
			return fmt.Sprintf("%s %s; expected it to lose to %s (%s)", other, l.electionState(other, rp), end, own.DF)
		}
	}
	return ""
}

// noElection returns the judge of a link that should be in a state without one.
func (l *look) noElection(state, meaning string) func(topology.Endpoint, netip.Addr) string {
	return func(end topology.Endpoint, rp netip.Addr) string {
		if l.election(end, rp).State != state {
			return fmt.Sprintf("%s %s; expected %s", end, l.electionState(end, rp), meaning)
		}
		return ""
	}
}

// election returns the zero Election if there is none.
func (l *look) election(end topology.Endpoint, rp netip.Addr) status.Election {
	e, _ := find(l.show(end.Node, status.DF).DF, func(e status.Election) bool {
		return e.RP == rp && e.Interface == end.Interface
	})
	return e
}

func (l *look) device(end topology.Endpoint) status.Interface {
	i, ok := find(l.show(end.Node, status.Interfaces).Interfaces, func(i status.Interface) bool {
		return i.Name == end.Interface
	})
	if !ok {
		i.State = "not configured"
	}
	return i
}

func (l *look) electionState(end topology.Endpoint, rp netip.Addr) string {
	switch e := l.election(end, rp); {
	case e.State == "":
		state, _ := drOf(l.device(end), rp.Is6())
		return fmt.Sprintf("(%s) holds no election for %s", state, rp)
	case e.DF.IsValid():
		return fmt.Sprintf("is in state %s with DF %s", e.State, e.DF)
	default:
		return fmt.Sprintf("is in state %s with no DF", e.State)
	}
}

// dr wants the router to take itself for the DR, and the link's others to agree.
func (l *look) dr(end topology.Endpoint, c expect.DR) string {
	own := l.device(end)
	state, dr := drOf(own, c.IPv6)
	if !dr.IsValid() {
		return fmt.Sprintf("%s (%s) knows no DR", end, state)
	}
	if !slices.ContainsFunc(own.Addresses, func(p netip.Prefix) bool { return p.Addr() == dr }) {
		return fmt.Sprintf("%s takes %s for the DR; expected itself", end, dr)
	}
	for _, other := range l.lab.Segment(end)[1:] {
		if !l.runs(other.Node) || l.lab.Node(other.Node).IsPimd() {
			continue
		}
		if state, theirs := drOf(l.device(other), c.IPv6); state == "up" && theirs != dr {
			return fmt.Sprintf("%s takes %s for the DR; expected %s (%s)", other, theirs, end, dr)
		}
	}
	return ""
}

// drOf returns an interface's state and DR in one family.
func drOf(i status.Interface, ipv6 bool) (state string, dr netip.Addr) {
	switch {
	case !ipv6:
		return i.State, i.DR
	case i.IPv6 == nil:
		return "without IPv6", netip.Addr{}
	}
	return i.IPv6.State, i.IPv6.DR
}

func bsrNoun(c expect.BSR) string {
	if c.Zone.IsValid() {
		return "BSR of " + c.Zone.String()
	}
	return "BSR"
}

func (l *look) bsr(router string, c expect.BSR) string {
	b, _ := find(l.show(router, status.BSR).BSR, func(b status.Bootstrap) bool { return b.Zone == c.Zone && (b.Family != "") == c.Address.Is6() })
	switch {
	// A pending candidate names itself before it has won.
	case !b.BSR.IsValid() || b.State == "pending":
		return fmt.Sprintf("%s knows no %s; expected %s", router, bsrNoun(c), c.Address)
	case b.BSR != c.Address:
		return fmt.Sprintf("%s takes %s for the %s; expected %s", router, b.BSR, bsrNoun(c), c.Address)
	}
	return ""
}

func (l *look) assert(router string, c expect.Assert) string {
	a, held := find(l.show(router, status.Asserts).Asserts, func(a status.Assert) bool {
		return a.Interface == c.Interface && a.Group == c.Group && a.Source == c.Source
	})
	switch {
	case !held && c.State != expect.None:
		return fmt.Sprintf("%s:%s holds no Assert for %s; expected to be the %s", router, c.Interface, c.Channel, c.State)
	case held && a.State != c.State:
		return fmt.Sprintf("%s:%s is the %s of the Assert for %s, which %s won; expected %s",
			router, c.Interface, a.State, c.Channel, a.Winner, c.State)
	}
	return ""
}

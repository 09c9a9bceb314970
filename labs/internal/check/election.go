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
		var names []string
		for _, end := range ends {
			names = append(names, end.String())
		}
		if len(names) > 0 {
			parts = append(parts, role+report.List(names))
		}
	}
	add("DF at ", c.Winners)
	add("RP link at ", c.RPLink)
	return fmt.Sprintf("for the RP %s: %s", c.RP, strings.Join(parts, "; "))
}

// winner wants the router to have won, and the link's others to have lost to it.
func (l *look) winner(end topology.Endpoint, rp netip.Addr) string {
	own := l.election(end, rp)
	if own.State != "win" {
		return fmt.Sprintf("%s %s; expected it to win", end, l.standing(end, rp))
	}
	isWinner := func(p netip.Prefix) bool { return p.Addr() == own.DF }
	if !slices.ContainsFunc(l.device(end).Addresses, isWinner) {
		return fmt.Sprintf("%s %s, which is not its own address", end, l.standing(end, rp))
	}
	for _, other := range l.lab.Segment(end)[1:] {
		if !l.runs(other.Node) || l.device(other).State != "up" {
			continue
		}
		if e := l.election(other, rp); e.State != "lose" || e.DF != own.DF {
			return fmt.Sprintf("%s %s; expected it to lose to %s (%s)", other, l.standing(other, rp), end, own.DF)
		}
	}
	return ""
}

func (l *look) rpLink(end topology.Endpoint, rp netip.Addr) string {
	if l.election(end, rp).State != "rp-link" {
		return fmt.Sprintf("%s %s; expected the RP's link", end, l.standing(end, rp))
	}
	return ""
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

func (l *look) standing(end topology.Endpoint, rp netip.Addr) string {
	switch e := l.election(end, rp); {
	case e.State == "":
		return fmt.Sprintf("(%s) holds no election for %s", l.device(end).State, rp)
	case e.DF.IsValid():
		return fmt.Sprintf("is in state %s with DF %s", e.State, e.DF)
	default:
		return fmt.Sprintf("is in state %s with no DF", e.State)
	}
}

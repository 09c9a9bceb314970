package check

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/report"
)

func (l *look) msdpState(router string) *status.MSDPState {
	return cmp.Or(l.show(router, status.MSDP).MSDP, &status.MSDPState{})
}

func (l *look) msdp(router string, c expect.MSDP) string {
	var peers int
	var wrong []string
	for _, p := range l.msdpState(router).Peers {
		if cmp.Or(c.Peer, p.Address) != p.Address {
			continue
		}
		if peers++; (p.State == status.Established) != c.Established {
			wrong = append(wrong, fmt.Sprintf("%s is in the state %s", p.Address, p.State))
		}
	}
	switch {
	case peers == 0 && c.Peer.IsValid():
		return fmt.Sprintf("%s has no MSDP peer %s", router, c.Peer)
	case peers == 0:
		return router + " has no MSDP peer"
	case len(wrong) > 0:
		return fmt.Sprintf("%s: MSDP with %s; expected %s", router, report.List(wrong), sessionState(c.Established))
	}
	return ""
}

func (l *look) sourceActive(router string, c expect.SourceActive) string {
	var rps []netip.Addr
	for _, e := range l.msdpState(router).Cache {
		if e.Group == c.Group && e.Source == c.Source && !e.Local {
			rps = append(rps, e.RP)
		}
	}
	switch {
	case len(rps) == 0:
		return fmt.Sprintf("%s has learned no SA for %s", router, c.Channel)
	case c.RP.IsValid() && !slices.Contains(rps, c.RP):
		return fmt.Sprintf("%s has %s from the RP %s; expected from %s", router, c.Channel, report.List(rps), c.RP)
	}
	return ""
}

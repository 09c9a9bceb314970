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
	var all []session
	for _, p := range l.msdpState(router).Peers {
		all = append(all, session{p.Address, p.State})
	}
	return sessionFault(router, "MSDP", "peer", all, c.Peer, c.Established)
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

package msdp

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

// describe says what MSDP knows of the group's sources, and why it may know too little.
func describe(x explain.Explainer) {
	facts := x.MSDP
	if facts == nil {
		return
	}
	for _, e := range facts.Cache {
		if e.Local {
			x.Say("This router announces the source %s to its MSDP peers.", e.Source)
			continue
		}
		x.Say("The RP %s announces the source %s, by the MSDP peer %s. That holds for %s more.", e.RP, e.Source, e.Peer, words.Span(float64(e.Expires)))
		if path := x.Path(e.Source); x.IsRP && x.IsWaiting() && path.Address.IsValid() {
			x.Add(x.PathFault(path))
		}
	}
	if facts.MoreSources > 0 {
		x.Say("The SA cache has %s of the group.", words.Count(facts.MoreSources, "more source"))
	} else if len(facts.Cache) == 0 {
		x.Say("The SA cache has nothing that matches.")
	}
	for _, r := range facts.Refused {
		x.Say("The MSDP peer %s announces the source %s, which is refused as %s.", r.Peer, r.Source, r.Reason)
		x.Add(refusalFault(r))
	}
	for _, r := range facts.Withheld {
		warn(x, filterFault(r, "are not sent to"))
	}
	for _, p := range facts.Peers {
		switch {
		case p.State == status.Established:
		case x.IsRP && x.IsWaiting() && len(facts.Cache) == 0:
			x.Add(sessionFault(p))
		default:
			warn(x, sessionFault(p))
		}
	}
}

// warn is for what keeps packets from other routers' members, if from any.
func warn(x explain.Explainer, p status.Problem) {
	if !slices.ContainsFunc(x.Warnings, func(other status.Problem) bool { return other.Cause == p.Cause && other.Peer == p.Peer }) {
		x.Warnings = append(x.Warnings, p)
	}
}

func sessionFault(p status.MSDPPeer) status.Problem {
	return status.Problem{
		Cause: "msdp-down", Peer: p.Address,
		Text: fmt.Sprintf("There is no session with the MSDP peer %s, so neither learns of the other's new sources: %s.", p.Address, p.Error),
		Mend: fmt.Sprintf("Check that it has the peer %s with the source %s and the same password, that each has a route to the other, and that TCP port %d is open toward %s.",
			p.Source, p.Address, port, slices.MaxFunc([]netip.Addr{p.Address, p.Source}, netip.Addr.Compare)),
	}
}

func filterFault(r status.RefusedSA, what string) status.Problem {
	where := `its "filter"`
	if r.Reason != status.SAFiltered {
		where = `the "boundary" of the interface toward it`
	}
	return status.Problem{
		Cause: "msdp-filter", Peer: r.Peer,
		Text: fmt.Sprintf("SAs for the source %s %s the MSDP peer %s, because of %s.", r.Source, what, r.Peer, where),
		Mend: fmt.Sprintf("If they should pass, allow the source and the group in %s.", where),
	}
}

func refusalFault(r status.RefusedSA) status.Problem {
	p := status.Problem{Peer: r.Peer}
	switch r.Reason {
	case status.SAPeerRPF:
		p.Cause, p.Text = "msdp-rpf", fmt.Sprintf("The SAs of the RP %s come from the MSDP peer %s and fail peer-RPF, ", r.RP, r.Peer)
		p.Mend = fmt.Sprintf(`Give the route to %s the next hop %s, or put both routers in one "mesh-group". `, r.RP, r.Peer)
		if r.RPFPeer.IsValid() {
			p.Text += fmt.Sprintf("which chooses %s.", r.RPFPeer)
			p.Mend += fmt.Sprintf("Otherwise find why %s does not announce the source.", r.RPFPeer)
		} else {
			p.Text += "since no route to that RP leads to a peer."
			p.Mend += `Or give the peer "default: true".`
		}
	case status.SALimit:
		p.Cause, p.Text = "msdp-limit", fmt.Sprintf("The MSDP peer %s has reached its limit, so its SA for the source %s is refused.", r.Peer, r.Source)
		p.Mend = `Raise its "sa-limit", or give it a "filter"; "phloem show msdp" lists what it has announced.`
	case status.SASourceSpecific: // whose members name their sources, so nothing is missing
	default:
		return filterFault(r, "are refused from")
	}
	return p
}

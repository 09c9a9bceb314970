package bsr

import (
	"net/netip"
	"reflect"
	"slices"
)

// Reconfigure changes what the router stands for and offers. What stays the same
// is not withdrawn for an instant.
func (r *Router) Reconfigure(candidate *Candidate, rps []CandidateRP) {
	r.offer(rps)
	r.stand(candidate)
}

func (r *Router) stand(config *Candidate) {
	z, c := r.zones[netip.Prefix{}], r.candidacy
	if c != nil && (config == nil || config.Address != c.mine.addr) {
		c.stop()
		if z.state == candidate {
			z.enter(acceptPreferred, z.bsr)
		} else if z.standing() {
			z.loseBSR()
		}
		c, r.candidacy = nil, nil
	}
	switch {
	case config == nil:
	case c == nil:
		r.candidacy = newCandidacy(z, *config)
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

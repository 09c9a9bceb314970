package mcast

import (
	"net/netip"
	"time"

	"github.com/gaissmai/bart"

	"github.com/phloem-router/phloem/mcast/internal/bsr"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

// settlingTime is ample for a Bootstrap message to reach a neighbour.
const settlingTime = 3 * time.Second

func (e *Engine) configureRanges(c Config) {
	e.static, e.flavors, e.ssmMaps = nil, &rpmap.Flavors{}, &bart.Table[[]netip.Addr]{}
	for _, r := range c.Ranges {
		m := rpmap.Mapping{Range: r.Groups.Masked(), Mode: r.Mode, RP: r.RP}
		e.flavors.Add(m)
		if !rpmap.HasRP(m.Mode) || m.RP.IsValid() {
			e.static = append(e.static, e.asKnown(m))
		}
	}
	for _, m := range c.SSMMaps {
		e.ssmMaps.Insert(m.Groups, m.Sources)
	}
	for _, rp := range c.CandidateRPs {
		for _, groups := range rp.Groups {
			e.flavors.Add(rpmap.Mapping{Range: groups.Masked(), Mode: rp.Mode, RP: rp.Address})
		}
	}
}

func (e *Engine) candidacies() bsr.Config {
	c := bsr.Config{Candidate: (*bsr.Candidate)(e.config.CandidateBSR), Changed: e.learn}
	for _, rp := range e.config.CandidateRPs {
		c.RPs = append(c.RPs, bsr.CandidateRP(rp))
	}
	return c
}

// asKnown gives an old router's view of a mapping.
func (e *Engine) asKnown(m rpmap.Mapping) rpmap.Mapping {
	if e.config.OldRouter && rpmap.IsBidirectional(m.Mode) {
		m.Mode = rpmap.Sparse
	}
	return m
}

// modeOf finds who routes a group. The mode is nil if nobody does.
func (e *Engine) modeOf(group netip.Addr) (mode.Mode, rpmap.Mapping) {
	m, _ := e.env.Ranges.Lookup(group)
	return e.byName[m.Mode], m
}

func (e *Engine) ssmSources(group netip.Addr) []netip.Addr {
	sources, _ := e.ssmMaps.Lookup(group)
	return sources
}

func (e *Engine) learn(learned []rpmap.Learned) {
	e.learning = true
	e.unsettle()
	e.remap(learned)
}

func (e *Engine) supply(mode string, learned []rpmap.Learned) {
	e.supplied[mode] = learned
	e.remap(e.learned)
}

// unsettle marks a time in which a neighbour may not yet have the ranges that we
// have from the BSR, because they are new or because it is.
func (e *Engine) unsettle() {
	if e.learning {
		e.settlesAt = e.env.Timers.Now() + settlingTime
	}
}

// remap moves each group whose mode or RP has changed to its new tree. Routers
// downstream do the same, and so bring their Joins along.
func (e *Engine) remap(learned []rpmap.Learned) {
	e.learned, learned = learned, e.flavors.Apply(learned)
	for i := range learned {
		learned[i].Mapping = e.asKnown(learned[i].Mapping)
	}
	for _, name := range Modes() {
		learned = append(learned, e.supplied[name]...)
	}
	old := e.env.Ranges
	e.env.Ranges = rpmap.New(e.static, learned)
	e.announceMappings()
	e.routed.reviewSoon()
	for _, m := range e.modes {
		m.Withdraw()
	}
	for _, m := range e.modes {
		m.Adopt()
	}
	for _, l := range e.sortedLinks() {
		for _, group := range l.Members.Groups() {
			before, _ := old.Lookup(group)
			if _, now := e.modeOf(group); now != before {
				l.membershipChanged(group)
			}
		}
		l.unshelve(func(h joinprune.Heard) bool {
			before, _ := old.Lookup(h.Group)
			_, now := e.modeOf(h.Group)
			return now != before
		})
	}
}

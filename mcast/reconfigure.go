package mcast

import (
	"cmp"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/mode"
)

// Reconfigure applies another configuration, and disturbs only the groups that the
// difference concerns. It ignores RIB, Seed and Log. After an error nothing has changed.
func (e *Engine) Reconfigure(c Config) error {
	if err := c.check(); err != nil {
		return err
	}
	old, oldSparse := e.config, e.env.Sparse
	e.configure(c)
	c = e.config
	e.passes.revokeAll() // which also lets a changed firewall see each flow

	// Neighbours have to know what we are before they hear what follows from it.
	for _, l := range e.sortedLinks() {
		l.Neighbors.Reconfigure(l.helloSettings())
	}
	remapped := c.OldRouter != old.OldRouter || !slices.Equal(c.Ranges, old.Ranges) || !reflect.DeepEqual(c.CandidateRPs, old.CandidateRPs)
	if remapped {
		e.remap(e.learned)
	}
	candidacies := e.candidacies()
	e.bootstrap.Reconfigure(candidacies.Candidate, candidacies.RPs)
	if c.DraftTransition != old.DraftTransition || e.env.Sparse != oldSparse || c.Dense != old.Dense ||
		!reflect.DeepEqual(c.CBT, old.CBT) || !reflect.DeepEqual(c.Nimpim, old.Nimpim) {
		e.review()
	}
	if remapped || c.Limits != old.Limits || !reflect.DeepEqual(c.SSMMaps, old.SSMMaps) {
		for _, l := range e.sortedLinks() {
			l.Members.Reconfigure(l.igmpConfig())
		}
	}
	return nil
}

// configure stores a configuration, and does not act on it.
func (e *Engine) configure(c Config) {
	e.config = c.clone()
	e.configureRanges(e.config)
	e.env.DraftTransition = c.DraftTransition
	e.env.Sparse = mode.SparseSettings{
		NeverSwitch:         c.Sparse.NeverSwitch,
		Keepalive:           cmp.Or(c.Sparse.Keepalive, 210*time.Second),
		RegisterSuppression: cmp.Or(c.Sparse.RegisterSuppression, 60*time.Second),
	}
	quota, usual := &e.env.Quota, defaultLimits()
	quota.Groups.Limit = cmp.Or(c.Limits.Groups, usual.Groups)
	quota.Sources.Limit = cmp.Or(c.Limits.Sources, usual.Sources)
	quota.Memberships.Limit = cmp.Or(c.Limits.Memberships, usual.Memberships)
	quota.Neighbors.Limit = cmp.Or(c.Limits.Neighbors, usual.Neighbors)
	quota.RPs.Limit = cmp.Or(c.Limits.RPs, usual.RPs)
	quota.ControlRate.Limit = cmp.Or(c.Limits.ControlRate, usual.ControlRate)
}

func (e *Engine) review() {
	for _, m := range e.modes {
		m.Review()
	}
}

// reconfigure gives a running link other settings.
func (l *link) reconfigure(s Settings) {
	e, old := l.engine, l.settings
	l.settings = s.clone()
	l.describeSettings()
	l.Joins.SetPeriod(s.JoinPruneInterval)
	if l.Neighbors.Reconfigure(l.helloSettings()) {
		for _, m := range e.modes {
			m.LinkChanged(&l.Link)
		}
	}
	l.Neighbors.Expel(func(addr netip.Addr) bool { return !l.allowsNeighbor(addr) })
	l.Members.Reconfigure(l.igmpConfig())
	if before := old.boundaryRules(); !slices.Equal(before, l.boundary.rules) {
		l.unshelve(func(h joinprune.Heard) bool { return barring(before, h.Group) >= 0 })
		e.passes.revokeAll()
		e.review()
	} else if !reflect.DeepEqual(old.CBT, s.CBT) || !reflect.DeepEqual(old.Nimpim, s.Nimpim) {
		e.review()
	}
}

// The engine compares what it is given with what it has, so it must not share
// memory that the caller may edit.

func (c Config) clone() Config {
	c.Ranges, c.SSMMaps, c.CandidateRPs = slices.Clone(c.Ranges), slices.Clone(c.SSMMaps), slices.Clone(c.CandidateRPs)
	for i, m := range c.SSMMaps {
		c.SSMMaps[i].Sources = slices.Clone(m.Sources)
	}
	for i, rp := range c.CandidateRPs {
		c.CandidateRPs[i].Groups = slices.Clone(rp.Groups)
	}
	c.Registers = RegisterFilter{slices.Clone(c.Registers.From), slices.Clone(c.Registers.Sources)}
	c.CBT, c.Nimpim = c.CBT.clone(), c.Nimpim.clone()
	return c
}

func (s Settings) clone() Settings {
	s.Neighbors, s.Boundaries, s.Joins = slices.Clone(s.Neighbors), slices.Clone(s.Boundaries), slices.Clone(s.Joins)
	s.Rules, s.CBT, s.Nimpim = slices.Clone(s.Rules), s.CBT.clone(), s.Nimpim.clone()
	return s
}

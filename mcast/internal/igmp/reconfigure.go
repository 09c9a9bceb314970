package igmp

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/ordered"
)

// Reconfigure takes other settings, and reads the callbacks' answers afresh. Members
// are kept unless their group is now barred, and hosts are asked again, since what
// was refused may be welcome now and old timers may not last until the next query.
func (r *Router) Reconfigure(cfg Config) {
	cfg.Addresses, cfg.Quota = slices.Clone(cfg.Addresses), r.cfg.Quota
	r.cfg = cfg
	before := r.static
	r.static = r.indexStatic()
	r.review(before, []netip.Prefix{netip.PrefixFrom(netip.IPv4Unspecified(), 0)})
}

// Review is Reconfigure for new answers of SSM and SSMSources, which concern only some groups, or a new limit.
func (r *Router) Review(groups []netip.Prefix) { r.review(r.static, groups) }

func (r *Router) review(before *ordered.Map[staticJoin], groups []netip.Prefix) {
	r.reviewChannels()
	visit := func(addr netip.Addr) {
		a, b := before.Get(addr), r.static.Get(addr)
		changed := a.all != b.all || !slices.Equal(a.sources, b.sources)
		for _, g := range r.records(addr) {
			changed = g.review() || changed
		}
		if changed {
			r.cfg.Changed(addr)
		}
	}
	if len(groups) > 0 {
		r.sweep(groups, visit, before)
	}
	switch {
	case r.cfg.Version == 0:
	case r.isQuerier():
		r.becomeQuerier(r.cfg.Robustness, r.promptResponse())
	default:
		r.cfg.Send(allSystems(), r.newQuery(netip.Addr{}, r.promptResponse()))
	}
}

// review reports whether the configuration now gives a record another meaning.
func (g *group) review() (changed bool) {
	r := g.router
	switch {
	case r.isBarred(g.addr), g.mapped && (!r.isSSM(g.addr) || !bool(r.cfg.Requests) && len(r.suppliedSources(g.addr)) == 0):
		g.discard()
		return !g.waiting()
	case g.mapped:
		return g.standFor(r.suppliedSources(g.addr))
	case g.excluding() && r.isSSM(g.addr):
		// A wish for every source would hide those that hosts name (RFC 4604, section 3.1).
		g.timer.Stop()
		g.v1HostUntil, g.v2HostUntil = 0, 0
		if g.deleteSources(func(s *source) bool { return !s.timer.Running() }); g.isEmpty() {
			g.discardFor(reconfigured)
		}
		return true
	}
	return false
}

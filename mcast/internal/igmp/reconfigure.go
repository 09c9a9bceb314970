package igmp

import (
	"net/netip"
	"slices"
)

// Reconfigure takes other settings, and reads the callbacks' answers afresh. Members
// are kept unless their group is now barred, and hosts are asked again, since what
// was refused may be welcome now and old timers may not last until the next query.
func (r *Router) Reconfigure(cfg Config) {
	cfg.Addresses, cfg.Quota = slices.Clone(cfg.Addresses), r.cfg.Quota
	r.cfg = cfg
	var changed []netip.Addr
	before := r.static
	r.static = r.indexStatic()
	for _, joins := range []map[netip.Addr]staticJoin{before, r.static} {
		for addr := range joins {
			if a, b := before[addr], r.static[addr]; a.all != b.all || !slices.Equal(a.sources, b.sources) {
				changed = append(changed, addr)
			}
		}
	}
	for _, records := range []map[netip.Addr]*group{r.groups, r.mapped} {
		for addr, g := range records {
			if g.review() {
				changed = append(changed, addr)
			}
		}
	}
	for _, addr := range sortedSet(changed) {
		r.cfg.Changed(addr)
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
	var sources addrSet
	if g.standsFor != nil && r.cfg.SSM(g.addr) {
		sources = sourceSet(r.cfg.SSMSources(g.addr))
	}
	switch {
	case r.isBarred(g.addr), g.standsFor != nil && len(sources) == 0:
		g.discard()
	case slices.Equal(sources, g.standsFor):
		return false
	default:
		g.standsFor = sources
	}
	return true
}

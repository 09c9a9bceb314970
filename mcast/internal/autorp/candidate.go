package autorp

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// candidate is the role that announces the router's RPs.
type candidate struct {
	router   *Router
	origins  ordered.Map[*origin] // by source
	schedule schedule
	// check sees whether the settings or the addresses have changed what there is to announce.
	check timers.Timer
}

func (c *candidate) init(r *Router) {
	c.router = r
	c.schedule.timer.Init(r.env.Timers, c.announce)
	c.check.Init(r.env.Timers, c.announce)
}

func (c *candidate) hurry() {
	if len(c.router.settings.Candidates)+c.origins.Len() > 0 {
		c.check.Lower(0)
	}
}

// sourceOf returns the zero Addr if the router lacks an address that the candidate needs.
// Only a bidirectional RP may be a phantom.
func (c *candidate) sourceOf(rp Candidate) netip.Addr {
	switch env := c.router.env; {
	case !env.Owns(rp.Address) && !rp.Bidir, rp.Source.IsValid() && !env.Owns(rp.Source):
		return netip.Addr{}
	case rp.Source.IsValid():
		return rp.Source
	case env.Owns(rp.Address):
		return rp.Address
	default:
		return env.Routable(nil, rp.Address)
	}
}

func (c Candidate) rp() RP {
	rp, mode := RP{Addr: c.Address}, rpmap.Sparse
	if c.Bidir {
		mode = rpmap.Bidir
	}
	for _, groups := range c.Groups {
		rp.Ranges = append(rp.Ranges, Range{groups.Masked(), mode})
	}
	for _, groups := range c.Deny {
		rp.Ranges = append(rp.Ranges, Range{groups.Masked(), rpmap.Dense})
	}
	rp.Ranges = inOrder(rp.Ranges)
	return rp
}

func (c *candidate) announce() {
	r, wanted, news := c.router, map[netip.Addr][]RP{}, false
	for _, rp := range r.settings.Candidates {
		from := c.sourceOf(rp)
		if !from.IsValid() {
			continue
		}
		if wanted[from] = append(wanted[from], rp.rp()); c.origins.Get(from) == nil {
			c.origins.Put(from, &origin{router: r, kind: Announcement, from: from})
		}
	}
	for o := range c.origins.All() {
		slices.SortFunc(wanted[o.from], func(a, b RP) int { return a.Addr.Compare(b.Addr) })
		news = o.replace(wanted[o.from]) || news
	}
	if c.origins.Len() == 0 || !c.schedule.isDue(news, r.settings) {
		return
	}
	for o := range c.origins.All() {
		if o.send(o.sent); o.isIdle() {
			c.origins.Delete(o.from)
		}
	}
}

// withdraw ends the role at once.
func (c *candidate) withdraw() {
	for o := range c.origins.All() {
		o.replace(nil)
		o.send(nil)
		c.origins.Delete(o.from)
	}
	c.check.Stop()
	c.schedule.timer.Stop()
}

package sparse

import (
	"cmp"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/assert"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A root is an RP or a source, for all its groups or for a bucket of them.
type root struct {
	protocol.Root
	isRP     bool
	mode     *sparse
	all      *roots
	users    int // groups
	holdDown protocol.HoldDown
}

func (r *root) follow() {
	r.Follow(r.mode.env)
	r.holdDown.Follow(r.Link)
}

// input is the link that needs no copies, or nil.
func (r *root) input() *protocol.Link {
	if r.IsOwnSource() {
		return nil
	}
	return r.Link
}

// open selects the links that may get copies of a packet from the root's side.
func (r *root) open(list olist) olist { return slices.DeleteFunc(slices.Clone(list), r.holdDown.Holds) }

// neighbor is NBR(RPF_interface, MRIB.next_hop). An RP on our own link is itself
// the router to join through, and a source there needs no Join.
func (r *root) neighbor() joinprune.Target {
	if r.Link == nil || r.Direct() && !r.isRP {
		return joinprune.Target{}
	}
	addr, _ := r.Link.Neighbors.Primary(cmp.Or(r.Path.NextHop, r.Addr))
	return r.Link.Target(addr)
}

// claim is rpt_assert_metric for an RP, and spt_assert_metric for a source.
func (r *root) claim(l *protocol.Link) assert.Claim {
	c := assert.Claim{RPT: r.isRP, Metric: r.Path.Metric, Addr: l.Addr}
	if r.Own {
		c.Metric = wire.Metric{}
	} else if r.Link == nil {
		return assert.NoClaim()
	}
	return c
}

// rankedClaim adds any penalty, unless the route crosses no link.
func (r *root) rankedClaim(b *branch) assert.Claim {
	if r.Own || r.Direct() || !usesPenalty(b.link) {
		return r.claim(b.link)
	}
	return b.assert.Rank(r.claim(b.link), b.joined)
}

// usesPenalty reports whether a link's routers are all Phloem's. Others get the RFC's metrics.
func usesPenalty(l *protocol.Link) bool { return !l.Neighbors.Old && l.Neighbors.AllPhloem() }

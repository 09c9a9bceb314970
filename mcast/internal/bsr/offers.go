package bsr

import (
	"cmp"
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/quota"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// An offerSet is the elected BSR's C-RP-Set (section 3.3).
type offerSet struct {
	timers *timers.Queue
	// quota has the limit, but counts only what is announced.
	quota  *quota.Gauge
	period period
	// changed says that announcement may have another answer.
	changed func()

	ranges map[netip.Prefix]map[netip.Addr]*offer
	size   int
	// withdrawn holds the ranges that have lost their last RP.
	withdrawn map[netip.Prefix]withdrawal
}

type offer struct {
	terms
	// expiry is the Group-to-C-RP mapping Expiry Timer.
	expiry timers.Timer
}

type terms struct {
	rp    wire.BootstrapRP
	bidir bool
}

// A withdrawal is announced for BS_Timeout, because a range that is merely left
// out is taken for a lost fragment (section 4.1.1).
type withdrawal struct {
	bidir bool
	until time.Duration
}

func newOfferSet(q *timers.Queue, limit *quota.Gauge, p period, changed func()) offerSet {
	return offerSet{
		timers: q, quota: limit, period: p, changed: changed,
		ranges: map[netip.Prefix]map[netip.Addr]*offer{}, withdrawn: map[netip.Prefix]withdrawal{},
	}
}

// receive takes one range of a C-RP-Adv.
func (s *offerSet) receive(m *wire.CandidateRP, g wire.GroupRange) (drop string) {
	switch prefix := g.Prefix.Masked(); {
	case m.HoldTime == 0:
		s.remove(prefix, m.RP)
	case s.ranges[prefix][m.RP] == nil && !s.quota.AdmitBeside(s.size+len(s.withdrawn), m.RP):
		return dropLimit
	default:
		s.set(prefix, terms{wire.BootstrapRP{Addr: m.RP, HoldTime: m.HoldTime, Priority: m.Priority}, g.Bidir}, m.HoldTime)
	}
	return ""
}

func (s *offerSet) set(prefix netip.Prefix, t terms, hold time.Duration) {
	if s.ranges[prefix] == nil {
		s.ranges[prefix] = map[netip.Addr]*offer{}
		delete(s.withdrawn, prefix)
	}
	o := s.ranges[prefix][t.rp.Addr]
	if o == nil {
		o = &offer{}
		o.expiry.Init(s.timers, func() { s.remove(prefix, t.rp.Addr) })
		s.ranges[prefix][t.rp.Addr] = o
		s.size++
	}
	o.expiry.Set(hold)
	if o.terms != t {
		o.terms = t
		s.changed()
	}
}

func (s *offerSet) remove(prefix netip.Prefix, rp netip.Addr) {
	o := s.ranges[prefix][rp]
	if o == nil {
		return
	}
	o.expiry.Stop()
	delete(s.ranges[prefix], rp)
	s.size--
	if len(s.ranges[prefix]) == 0 {
		delete(s.ranges, prefix)
		s.withdrawn[prefix] = withdrawal{o.bidir, s.timers.Now() + s.period.timeout()}
	}
	s.changed()
}

func (s *offerSet) clear() {
	for _, offers := range s.ranges {
		for _, o := range offers {
			o.expiry.Stop()
		}
	}
	*s = newOfferSet(s.timers, s.quota, s.period, s.changed)
}

// announcement is the RP-Set as a Bootstrap carries it.
func (s *offerSet) announcement() []wire.BootstrapRange {
	maps.DeleteFunc(s.withdrawn, func(_ netip.Prefix, w withdrawal) bool { return w.until < s.timers.Now() })
	var all []wire.BootstrapRange
	for prefix, w := range s.withdrawn {
		all = append(all, wire.BootstrapRange{Groups: wire.GroupRange{Prefix: prefix, Bidir: w.bidir}})
	}
	for prefix, offers := range s.ranges {
		all = append(all, s.choose(prefix, offers))
	}
	slices.SortFunc(all, func(a, b wire.BootstrapRange) int { return a.Groups.Prefix.Compare(b.Groups.Prefix) })
	return all
}

// choose takes a range's bidirectional RPs if it has any, and else its sparse
// ones. Of more than a message can count, it takes the best.
func (s *offerSet) choose(prefix netip.Prefix, offers map[netip.Addr]*offer) wire.BootstrapRange {
	byBidir := map[bool][]wire.BootstrapRP{}
	for _, o := range offers {
		rp := o.rp
		rp.HoldTime = max(rp.HoldTime, s.period.leastHoldTime())
		byBidir[o.bidir] = append(byBidir[o.bidir], rp)
	}
	bidir := len(byBidir[true]) > 0
	rps := byBidir[bidir]
	slices.SortFunc(rps, func(a, b wire.BootstrapRP) int {
		return cmp.Or(cmp.Compare(a.Priority, b.Priority), b.Addr.Compare(a.Addr))
	})
	rps = rps[:min(len(rps), math.MaxUint8)]
	return wire.BootstrapRange{Groups: wire.GroupRange{Prefix: prefix, Bidir: bidir}, Total: uint8(len(rps)), RPs: rps}
}

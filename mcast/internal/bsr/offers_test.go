package bsr

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

func (r *rig) offer(rp byte, hold time.Duration, descriptions ...string) (drop string) {
	m := &wire.CandidateRP{RP: router(rp), HoldTime: hold}
	for _, g := range ranges(descriptions...) {
		m.Groups = append(m.Groups, g.Groups)
	}
	defer r.wait(0)
	return r.ReceiveCandidateRP(m.RP, self, m)
}

func offering(c Settings, rp byte, mode string, groups ...string) Settings {
	offer := CandidateRP{Address: router(rp), Mode: mode}
	for _, g := range groups {
		offer.Groups = append(offer.Groups, prefix(g))
	}
	c.RPs = append(c.RPs, offer)
	return c
}

func TestTheBSRAnnouncesOffersAsSoonAsItMay(t *testing.T) {
	r := rigIn(t, elected)
	r.offer(1, 150*second) // no range means all
	r.expectSent("5@64; 224.0.0.0/4 1/151")
	r.expectLearned("224.0.0.0/4 sparse 1")
	r.offer(2, 500*second, "239.0.0.0/8,B")
	r.expectSent()
	r.wait(10 * second)
	r.expectSent("5@64; 224.0.0.0/4 1/151; 239.0.0.0/8,B 2/500")
	r.offer(1, 150*second)
	r.wait(59 * second)
	r.expectSent()
}

func TestBidirOffersHideSparseOnesOfTheSameRange(t *testing.T) {
	r := rigIn(t, elected)
	r.offer(1, 500*second, "239.0.0.0/8,B")
	r.offer(2, 500*second, "239.0.0.0/8")
	r.wait(10 * second)
	r.expectLearned("239.0.0.0/8 bidir 1")
	r.offer(1, 0, "239.0.0.0/8,B")
	r.wait(10 * second)
	r.expectLearned("239.0.0.0/8 sparse 2")
}

func TestARangeWithoutRPsIsAnnouncedForOneTimeout(t *testing.T) {
	r := rigIn(t, elected)
	r.offer(1, 20*second, "239.0.0.0/8")
	r.wait(20 * second)
	r.expectLearned()
	r.wait(180 * second)
	r.expectSent("5@64; 239.0.0.0/8 1/151", "5@64; 239.0.0.0/8", "5@64; 239.0.0.0/8", "5@64; 239.0.0.0/8", "5@64")
}

func TestOfMoreRPsThanFitTheBestAreAnnounced(t *testing.T) {
	r := rigIn(t, elected)
	for i := range 300 {
		rp := netip.AddrFrom4([4]byte{10, 9, byte(i / 256), byte(i)})
		r.ReceiveCandidateRP(rp, self, &wire.CandidateRP{RP: rp, HoldTime: 150 * second, Priority: uint8(i / 255)})
	}
	r.wait(0)
	if len(r.learned) != 255 || slices.ContainsFunc(r.learned, func(l rpmap.Learned) bool { return l.Priority > 0 }) {
		t.Errorf("learned %v", r.learned)
	}
}

func TestOffersThatAreRefused(t *testing.T) {
	for _, s := range []state{acceptAny, pending, candidate} {
		r := rigIn(t, s)
		r.expectDrop(r.offer(1, second), dropNotBSR)
	}
	r := rigIn(t, elected)
	r.expectDrop(r.ReceiveCandidateRP(upstream, self, &wire.CandidateRP{RP: allRouters, HoldTime: second}), dropBadRP)
	r.expectDrop(r.offer(1, second, "10.0.0.0/8", "239.0.0.0/8"), dropGroup)
	r.expectLearned("239.0.0.0/8 sparse 1")

	var many []string
	for a := ip("238.0.0.0"); len(many) < maxMappings; a = a.Next() {
		many = append(many, a.String()+"/32")
	}
	r.expectDrop(r.offer(1, second, many...), dropLimit)
	r.expectDrop(r.offer(1, second, "239.0.0.0/8"), "")
}

func TestANewBSRGetsThreeQuickOffersAndThenOneEachPeriod(t *testing.T) {
	r := newRig(t, offering(Settings{}, 5, rpmap.Sparse, "239.0.0.0/8"))
	r.wait(100 * second)
	r.expectOffers()
	for _, step := range []struct {
		bsr    byte
		ranges []string
		want   []string
	}{
		{7, []string{"238.0.0.0/8"}, slices.Repeat([]string{"to 7: 5/150 239.0.0.0/8"}, 3)},
		{7, []string{"238.0.0.0/8"}, nil},
		{8, []string{"238.0.0.0/8"}, slices.Repeat([]string{"to 8: 5/150 239.0.0.0/8"}, 3)},
		{8, nil, slices.Repeat([]string{"to 8: 5/150 239.0.0.0/8"}, 3)}, // it has restarted
	} {
		r.hear(step.bsr, 1, step.ranges...)
		r.expectOffers()
		r.wait(9 * second)
		r.expectOffers(step.want...)
	}
	r.wait(60 * second)
	r.expectOffers("to 8: 5/150 239.0.0.0/8")
	if last := r.offeredAt[len(r.offeredAt)-2:]; last[1]-last[0] != 60*second {
		t.Errorf("the last offers went at %v", last)
	}
}

func TestEachRangeIsOfferedInItsNarrowestScope(t *testing.T) {
	r := newRig(t, offering(Settings{}, 5, rpmap.Bidir, "224.0.0.0/4", "239.1.1.0/24", "239.2.0.0/16"))
	r.hear(1, 1)
	r.hear(2, 1, "239.0.0.0/8,Z")
	r.hear(3, 1, "239.1.0.0/16,Z")
	r.wait(9 * second)
	r.expectOffers(slices.Repeat([]string{
		"to 1: 5/150 224.0.0.0/4,B",
		"to 2: 5/150 239.0.0.0/8,B 239.2.0.0/16,B",
		"to 3: 5/150 239.1.0.0/16,B 239.1.1.0/24,B",
	}, 3)...)
}

func TestALongOfferIsDivided(t *testing.T) {
	var groups []string
	for a := ip("239.0.0.0"); len(groups) < 300; a = a.Next() {
		groups = append(groups, a.String()+"/32")
	}
	r := newRig(t, offering(Settings{}, 5, rpmap.Sparse, groups...))
	r.hear(7, 1)
	r.wait(9 * second)
	if n := strings.Count(strings.Join(r.offers, ""), "/32"); len(r.offers) != 3*5 || n != 3*300 {
		t.Errorf("%d ranges in %d messages", n, len(r.offers))
	}
}

func TestAnRPIsOfferedOnlyWhileItExists(t *testing.T) {
	r := newRig(t, offering(offering(Settings{}, 6, rpmap.Sparse, "238.0.0.0/8"), 9, rpmap.Bidir, "239.0.0.0/8"))
	r.hear(7, 1)
	r.wait(9 * second)
	r.expectOffers(slices.Repeat([]string{"to 7: 9/150 239.0.0.0/8,B"}, 3)...)

	r.owned[router(6)], r.unroutable = 1, true
	r.wait(7 * second)
	r.expectOffers(slices.Repeat([]string{"to 7: 6/150 238.0.0.0/8"}, 3)...)
	clear(r.owned)
	r.wait(100 * second)
	r.expectOffers("to 7: 6/0 238.0.0.0/8")
}

func TestStopWithdrawsTheRoutersOwnRPsButNoPhantom(t *testing.T) {
	c := offering(offering(standing(), 5, rpmap.Sparse, "238.0.0.0/8"), 9, rpmap.Bidir, "239.0.0.0/8")
	r := newRig(t, c)
	r.hear(7, 100)
	r.wait(9 * second)
	r.offers = nil
	r.Stop()
	r.expectOffers("to 7: 5/0 238.0.0.0/8")

	r = newRig(t, c)
	r.wait(15 * second)
	r.expectSent("5@64", "5@64; 238.0.0.0/8 5/151; 239.0.0.0/8,B 9/151")
	r.Stop()
	r.expectSent("5@0; 238.0.0.0/8; 239.0.0.0/8,B 9/151")
	r.expectOffers()
}

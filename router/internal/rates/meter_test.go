package rates

import (
	"net/netip"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
)

// A bench reads a meter every two seconds. Each packet has 100 bytes.
type bench struct {
	*testing.T
	meter Meter
	now   time.Duration
}

type count struct {
	group, source string
	packets       uint64
}

func newBench(t *testing.T, limit int) *bench {
	b := &bench{T: t}
	b.meter = Meter{Limit: limit, Entries: Entries{Now: func() time.Duration { return b.now }}}
	return b
}

func volume(packets uint64) status.Volume {
	return status.Volume{Packets: packets, Bytes: 100 * packets}
}

func rate(packets float64) status.Rate { return status.Rate{Packets: packets, Bits: 800 * packets} }

func (b *bench) read(totals Totals, counts ...count) status.Top {
	b.now += 2 * time.Second
	totals.At = b.now
	top, err := b.meter.Read(totals, func(visit func(fib.Key, status.Volume)) error {
		for _, c := range counts {
			source, _ := netip.ParseAddr(c.source) // or none
			visit(fib.Key{Group: netip.MustParsePrefix(c.group), Source: source}, volume(c.packets))
		}
		return nil
	})
	if err != nil {
		b.Fatal(err)
	}
	return top
}

func (b *bench) expect(got, want any) {
	b.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{})); diff != "" {
		b.Error(diff)
	}
}

func TestTheBusiestGroupsAddUpTheirSources(t *testing.T) {
	b := newBench(t, 3)
	b.read(Totals{}, count{"239.0.0.1/32", "", 1000}, count{"239.0.0.2/32", "10.0.0.1", 10}, count{"239.0.0.9/32", "", 5000})
	top := b.read(Totals{},
		count{"239.0.0.1/32", "", 1002}, count{"239.0.0.9/32", "", 5000}, count{"239.0.0.0/8", "", 7}, count{"ff3e::1/128", "2001:db8::1", 20},
		count{"239.0.0.2/32", "10.0.0.1", 20}, count{"239.0.0.2/32", "10.0.0.2", 12}, count{"239.0.0.2/32", "", 2})
	b.expect(top.ActiveGroups, 4)
	b.expect(top.Groups, []status.GroupRate{
		{Group: netip.MustParsePrefix("239.0.0.2/32"), Sources: 2, Source: netip.MustParseAddr("10.0.0.2"), Rate: rate(12)},
		{Group: netip.MustParsePrefix("ff3e::1/128"), Sources: 1, Source: netip.MustParseAddr("2001:db8::1"), Rate: rate(10)},
		{Group: netip.MustParsePrefix("239.0.0.0/8"), Rate: rate(3.5)},
	})
}

func TestAnEntryThatIsRepeatedMissedOrMadeAnewHasNoFalseRate(t *testing.T) {
	const group = "239.0.0.1/32"
	b := newBench(t, 1)
	b.read(Totals{}, count{group, "", 1000})
	b.expect(b.read(Totals{}, count{group, "", 1010}, count{group, "", 1012}).Groups[0].Rate, rate(5))
	b.read(Totals{})
	b.expect(b.read(Totals{}, count{group, "", 1030}).Groups[0].Rate, rate(5))
	b.expect(b.read(Totals{}, count{group, "", 4}).Groups[0].Rate, rate(2))
	b.read(Totals{})
	b.read(Totals{})
	b.expect(len(b.meter.Entries.last), 0)
}

func TestLinksAndDropsAreInTheOrderOfTheirRates(t *testing.T) {
	b := newBench(t, 1)
	totals := func(in, out, ttl, loop uint64) Totals {
		return Totals{
			Links: map[string]status.LinkTraffic{"a": {In: volume(in)}, "b": {Out: volume(out)}},
			Counters: []status.Counter{
				{Protocol: "data", Event: "received", Detail: "multicast", Packets: in}, {Protocol: "data", Event: "dropped", Detail: "closed"},
				{Protocol: "data", Event: "dropped", Detail: "loop", Packets: loop}, {Protocol: "data", Event: "dropped", Detail: "ttl-expired", Packets: ttl},
			},
		}
	}
	b.read(totals(500, 100, 0, 900))
	b.expect(b.read(totals(510, 140, 6, 900)), status.Top{
		Interval: 2, In: rate(5), Out: rate(20), Groups: []status.GroupRate{},
		Links: []status.LinkRate{{Interface: "b", Out: rate(20)}, {Interface: "a", In: rate(5)}},
		Drops: []status.DropRate{{Protocol: "data", Reason: "ttl-expired", Rate: 3, Packets: 6}, {Protocol: "data", Reason: "loop", Packets: 900}},
	})
}

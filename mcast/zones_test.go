package mcast_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Four routers stand in a row. The first three are a site, and the third is its boundary.
func TestAnIPv6ZoneHasItsOwnBSRAndEndsAtItsBoundary(t *testing.T) {
	n := sim.NewIPv6(1)
	first, second, border, outside := n.AddRouter(), n.AddRouter(), n.AddRouter(), n.AddRouter()
	n.AddLink(first, second).Unnumber()
	n.AddLink(second, border)
	edge := n.AddLink(border, outside)
	sender, member := n.AddLink(first).AddHost(3), n.AddLink(border).AddHost(3)
	stand := func(r *sim.Router, rpPriority uint8, scopes ...uint8) {
		r.Configure = func(c *mcast.Config) {
			for _, scope := range scopes {
				c.CandidateBSRs = append(c.CandidateBSRs, mcast.CandidateBSR{Address: r.Loopback.Addr(), Priority: 64, HashMaskLength: 126, Scope: scope})
			}
			c.CandidateRPs = []mcast.CandidateRP{{Address: r.Loopback.Addr(), Groups: []netip.Prefix{prefix("ff00::/8")}, Mode: "sparse", Priority: rpPriority}}
		}
	}
	stand(first, 20, 4, 5)
	stand(second, 30, 0, 5)
	stand(outside, 10, 0)
	border.Settings = func(p *sim.Port, s *mcast.Settings) {
		if p.Link == edge {
			s.Boundaries = []netip.Prefix{prefix("ff05::/16")}
		}
	}
	n.Start()
	n.Run(3 * time.Minute)

	expect := func(r *sim.Router, bsrs []*sim.Router, rps map[string]*sim.Router) {
		t.Helper()
		rows := r.Report(status.BSR).BSR[1:] // after IPv4's
		if !slices.EqualFunc(rows, bsrs, func(row status.Bootstrap, bsr *sim.Router) bool {
			return row.BSR == bsr.Loopback.Addr() && row.Family == "ipv6"
		}) {
			t.Errorf("at %v %s has the BSRs %+v", n.Now(), r.Name, rows)
		}
		for group, rp := range rps {
			if got := r.Inspect(ip(group), netip.Addr{}).Mapping.RP; got != rp.Loopback.Addr() {
				t.Errorf("at %v %s has the RP %s for %s, want %s", n.Now(), r.Name, got, group, rp.Name)
			}
		}
	}
	inside := map[string]*sim.Router{"ff05::1": first, "ff15::1": first, "ff04::1": first, "ff08::1": outside}
	for _, r := range []*sim.Router{first, second, border} {
		expect(r, []*sim.Router{outside, first, second}, inside)
	}
	expect(outside, []*sim.Router{outside}, map[string]*sim.Router{"ff05::1": outside})

	member.Join(ip("ff15::1"))
	n.Run(time.Second)
	s := sender.Stream(ip("ff15::1"), 20, 100*time.Millisecond)
	if n.Run(5 * time.Second); s.Check(first.Loopback.Addr()) != nil {
		t.Error(s.Check(first.Loopback.Addr()))
	}

	stand(second, 30, 0)
	second.Reload()
	n.Run(time.Minute)
	expect(border, []*sim.Router{outside, first, first}, inside)
}

func TestAScopedIPv6BootstrapIsJudgedByItsFirstRange(t *testing.T) {
	for first, want := range map[string]string{"ff15:1::/32": "ff05::/16", "ff00::/12": "", "ff02::/16": ""} {
		d := newDual(t, mcast.Config{RIB: dualRIB{}, IPv6: true})
		rps := []wire.BootstrapRP{{Addr: rp6, HoldTime: time.Minute}}
		d.hear(1, ip("fe80::1"), allPIMRouters6, &wire.Hello{HoldTime: time.Minute})
		d.hear(1, ip("fe80::1"), allPIMRouters6, &wire.Bootstrap{BSR: rp6, Ranges: []wire.BootstrapRange{
			{Groups: wire.GroupRange{Prefix: prefix(first), Zone: true}}, {Groups: wire.GroupRange{Prefix: prefix("ff05::/16")}, RPs: rps},
			{Groups: wire.GroupRange{Prefix: prefix("ff08::/16")}, RPs: rps},
		}})
		zones, learned := d.Report(status.BSR).BSR[2:], slices.DeleteFunc(d.Report(status.RP).RP, func(m status.Mapping) bool { return m.Origin != "bsr" })
		if want == "" && (len(zones)+len(learned) > 0 || d.drops("pim6", "bad-group") != 1) ||
			want != "" && (len(zones) != 1 || zones[0].Zone != prefix(want) || len(learned) != 1 || learned[0].Range != prefix(want)) {
			t.Errorf("%s: the zones are %+v, and the mappings %+v", first, zones, learned)
		}
	}
}

func TestSwitchingIPv6OffForgetsItsBSR(t *testing.T) {
	d := newDual(t, mcast.Config{RIB: dualRIB{}, IPv6: true})
	for range 2 {
		d.hear(1, ip("fe80::1"), allPIMRouters6, &wire.Hello{HoldTime: time.Minute})
		d.hear(1, ip("fe80::1"), allPIMRouters6, &wire.Bootstrap{NoForward: true, BSR: rp6, Ranges: []wire.BootstrapRange{
			{Groups: wire.GroupRange{Prefix: prefix("ff05::/16")}, RPs: []wire.BootstrapRP{{Addr: rp6, HoldTime: time.Hour}}},
		}})
		if d.table.Len() != 1 {
			t.Fatal("the neighbour's copy of the RP-Set was not taken")
		}
		for _, on := range []bool{false, true} {
			if err := d.Reconfigure(mcast.Config{IPv6: on}); err != nil {
				t.Fatal(err)
			}
			if d.run(20 * time.Second); d.table.Len() != 0 {
				t.Fatalf("the table holds %+v", d.table.Contents().Entries)
			}
		}
	}
}

package mcast_test

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

var group6, rp6 = ip("ff05::1:1"), ip("2001:db8:ff::1")

// dualRIB reaches everything by the first interface, but for the networks of dualEthernet.
type dualRIB struct{}

func (dualRIB) Watch(addr netip.Addr) mcast.Route {
	if addr.Is4() {
		return via(1)
	} else if b := addr.As16(); b[5] >= 1 && b[5] <= 3 {
		return mcast.Route{Paths: []mcast.Path{{Interface: int(b[5])}}}
	}
	return mcast.Route{Preference: 1, Paths: []mcast.Path{{Interface: 1, NextHop: ip("fe80::1")}}}
}

func (dualRIB) Unwatch(netip.Addr) {}

// dualEthernet has the same link-local address on every link, and lists it last.
func dualEthernet(index int) mcast.Interface {
	i := ethernet(index)
	global := netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, 5: byte(index), 15: 2})
	i.Addresses = append(i.Addresses, netip.PrefixFrom(global, 64), prefix("fe80::2/64"))
	return i
}

func dualConfig(mode string) mcast.Config {
	return mcast.Config{RIB: dualRIB{}, IPv6: true, Ranges: []mcast.Range{
		{Groups: prefix("239.0.0.0/8"), Mode: mode, RP: loneRP}, {Groups: prefix("ff05::/16"), Mode: mode, RP: rp6},
	}}
}

// A dual is a lone engine whose output is kept.
type dual struct {
	lone
	table fib.Table
	sent  []mcast.Packet
}

func newDual(t *testing.T, c mcast.Config, adjust ...func(*mcast.Interface)) *dual {
	engine, err := mcast.New(c)
	if err != nil {
		t.Fatal(err)
	}
	d := &dual{lone: lone{Engine: engine, t: t}}
	for index := 1; index <= 3; index++ {
		i := dualEthernet(index)
		for _, f := range adjust {
			f(&i)
		}
		d.set(i)
	}
	d.run(10 * time.Second)
	return d
}

func (d *dual) run(span time.Duration) {
	for end := d.now + span; ; d.Advance(d.now) {
		out := d.Flush()
		d.table.Apply(out.FIB)
		if d.sent = append(d.sent, out.Packets...); d.now == end && out.Deadline > end {
			return
		}
		d.now = min(end, out.Deadline)
	}
}

func (d *dual) hear(index int, from, to netip.Addr, m wire.Message, spoil ...func(*mcast.Packet)) {
	p := mcast.Packet{Interface: index, Source: from, Destination: to, Protocol: wire.ProtocolPIM, TTL: 1, Payload: wire.Marshal6(m, from, to)}
	if slices.Contains([]string{"query", "report", "leave"}, m.Name()) {
		p.Protocol = wire.ProtocolICMPv6
	}
	for _, f := range spoil {
		f(&p)
	}
	d.Receive(p)
	d.run(0)
}

// sent6 returns the packets of the IPv6 messages of one name, and requires a right checksum of all.
func (d *dual) sent6(name string) (found []mcast.Packet) {
	for _, p := range d.sent {
		parse := map[int]func([]byte, netip.Addr, netip.Addr) (wire.Message, error){wire.ProtocolPIM: wire.ParsePIM6, wire.ProtocolICMPv6: wire.ParseMLD}[p.Protocol]
		if !p.Destination.Is6() {
			continue
		}
		if m, err := parse(p.Payload, p.Source, p.Destination); err != nil {
			d.t.Fatal(err)
		} else if m.Name() == name {
			found = append(found, p)
		}
	}
	return found
}

func datagram(source, group netip.Addr) []byte {
	return sim.Datagram(mcast.Packet{Source: source, Destination: group, Protocol: 17, TTL: 9, Payload: make([]byte, 8)})
}

func (d *dual) out(in int, source string, group netip.Addr) []int {
	return d.table.Forward(in, datagram(ip(source), group), nil).Out
}

func (d *dual) drops(protocol, reason string) (packets uint64) {
	for _, c := range d.Report(status.Counters).Counters {
		if c.Protocol == protocol && c.Event == "dropped" && c.Detail == reason {
			packets += c.Packets
		}
	}
	return packets
}

func joining(group netip.Addr) *wire.Report {
	return &wire.Report{Version: 3, Records: []wire.Record{{Type: wire.ToExclude, Group: group}}}
}

var host6, allMLDRouters, allPIMRouters6 = ip("fe80::9"), ip("ff02::16"), ip("ff02::d")

func joinBoth(i *mcast.Interface) {
	if i.Index == 3 {
		i.Settings.Joins = []mcast.Join{{Group: group}, {Group: group6}}
	}
}

func TestBothFamiliesShareOneForwardingTableAndOneReport(t *testing.T) {
	d := newDual(t, dualConfig("bidir"), joinBoth)
	for source, to := range map[string]netip.Addr{"10.0.2.9": group, "2001:db8:2::9": group6} {
		if got := d.out(2, source, to); !slices.Equal(got, []int{1, 3}) {
			t.Errorf("%s goes to %v", to, got)
		}
	}
	rows := d.Report(status.Interfaces).Interfaces
	if len(rows) != 3 || len(rows[0].Addresses) != 3 || rows[0].DR != ip("10.0.1.2") || rows[0].IPv6 == nil || rows[0].IPv6.Querier != ip("fe80::2") {
		t.Errorf("the interfaces are %+v", rows)
	}
	if members := d.ReportOn(status.Members, d.Groups(status.Members)).Members; len(members) != 2 {
		t.Errorf("the members are %+v", members)
	}
	if groups := d.Report(status.Limits).Limits[0]; *groups.Used != 2 {
		t.Errorf("the limit is %+v, with %d in use", groups, *groups.Used)
	}
}

func TestIPv6ComesAndGoesWithoutTouchingIPv4(t *testing.T) {
	on, off := dualConfig("bidir"), dualConfig("bidir")
	off.IPv6, off.Ranges = false, off.Ranges[:1]
	d := newDual(t, off, joinBoth)
	if slices.ContainsFunc(d.sent, func(p mcast.Packet) bool { return p.Source.Is6() }) || !d.Inspect(group6, netip.Addr{}).IPv6Off {
		t.Error("IPv6 runs although it is off")
	}
	before := d.table.Contents()
	for _, c := range []mcast.Config{on, off, on, off} {
		if err := d.Reconfigure(c); err != nil {
			t.Fatal(err)
		}
		d.run(0)
		if got := d.out(2, "10.0.2.9", group); len(got) != 2 {
			t.Errorf("IPv4 goes to %v", got)
		}
		if d.run(10 * time.Second); len(d.out(2, "2001:db8:2::9", group6)) == 2 != c.IPv6 {
			t.Errorf("with IPv6 set to %t it goes to %v", c.IPv6, d.out(2, "2001:db8:2::9", group6))
		}
	}
	after, row := d.table.Contents(), d.Report(status.Interfaces).Interfaces[0]
	if len(after.Entries) != len(before.Entries) || len(after.Trees) != len(before.Trees) || len(after.Networks[0].Networks) != 1 || row.IPv6 != nil {
		t.Errorf("IPv6 has left %+v and %+v", after, row)
	}
}

func TestAFamilyRunsOnlyWhereItCanSend(t *testing.T) {
	d := newDual(t, dualConfig("bidir"), func(i *mcast.Interface) {
		switch i.Index {
		case 1: // nothing but a link-local address
			i.Addresses = i.Addresses[2:]
		case 2: // which is still tentative here
			i.Addresses = i.Addresses[:2]
		case 3:
			i.MTU = 1279
		}
	})
	for _, p := range d.sent {
		if p.Source.Is6() != (p.Interface == 1) {
			t.Fatalf("%s sent on interface %d", p.Source, p.Interface)
		}
	}
	d.set(dualEthernet(2))
	if d.run(0); d.sent6("query")[1].Interface != 2 {
		t.Error("the hosts were not asked when the address became usable")
	}
}

func TestARuleWithoutAGroupHoldsInBothFamilies(t *testing.T) {
	d := newDual(t, dualConfig("bidir"), joinBoth, func(i *mcast.Interface) {
		if i.Index == 3 {
			i.Settings.Rules = fib.Rules{{Allow: true, Source: prefix("2001:db8:2::7/128")}, {}}
		}
	})
	for source, want := range map[string]int{"10.0.2.9": 1, "2001:db8:2::9": 1, "2001:db8:2::7": 2} {
		if got := d.out(2, source, map[bool]netip.Addr{true: group, false: group6}[ip(source).Is4()]); len(got) != want {
			t.Errorf("%s goes to %v", source, got)
		}
	}
	var rows []string
	for _, r := range d.Report(status.Boundaries).Boundaries {
		rows = append(rows, string(rune('0'+r.Number))+" "+r.Group.String())
	}
	if want := []string{"1 ff00::/8", "2 224.0.0.0/4", "2 ff00::/8"}; !slices.Equal(rows, want) {
		t.Errorf("the rules are %q, want %q", rows, want)
	}
}

func TestMLDCountsOnlyFromItsLink(t *testing.T) {
	for reason, c := range map[string]struct {
		from  string
		spoil func(*mcast.Packet)
	}{
		"bad-ttl":            {"fe80::9", func(p *mcast.Packet) { p.TTL = 2 }},
		"no-router-alert":    {"fe80::9", func(p *mcast.Packet) { p.NoRouterAlert = true }},
		"not-link-local":     {"2001:db8:3::9", func(*mcast.Packet) {}},
		"unspecified-source": {"::", func(*mcast.Packet) {}},
	} {
		d := newDual(t, dualConfig("bidir"))
		d.hear(3, ip(c.from), allMLDRouters, joining(group6), c.spoil)
		drops := d.Inspect(group6, netip.Addr{}).Drops
		if len(d.out(1, "2001:db8:ff::9", group6)) > 0 || d.drops("mld", reason) != 1 || len(drops) != 1 || drops[0].Reason != reason || drops[0].Version != 2 {
			t.Errorf("%s: the counters are %v, and the drops %+v", reason, d.Report(status.Counters).Counters, drops)
		}
		if d.hear(3, host6, allMLDRouters, joining(group6)); len(d.out(1, "2001:db8:ff::9", group6)) != 1 {
			t.Errorf("%s: a sound report is not heeded", reason)
		}
	}
}

func TestAHostThatJoinsWhileTentativeIsAskedAgainOnce(t *testing.T) {
	d := newDual(t, dualConfig("bidir"))
	d.sent = nil
	d.hear(3, ip("::"), allMLDRouters, joining(ip("ff02::1:ff00:9")))
	if d.run(4 * time.Second); len(d.sent6("query")) > 0 || d.drops("mld", "unspecified-source") > 0 {
		t.Error("the report that goes with every check of an address was taken for a join")
	}
	for range 4 {
		d.hear(3, ip("::"), allMLDRouters, joining(group6))
		d.run(3 * time.Second)
	}
	if queries := d.sent6("query"); len(queries) != 1 || queries[0].Interface != 3 {
		t.Errorf("the queries were %v", queries)
	}
}

func TestMLDHasItsOwnVersionsAndInterval(t *testing.T) {
	c := dualConfig("bidir")
	channel, source := ip("ff3e::8000:1"), ip("2001:db8:2::9")
	c.SSMMaps = []mcast.SSMMap{{Groups: prefix("ff3e::/32"), Sources: []netip.Addr{source}}}
	d := newDual(t, c)
	d.hear(3, host6, allMLDRouters, joining(group6))
	d.hear(3, host6, channel, &wire.Report{Version: 2, Records: []wire.Record{{Group: channel}}})
	d.hear(3, host6, allMLDRouters, joining(ip("ff01::5")))
	members := d.Report(status.Members).Members
	if len(members) != 2 || members[0].Version != 2 || *members[0].Expires != 260 || members[1].Version != 1 {
		t.Fatalf("the members are %+v", members)
	}
	if got := d.out(2, source.String(), channel); !slices.Equal(got, []int{3}) {
		t.Errorf("the mapped source goes to %v", got)
	}
	d.hear(3, host6, ip("ff02::2"), &wire.Leave{Group: channel})
	if d.run(3 * time.Second); len(d.out(2, source.String(), channel)) > 0 {
		t.Error("a Done has not ended the membership")
	}
}

func TestRegistersNeverComeFromALinkLocalAddress(t *testing.T) {
	source := ip("2001:db8:2::9")
	for want, adjust := range map[string]func(*mcast.Interface){
		"2001:db8:2::2": func(*mcast.Interface) {},
		"2001:db8:2::7": func(i *mcast.Interface) { // which is of the RP's scope
			if i.Index == 2 {
				i.Addresses[0], i.Addresses[1] = prefix("fd00::2/64"), prefix("2001:db8:2::7/64")
			}
		},
		"2001:db8:1::2": func(i *mcast.Interface) {
			if i.Index == 2 {
				i.Addresses, i.Peers = i.Addresses[2:], []netip.Prefix{netip.PrefixFrom(source, 128)}
			}
		},
	} {
		d := newDual(t, dualConfig("sparse"), adjust)
		d.Upcall(fib.Upcall{Interface: 2, Source: source, Group: group6, Packet: datagram(source, group6)})
		d.run(0)
		if sent := d.sent6("register"); len(sent) != 1 || sent[0].Source != ip(want) || sent[0].Destination != rp6 {
			t.Errorf("want one Register from %s, got %v", want, sent)
		}
	}
}

func TestRegistersFollowTheAddressThatTheyBorrow(t *testing.T) {
	source := ip("2001:db8:2::9")
	d := newDual(t, dualConfig("sparse"), func(i *mcast.Interface) {
		if i.Addresses = i.Addresses[2:]; i.Index == 2 {
			i.Peers = []netip.Prefix{netip.PrefixFrom(source, 128)}
		}
	})
	d.Upcall(fib.Upcall{Interface: 2, Source: source, Group: group6, Packet: datagram(source, group6)})
	d.table.Wraps = true
	for _, step := range []struct {
		change func()
		want   string
	}{
		{func() { d.set(dualEthernet(4)) }, "2001:db8:4::2"},
		{func() { d.set(dualEthernet(5)); d.RemoveInterface(4) }, "2001:db8:5::2"},
	} {
		step.change()
		d.run(0)
		if tunnel := d.table.Forward(2, datagram(source, group6), nil).Wrap; tunnel == nil || tunnel.From != ip(step.want) {
			t.Errorf("the tunnel is %v, want one from %s", tunnel, step.want)
		}
	}
}

func TestALinkLocalSourceIsNeverJoined(t *testing.T) {
	d := newDual(t, dualConfig("sparse"))
	d.hear(1, ip("fe80::1"), allPIMRouters6, &wire.Hello{HoldTime: time.Minute})
	d.hear(3, host6, allMLDRouters, &wire.Report{Version: 3, Records: []wire.Record{{Type: wire.Allow, Group: ip("ff35::1"), Sources: []netip.Addr{ip("fe80::77")}}}})
	if d.run(time.Second); len(d.sent6("join-prune"))+len(d.Report(status.Members).Members) > 0 {
		t.Errorf("the members are %+v", d.Report(status.Members).Members)
	}
}

func TestAnRPAnswersARegisterFromALinkLocalAddressOnItsLink(t *testing.T) {
	c := dualConfig("sparse")
	c.Ranges[1].RP = ip("2001:db8:3::2")
	d := newDual(t, c)
	d.hear(1, ip("fe80::1"), c.Ranges[1].RP, &wire.Register{Packet: datagram(ip("2001:db8:ff::9"), group6)})
	if sent := d.sent6("register-stop"); len(sent) != 1 || sent[0].Interface != 1 || sent[0].Source != c.Ranges[1].RP {
		t.Errorf("got %v", sent)
	}
}

func TestAJoinMayNameTheRouterByItsGlobalAddress(t *testing.T) {
	for _, upstream := range []string{"2001:db8:3::2", "fe80::2"} {
		d := newDual(t, dualConfig("sparse"))
		d.hear(3, host6, allPIMRouters6, &wire.Hello{HoldTime: time.Minute, Addresses: []netip.Addr{ip("fe80::2")}}) // a gateway's, which is our only one
		d.hear(3, host6, allPIMRouters6, &wire.JoinPrune{Upstream: ip(upstream), HoldTime: time.Minute, Groups: []wire.GroupSet{{
			Group: netip.PrefixFrom(group6, 128), Joins: []wire.Source{{Addr: rp6, Sparse: true, Wildcard: true, RPT: true}},
		}}})
		if got := d.out(1, "2001:db8:ff::9", group6); !slices.Equal(got, []int{3}) {
			t.Errorf("after a Join to %s the group goes to %v", upstream, got)
		}
	}
}

func TestAGroupNamesItsRPOnlyWithEmbeddedRP(t *testing.T) {
	c := dualConfig("sparse")
	c.Ranges = append(c.Ranges, mcast.Range{Groups: prefix("ff00::/8"), Mode: "sparse", RP: rp6}, mcast.Range{Groups: prefix("ff7e::/16"), Mode: "dense"})
	rpOf := func(d *dual, group string) string { return d.Inspect(ip(group), netip.Addr{}).Mapping.RP.String() }
	if got := rpOf(newDual(t, c), "ff75:320:2001:db8::1"); got != rp6.String() {
		t.Errorf("without the setting the RP is %s", got)
	}
	c.EmbeddedRP = true
	d := newDual(t, c)
	for group, want := range map[string]string{
		"ff75:320:2001:db8::1":           "2001:db8::3",
		"ff7e:f40:2001:db8:beef:feed::1": "2001:db8:beef:feed::f",
		"ff7e:120:2001:db8:dead::1":      "2001:db8::1", // whose bits beyond the length are the group's
		"ff7e:40:2001:db8::1":            rp6.String(),  // with no RIID
		"ff7e:141:2001:db8::1":           rp6.String(),
		"ff7e:100:2001:db8::1":           rp6.String(),
		"ff7e:110:fe80::1":               rp6.String(),
		"ff7e:110:ff05::1":               rp6.String(),
		"ff7e:140::1":                    rp6.String(),
		"ff72:120:2001:db8::1":           "invalid IP",
		"ff3e::8000:1":                   "invalid IP",
	} {
		if got := rpOf(d, group); got != want {
			t.Errorf("%s has the RP %s, want %s", group, got, want)
		}
	}
}

func TestAGroupIsJoinedAsSoonAsItsEmbeddedRPOnTheLinkIsHeard(t *testing.T) {
	d := newDual(t, mcast.Config{RIB: dualRIB{}, IPv6: true, EmbeddedRP: true}, func(i *mcast.Interface) { i.Settings.DRPriority = 9 })
	d.hear(3, host6, allMLDRouters, joining(ip("ff7e:140:2001:db8:2::1")))
	d.hear(2, ip("fe80::1"), allPIMRouters6, &wire.Hello{HoldTime: time.Minute, DRPriority: new(uint32(1)), Addresses: []netip.Addr{ip("2001:db8:2::1")}})
	if d.run(time.Second); len(d.sent6("join-prune")) != 1 {
		t.Errorf("the Joins were %v", d.sent6("join-prune"))
	}
}

func TestWhatIPv6CannotDoIsRefused(t *testing.T) {
	for want, r := range map[string][]mcast.Range{
		"IPv4 only": {{Mode: "bidir-ump", RP: rp6}, {Mode: "cbt", RP: rp6}, {Mode: "nimpim", RP: rp6}},
		"unicast":   {{Mode: "sparse", RP: loneRP}, {Mode: "bidir", RP: host6}},
	} {
		for _, r := range r {
			r.Groups = prefix("ff05::/16")
			if _, err := mcast.New(mcast.Config{RIB: dualRIB{}, IPv6: true, Ranges: []mcast.Range{r}}); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%v: got %v, want %q", r, err, want)
			}
		}
	}
}

// Whatever a neighbour says in IPv6, what the router sends is sound, and IPv4 goes on.
func FuzzReceiveIPv6(f *testing.F) {
	neighbor, source := ip("fe80::1"), ip("2001:db8:ff::9")
	for _, m := range []wire.Message{
		&wire.Hello{HoldTime: time.Minute, Addresses: []netip.Addr{ip("fe80::2"), ip("2001:db8:1::2"), ip("10.0.1.2")}},
		&wire.Election{Kind: wire.Winner, RP: rp6},
		&wire.JoinPrune{Upstream: ip("fe80::2"), HoldTime: time.Minute, Groups: []wire.GroupSet{{Group: prefix("ff7e:140:2001:db8:2::1/128"), Joins: []wire.Source{{Addr: source}}}}},
		&wire.JoinPrune{Upstream: ip("10.0.1.2"), HoldTime: time.Minute, Groups: []wire.GroupSet{{Group: prefix("239.1.1.1/32"), Prunes: []wire.Source{{Addr: loneRP}}}}},
		&wire.Assert{Group: group6, Source: source},
		&wire.Bootstrap{BSR: rp6, Ranges: []wire.BootstrapRange{{Groups: wire.GroupRange{Prefix: prefix("ff05::/16"), Zone: true}, RPs: []wire.BootstrapRP{{Addr: source, HoldTime: time.Minute}}}}},
		&wire.Register{Packet: datagram(source, ip("ff7e:240:2001:db8:1::1"))},
		&wire.Query{Version: 3, Group: group6},
		joining(ip("ff7e:140:2001:db8:2::1")),
	} {
		f.Add(m.Name() == "register", wire.Marshal6(m, neighbor, allPIMRouters6))
	}
	f.Fuzz(func(t *testing.T, unicast bool, payload []byte) {
		c := dualConfig("bidir")
		c.EmbeddedRP = true
		d, p := newDual(t, c, joinBoth), mcast.Packet{Interface: 1, Source: neighbor, Destination: allPIMRouters6, Protocol: wire.ProtocolPIM, TTL: 1}
		d.hear(1, neighbor, allPIMRouters6, &wire.Hello{HoldTime: time.Minute, Bidir: true})
		if unicast {
			p.Destination = ip("2001:db8:1::2")
		}
		if p.Payload = slices.Clone(payload); len(payload) >= 4 {
			if payload[0] >= 130 {
				p.Protocol = wire.ProtocolICMPv6
			}
			p.Payload[2], p.Payload[3] = 0, 0
			pseudo := onesum.Add(uint32(len(payload)+p.Protocol), slices.Concat(p.Source.AsSlice(), p.Destination.AsSlice()))
			binary.BigEndian.PutUint16(p.Payload[2:], onesum.Transport(pseudo, p.Payload))
		}
		d.Receive(p)
		if d.run(2 * time.Minute); len(d.sent6("hello")) == 0 || len(d.out(2, "10.0.2.9", group)) != 2 {
			t.Errorf("after %x IPv4 goes to %v", payload, d.out(2, "10.0.2.9", group))
		}
	})
}

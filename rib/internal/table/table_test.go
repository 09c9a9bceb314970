package table

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
)

func staticVia(prefix, gateway string) Change {
	route := Route{Origin: Static, Kind: Recursive, Preference: 1, Gateway: netip.MustParseAddr(gateway)}
	return Change{netip.MustParsePrefix(prefix), FromStatic, []Route{route}}
}

func kernelOn(prefix string, index int32) Change {
	return Change{netip.MustParsePrefix(prefix), FromKernel, []Route{{Origin: Kernel, Preference: 1, Interface: index}}}
}

func tableWith(changes ...Change) *Table {
	t := New()
	t.SetLinks([]Link{
		{Index: 2, Name: "eth0", Up: true},
		{Index: 3, Name: "eth1", Up: true, Configured: true, Addresses: []netip.Prefix{netip.MustParsePrefix("10.0.1.1/24")}},
		{Index: 4, Name: "eth2", Configured: true},
		{Index: 5, Name: "eth3", Up: true, Configured: true, Unaddressed: true},
	})
	t.Apply(changes)
	return t
}

func TestAnUnreachableAddressIsExplained(t *testing.T) {
	const unreachable = "the route 10.9.0.0/16 has the next hop %s, which is unreachable"
	for name, c := range map[string]struct {
		changes []Change
		want    string
	}{
		"nothing":         {nil, "no route"},
		"not configured":  {[]Change{kernelOn("0.0.0.0/0", 2)}, "the route 0.0.0.0/0 leaves by eth0, which is not a configured interface"},
		"down":            {[]Change{kernelOn("0.0.0.0/0", 2), kernelOn("10.0.0.0/8", 4)}, "the route 10.0.0.0/8 leaves by eth2, which is down"},
		"no address":      {[]Change{kernelOn("10.0.0.0/8", 5)}, "the route 10.0.0.0/8 leaves by eth3, which has no address"},
		"gone":            {[]Change{kernelOn("10.0.0.0/8", 9)}, "the route 10.0.0.0/8 leaves by an interface that is gone"},
		"through itself":  {[]Change{staticVia("10.9.0.0/16", "10.9.0.7")}, fmt.Sprintf(unreachable, "10.9.0.7")},
		"a loop of two":   {[]Change{staticVia("10.9.0.0/16", "10.8.0.1"), staticVia("10.8.0.0/16", "10.9.0.7")}, fmt.Sprintf(unreachable, "10.8.0.1")},
		"through default": {[]Change{staticVia("10.9.0.0/16", "10.8.0.1"), kernelOn("0.0.0.0/0", 2)}, fmt.Sprintf(unreachable, "10.8.0.1")},
		"our own address": {[]Change{staticVia("10.9.0.0/16", "10.0.1.1")}, fmt.Sprintf(unreachable, "10.0.1.1")},
	} {
		if got := tableWith(c.changes...).Lookup(netip.MustParseAddr("10.9.0.1")); got.Reason != c.want || len(got.Hops) > 0 {
			t.Errorf("%s: got %+v, want %q", name, got, c.want)
		}
	}
}

func TestAlternatesComeByDistanceAndAreBounded(t *testing.T) {
	c, want := Change{Prefix: netip.MustParsePrefix("10.9.0.0/16"), Source: FromStatic}, []Hop{}
	for i := range byte(12) {
		gateway := netip.AddrFrom4([4]byte{10, 0, 1, 10 + i})
		c.Routes = slices.Insert(c.Routes, 0, Route{Origin: Static, Kind: Recursive, Preference: 1, Metric: uint32(i), Gateway: gateway})
		want = append(want, Hop{3, gateway})
	}
	if got := tableWith(c).Lookup(netip.MustParseAddr("10.9.0.1")); !slices.Equal(got.Alternates, want[1:1+maxAlternates]) {
		t.Errorf("got %+v", got)
	}
}

func TestAChangeConcernsOnlyTheRoutesThatDependOnIt(t *testing.T) {
	table := tableWith(kernelOn("10.255.0.0/24", 3))
	for i := range 100 {
		table.Apply([]Change{
			staticVia(fmt.Sprintf("10.8.%d.0/24", i), "10.0.1.2"),
			staticVia(fmt.Sprintf("10.9.%d.0/24", i), "10.255.0.1"),
		})
	}
	table.Forwarding(1000)
	for _, step := range []struct {
		change Change
		want   int
	}{
		{kernelOn("10.0.0.0/8", 3), 1},
		{kernelOn("10.0.0.0/8", 3), 0},
		{staticVia("10.9.7.0/24", "10.0.1.3"), 1},
		{kernelOn("10.255.0.1/32", 2), 1 + 99},
	} {
		table.Apply([]Change{step.change})
		if got := len(table.Forwarding(1000)); got != step.want {
			t.Errorf("%s: %d prefixes to look at again, want %d", step.change.Prefix, got, step.want)
		}
	}
}

func TestPrefixesFollowTheRoutesOfEachHop(t *testing.T) {
	table := tableWith(kernelOn("10.7.0.0/24", 3), staticVia("10.7.0.0/24", "10.0.1.9"), staticVia("10.8.0.0/24", "10.0.1.2"), kernelOn("10.6.0.0/24", 2))
	expect := func(want string) {
		t.Helper()
		found := table.Prefixes(func(h Hop) bool { return h.Interface == 3 && h.NextHop != netip.MustParseAddr("10.0.1.2") })
		if got := fmt.Sprint(len(found), found[Hop{Interface: 3}], found[Hop{3, netip.MustParseAddr("10.0.1.9")}]); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	expect("2 [10.7.0.0/24] [10.7.0.0/24]")
	table.Apply([]Change{{Prefix: netip.MustParsePrefix("10.7.0.0/24"), Source: FromKernel}})
	expect("1 [] [10.7.0.0/24]")
	for i := range maxListed {
		table.Apply([]Change{staticVia(fmt.Sprintf("10.9.%d.%d/32", i/256, i%256), "10.0.1.9")})
	}
	expect("0 [] []")
}

// watchMany watches addresses under 10.16.0.0/12, and returns a counter of the pauses that follow.
func watchMany(table *Table, count int) (pauses *int) {
	for i := range count {
		table.Watch(netip.AddrFrom4([4]byte{10, 16, byte(i >> 8), byte(i)}))
	}
	pauses = new(int)
	table.Pause = func() { *pauses++ }
	return pauses
}

func TestManyWatchedAddressesChangeInSlices(t *testing.T) {
	const watched = 5000
	table := tableWith(staticVia("10.16.0.0/12", "10.0.1.2"))
	watchMany(table, watched)
	told := map[netip.Addr]bool{}
	table.Pause = func() {
		if len(table.changed) > 1 {
			t.Fatalf("%d addresses were reviewed without a pause", len(table.changed))
		}
		for addr := range table.Changes() {
			told[addr] = true
			table.Unwatch(addr)
		}
	}
	if table.Apply([]Change{staticVia("10.16.0.0/12", "10.0.1.3")}); len(told) != watched {
		t.Errorf("%d of %d addresses changed", len(told), watched)
	}

	watchMany(table, watched)
	table.Apply([]Change{staticVia("10.16.0.0/12", "10.0.1.4")})
	for left := watched; left > 0 || table.HasChanges(); left -= MaxChanges {
		if got := len(table.Changes()); got != min(left, MaxChanges) {
			t.Fatalf("with %d changes left, got %d", left, got)
		}
	}
}

func TestALinkThatNoRouteUsesCostsNothingForEachAddress(t *testing.T) {
	table := tableWith(staticVia("10.16.0.0/12", "10.0.1.2"))
	pauses := watchMany(table, 5000)
	table.SetLinks(append(table.Links(), Link{Index: 9, Up: true, Addresses: []netip.Prefix{netip.MustParsePrefix("10.0.9.1/24")}}))
	if *pauses > 50 || table.HasChanges() {
		t.Errorf("it took %d steps, and changed %d addresses", *pauses, len(table.changed))
	}
}

func TestTheRoutesByAMergedLinkAreReportedAgain(t *testing.T) {
	table := tableWith(staticVia("10.16.0.0/12", "10.0.1.2"))
	watchMany(table, 3)
	table.Watch(netip.MustParseAddr("10.99.0.1"))
	links := slices.Clone(table.Links())
	links[1].MergedInto = 2
	if table.SetLinks(links); len(table.Changes()) != 3 {
		t.Error("not just the three addresses behind that link were reported")
	}
}

func TestRoutesThroughAFailedHopGiveWay(t *testing.T) {
	viaKernel := Route{Origin: Kernel, Preference: 1, Interface: 3, Gateway: netip.MustParseAddr("10.0.1.2")}
	table := tableWith(staticVia("10.0.0.0/8", "10.0.1.3"), staticVia("10.9.0.0/16", "10.0.1.2"), staticVia("10.8.0.0/16", "10.9.0.7"),
		Change{netip.MustParsePrefix("10.7.0.0/16"), FromKernel, []Route{viaKernel}}, staticVia("11.0.0.0/8", "10.0.1.2"))
	dead, other := Hop{3, netip.MustParseAddr("10.0.1.2")}, Hop{3, netip.MustParseAddr("10.0.1.3")}
	addresses := []netip.Addr{netip.MustParseAddr("10.9.0.1"), netip.MustParseAddr("10.8.0.1"), netip.MustParseAddr("10.7.0.1")}
	for _, addr := range addresses {
		table.Watch(addr)
	}
	for _, step := range []struct {
		failed map[Hop]bool
		want   Hop
		reason string
	}{
		{map[Hop]bool{dead: true, {Interface: 3}: true}, other, "the route 11.0.0.0/8 leads through a router on eth1, whose BFD session has failed"},
		{nil, dead, ""},
	} {
		table.Forwarding(100)
		table.SetFailed(step.failed)
		changes, entries := table.Changes(), table.Forwarding(100)
		for _, addr := range addresses {
			if !slices.Equal(changes[addr].Hops, []Hop{step.want}) {
				t.Errorf("with %v failed, %s has %+v", step.failed, addr, changes[addr])
			}
		}
		if got := table.Lookup(netip.MustParseAddr("11.0.0.1")).Reason; got != step.reason || table.Lookup(dead.NextHop).Origin != Connected {
			t.Errorf("with %v failed, the reason is %q, and the hop itself has %+v", step.failed, got, table.Lookup(dead.NextHop))
		}
		if at := slices.IndexFunc(entries, func(e Entry) bool { return e.Prefix.Addr().String() == "10.8.0.0" }); at < 0 || entries[at].Hops[0] != step.want {
			t.Errorf("with %v failed, the kernel is given %v", step.failed, entries)
		}
	}
}

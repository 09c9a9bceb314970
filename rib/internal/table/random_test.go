package table

import (
	"flag"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// The world is small, so that routes overlap, tie and depend on each other.
var lengths = []int{0, 8, 16, 24, 32}

func everyAddress() (all []netip.Addr) {
	for i := range byte(12) {
		all = append(all, netip.AddrFrom4([4]byte{10, i / 4, i / 2 % 2, 1 + i%2}))
	}
	return all
}

var anyAddress = rapid.SampledFrom(everyAddress())

func drawPrefix(t *rapid.T, lengths []int) netip.Prefix {
	return netip.PrefixFrom(anyAddress.Draw(t, "address"), rapid.SampledFrom(lengths).Draw(t, "length"))
}

func drawLinks(t *rapid.T) (links []Link) {
	mostly := rapid.SampledFrom([]bool{true, true, true, false})
	for index := 1; index <= 4; index++ {
		l := Link{Index: index, Name: fmt.Sprint("if", index), Loopback: index == 1, Up: mostly.Draw(t, "up"), Configured: mostly.Draw(t, "configured")}
		if mostly.Draw(t, "numbered") {
			l.Addresses = []netip.Prefix{drawPrefix(t, []int{24, 32})}
		}
		if !mostly.Draw(t, "no peer") {
			l.Peers = []netip.Prefix{drawPrefix(t, []int{32})}
		}
		if mostly.Draw(t, "present") {
			links = append(links, l)
		}
	}
	return links
}

func drawChange(t *rapid.T) Change {
	const external, otherExternal, internal = 1 << 32, 2 << 32, 3 << 32
	c := Change{
		Prefix: drawPrefix(t, lengths).Masked(),
		Source: rapid.SampledFrom([]Source{FromStatic, FromKernel, internal, external, otherExternal, FromMulticast}).Draw(t, "source"),
	}
	for range rapid.IntRange(0, 2).Draw(t, "routes") {
		r := Route{Gateway: anyAddress.Draw(t, "gateway"), Metric: rapid.Uint32Range(0, 1).Draw(t, "metric")}
		switch c.Source {
		case FromStatic, FromMulticast:
			r.Origin, r.Kind, r.Preference = Static, Recursive, 1
		case FromKernel:
			r.Origin, r.Preference = Kernel, rapid.SampledFrom([]uint32{1, 20, 110}).Draw(t, "preference")
			r.Position = rapid.Uint16Range(0, 1).Draw(t, "position")
			r.Interface = rapid.Int32Range(1, 4).Draw(t, "interface")
			r.Kind = rapid.SampledFrom([]Kind{Attached, Attached, Attached, Blackhole}).Draw(t, "kind")
			if rapid.Bool().Draw(t, "on link") {
				r.Gateway = netip.Addr{}
			}
		case internal:
			r.Origin, r.Kind, r.Preference = IBGP, Recursive, 200
			r.LocalPref = rapid.Uint32Range(99, 101).Draw(t, "local preference")
		default:
			r.Origin, r.Kind, r.Preference, r.LocalPref = EBGP, Adjacent, 20, 100
		}
		c.Routes = append(c.Routes, r)
	}
	return c
}

// A trial drives a table, and plays the watcher and the kernel, which know only
// what the table has told them.
type trial struct {
	table   *Table
	model   model
	watcher map[netip.Addr]Answer
	kernel  map[netip.Prefix][]Hop
}

func (x *trial) change(t *rapid.T) {
	changes := rapid.SliceOfN(rapid.Custom(drawChange), 1, 3).Draw(t, "changes")
	x.table.Apply(changes)
	for _, c := range changes {
		x.model.apply(c)
	}
}

func (x *trial) setLinks(t *rapid.T) {
	x.model.links = drawLinks(t)
	x.table.SetLinks(x.model.links)
	x.table.ResendAll()
}

func (x *trial) toggleWatch(t *rapid.T) {
	addr := anyAddress.Draw(t, "address")
	if _, watched := x.watcher[addr]; watched {
		x.table.Unwatch(addr)
		delete(x.watcher, addr)
	} else {
		x.watcher[addr] = x.table.Watch(addr)
	}
}

func (x *trial) catchUp(t *rapid.T) {
	for addr, a := range x.table.Changes() {
		if told, watched := x.watcher[addr]; !watched || told.equal(a) {
			t.Fatalf("%s: needless news %+v", addr, a)
		}
		x.watcher[addr] = a
	}
	for x.table.HasForwarding() {
		for _, e := range x.table.Forwarding(3) {
			x.kernel[e.Prefix] = e.Hops
		}
	}
	for _, addr := range everyAddress() {
		got := x.table.Lookup(addr)
		if told, watched := x.watcher[addr]; watched && !told.equal(got) {
			t.Fatalf("%s: the watcher believes %+v, not %+v", addr, told, got)
		}
		if (got.Reason == "") == (len(got.Hops) == 0) {
			t.Fatalf("%s: %+v must have either hops or a reason", addr, got)
		}
		got.Reason, got.Alternates = "", SortHops(got.Alternates)
		if want := x.model.lookup(addr); !got.equal(want) {
			t.Fatalf("%s: got %+v, want %+v", addr, got, want)
		}
		for _, prefix := range covering(addr) {
			if want := x.model.forwarding(prefix); !slices.Equal(x.kernel[prefix], want) {
				t.Fatalf("%s: the kernel has %v, want %v", prefix, x.kernel[prefix], want)
			}
		}
	}
}

func TestTheTableAgreesWithTheModel(t *testing.T) {
	if flag.Lookup("rapid.seed").Value.String() == "0" {
		if err := flag.Set("rapid.seed", "1"); err != nil {
			t.Fatal(err)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		x := &trial{table: New(), watcher: map[netip.Addr]Answer{}, kernel: map[netip.Prefix][]Hop{}}
		x.setLinks(t)
		for _, addr := range everyAddress() {
			x.watcher[addr] = x.table.Watch(addr)
		}
		t.Repeat(map[string]func(*rapid.T){
			"change": x.change, "change and look": func(t *rapid.T) { x.change(t); x.catchUp(t) },
			"links": x.setLinks, "watch": x.toggleWatch,
		})
		x.catchUp(t)

		for _, c := range x.model.changes {
			x.table.Apply([]Change{{Prefix: c.Prefix, Source: c.Source}})
		}
		x.table.SetLinks(nil)
		for addr := range maps.Keys(x.watcher) {
			x.table.Unwatch(addr)
		}
		if left := x.table.unicast.Size() + x.table.multicast.Size() + x.table.users.Size() + x.table.watched.Size(); left > 0 {
			t.Fatalf("%d entries outlive their routes and watchers", left)
		}
	})
}

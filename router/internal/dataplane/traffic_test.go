package dataplane

import (
	"maps"
	"net/netip"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
)

// volumes holds the traffic of the ports that have had any.
type volumes map[int]status.LinkTraffic

func (v volumes) arrive(index int, times uint64, size int) {
	sum := v[index]
	sum.In.Add(status.Volume{Packets: times, Bytes: times * uint64(size)})
	v[index] = sum
}

func (v volumes) leave(port Port, times uint64, frames ...[]byte) {
	for _, frame := range frames {
		if len(port.MAC) > 0 {
			frame = frame[ethernetLen:]
		}
		sum := v[port.Index]
		sum.Out.Add(status.Volume{Packets: times, Bytes: times * uint64(len(frame))})
		v[port.Index] = sum
	}
}

func awaitVolumes(t testing.TB, plane Plane, want volumes) {
	t.Helper()
	read := func() volumes {
		all, err := plane.Traffic()
		must(t, err)
		maps.DeleteFunc(all, func(_ int, sum status.LinkTraffic) bool { return sum == status.LinkTraffic{} })
		return all
	}
	if !eventually(func() bool { return maps.Equal(read(), want) }) {
		t.Fatalf("the ports' traffic is\n%v, want\n%v", read(), want)
	}
}

func TestACopyThatALinkRefusesIsNotItsTraffic(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		a, b, down := newVeth(t, 1500), newVeth(t, 1500), newVeth(t, 1500)
		w, plane, s := newWires(t, a, b), flooding(t, choice, a, b, down), sized(1000)
		must(t, netlink.LinkSetDown(down.device()))
		for range 3 {
			w.send(a, s)
			w.expect(flooded(s, b))
		}
		awaitCounts(t, plane, counts{"received": 3, "sent": 3, "send-failed": 3})
		three := status.Volume{Packets: 3, Bytes: 3 * 1028}
		awaitVolumes(t, plane, volumes{a.Index: {In: three}, b.Index: {Out: three}})
	})
}

// The flow cache has only the first 64 ports as outputs, and any as the input.
func TestPortsBeyondTheFirstWordCountTheirTraffic(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		var links []*link
		for range 66 {
			links = append(links, newVeth(t, 1500))
		}
		first, last := links[0], links[len(links)-1]
		w, plane, s := newWires(t, first, last), flooding(t, choice, links...), sized(1000)
		must(t, plane.Apply(flood(first, last)))
		for _, c := range []struct {
			from, to *link
			group    string
			packets  int
		}{{first, last, "239.1.1.1", 2}, {last, first, "239.1.1.2", 3}} {
			s.group = netip.MustParseAddr(c.group)
			for range c.packets {
				w.send(c.from, s)
				w.expect(flooded(s, c.to))
			}
		}
		two, three := status.Volume{Packets: 2, Bytes: 2 * 1028}, status.Volume{Packets: 3, Bytes: 3 * 1028}
		awaitVolumes(t, plane, volumes{first.Index: {In: two, Out: three}, last.Index: {In: three, Out: two}})
	})
}

// With eBPF the counters of a group's first source lie in a processor's own array or in the flow cache, and those of its second in a page.
func TestEachUsageListsTheEntriesThatHaveHadPackets(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		a, b := newVeth(t, 1500), newVeth(t, 1500)
		w, plane, s := newWires(t, a, b), flooding(t, choice, a, b), sized(1000)
		want, entry := map[fib.Key]status.Volume{}, &fib.Entry{Tree: 1, Out: indexes(b)}
		for round := range byte(3) {
			var many fib.Changes
			for group := netip.AddrFrom4([4]byte{239, 100 + round}); len(many.Entries) < 2100; group = group.Next() {
				many.Entries = append(many.Entries, fib.EntryChange{Key: fib.Key{Group: netip.PrefixFrom(group, 32)}, Entry: entry})
			}
			must(t, plane.Apply(many))
			for _, c := range []fib.EntryChange{many.Entries[0], many.Entries[2099]} {
				s.group = c.Key.Group.Addr()
				for packets, key := range []fib.Key{c.Key, {Group: c.Key.Group, Source: s.source}} {
					must(t, plane.Apply(fib.Changes{Entries: []fib.EntryChange{{Key: key, Entry: entry}}}))
					for range packets + 1 {
						w.send(a, s)
						w.expect(flooded(s, b))
					}
					want[key] = status.Volume{Packets: uint64(packets + 1), Bytes: uint64(packets+1) * 1028}
				}
			}
		}
		got := map[fib.Key]status.Volume{}
		must(t, plane.EachUsage(func(key fib.Key, v status.Volume) { got[key] = v }))
		if !maps.Equal(got, want) {
			t.Errorf("got\n%v, want\n%v", got, want)
		}
	})
}

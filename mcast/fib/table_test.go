package fib_test

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"github.com/phloem-router/phloem/mcast/fib"
)

// addHeader computes a header's checksum afresh.
func addHeader(p []byte) []byte {
	p[10], p[11] = 0, 0
	sum := 0
	for i := 0; i < int(p[0]&0x0f)*4 && i < len(p); i += 2 {
		sum += int(binary.BigEndian.Uint16(p[i:]))
	}
	binary.BigEndian.PutUint16(p[10:], ^uint16((sum-1)%0xffff+1))
	return p
}

func datagram(source, group string, edits ...func([]byte)) []byte {
	p := make([]byte, 32)
	p[0], p[3], p[8], p[9] = 0x45, 32, 64, 17
	copy(p[12:], netip.MustParseAddr(source).AsSlice())
	copy(p[16:], netip.MustParseAddr(group).AsSlice())
	for _, edit := range edits {
		edit(p)
	}
	return addHeader(p)
}

func set(offset int, value byte) func([]byte) {
	return func(p []byte) { p[offset] = value }
}

func key(group string) fib.Key { return fib.Key{Group: netip.MustParsePrefix(group)} }

// sample has a router in mid-tree (1), at the root (2), and one whose upstream
// interface is still listed as a forwarder (3).
func sample() (*fib.Table, fib.Changes) {
	sourceKey := key("239.1.1.1/32")
	sourceKey.Source = netip.MustParseAddr("10.0.0.9")
	changes := fib.Changes{
		Trees: []fib.TreeChange{
			{ID: 1, Tree: &fib.Tree{Upstream: 1, Forwarder: []int{2, 3, 4}}},
			{ID: 2, Tree: &fib.Tree{Forwarder: []int{1, 2}}},
			{ID: 3, Tree: &fib.Tree{Upstream: 1, Forwarder: []int{1, 2}}},
		},
		Entries: []fib.EntryChange{
			{Key: key("239.0.0.0/8"), Entry: &fib.Entry{Tree: 1}},
			{Key: key("239.1.1.1/32"), Entry: &fib.Entry{Tree: 1, Out: []int{2, 3, 5}}},
			{Key: sourceKey, Entry: &fib.Entry{Tree: 1, Out: []int{4}}},
			{Key: key("239.2.0.0/16"), Entry: &fib.Entry{Tree: 2}},
			{Key: key("239.3.3.3/32"), Entry: &fib.Entry{Tree: 3, Out: []int{1, 2}}},
			{Key: key("239.4.0.0/16"), Entry: &fib.Entry{}},
			{Key: key("239.5.0.0/16"), Entry: &fib.Entry{Tree: 9}},
		},
	}
	table := new(fib.Table)
	table.Apply(changes)
	return table, changes
}

type forwardCase struct {
	name   string
	in     int
	packet []byte
	out    []int
	drop   string
}

func forwardCases() []forwardCase {
	const host, group = "10.0.0.1", "239.1.1.1"
	corrupt := datagram(host, group)
	corrupt[11]++
	return []forwardCase{
		{"down the tree, only where we forward", 1, datagram(host, group), []int{2, 3}, "none"},
		{"up and sideways, never back", 2, datagram(host, group), []int{1, 3}, "none"},
		{"from a forwarder link without members", 4, datagram(host, group), []int{1, 2, 3}, "none"},
		{"a source's entry wins", 1, datagram("10.0.0.9", group), []int{4}, "none"},
		{"a range carries a sender upstream", 2, datagram(host, "239.9.9.9"), []int{1}, "none"},
		{"upstream gets one copy", 2, datagram(host, "239.3.3.3"), []int{1}, "none"},
		{"options", 1, datagram(host, group, set(0, 0x47), set(20, 1)), []int{2, 3}, "none"},
		{"padding", 1, append(datagram(host, group), 1, 2, 3), []int{2, 3}, "none"},
		{"last hop", 1, datagram(host, group, set(8, 2)), []int{2, 3}, "none"},
		{"unicast", 1, datagram(host, "10.0.0.2"), nil, "none"},
		{"link-local", 1, datagram(host, "224.0.0.13", set(8, 1)), nil, "none"},
		{"IGMP", 1, datagram("0.0.0.0", group, set(9, 2)), nil, "none"},
		{"at the root", 2, datagram(host, "239.2.0.1"), nil, "no-receivers"},
		{"another router's link", 5, datagram(host, group), nil, "wrong-interface"},
		{"outside every range", 1, datagram(host, "224.0.1.1"), nil, "no-entry"},
		{"in a hole", 2, datagram(host, "239.4.0.1"), nil, "no-entry"},
		{"absent tree", 2, datagram(host, "239.5.0.1"), nil, "no-entry"},
		{"TTL 1", 1, datagram(host, group, set(8, 1)), nil, "ttl-expired"},
		{"TTL 0", 1, datagram(host, group, set(8, 0)), nil, "ttl-expired"},
		{"zero source", 1, datagram("0.0.0.0", group), nil, "bad-source"},
		{"loopback source", 1, datagram("127.1.2.3", group), nil, "bad-source"},
		{"link-local source", 1, datagram("169.254.3.4", group), nil, "bad-source"},
		{"multicast source", 1, datagram("224.1.2.3", group), nil, "bad-source"},
		{"broadcast source", 1, datagram("255.255.255.255", group), nil, "bad-source"},
		{"runt", 1, datagram(host, group)[:19], nil, "malformed"},
		{"truncated", 1, datagram(host, group)[:31], nil, "malformed"},
		{"version 6", 1, datagram(host, group, set(0, 0x65)), nil, "malformed"},
		{"short header", 1, datagram(host, group, set(0, 0x44)), nil, "malformed"},
		{"header beyond the end", 1, datagram(host, group, set(0, 0x49)), nil, "malformed"},
		{"bad checksum", 1, corrupt, nil, "malformed"},
	}
}

// forward calls Forward and checks what it did to the packet's bytes.
func forward(t *testing.T, table *fib.Table, in int, packet []byte) ([]int, fib.Drop) {
	t.Helper()
	got, want := bytes.Clone(packet), bytes.Clone(packet)
	v := table.Forward(in, got, []int{99})
	if len(v.Out) > 0 {
		if want[0]>>4 == 6 {
			want[7]--
		} else {
			want[8]--
			addHeader(want)
		}
	}
	if !bytes.Equal(got, want) {
		t.Fatalf("packet became\n%x, want\n%x", got, want)
	}
	return v.Out, v.Drop
}

func TestForward(t *testing.T) {
	table, _ := sample()
	for _, c := range forwardCases() {
		t.Run(c.name, func(t *testing.T) {
			if out, drop := forward(t, table, c.in, c.packet); !slices.Equal(out, c.out) || drop.String() != c.drop {
				t.Errorf("got %v, %v; want %v, %v", out, drop, c.out, c.drop)
			}
		})
	}
}

func TestChecksumIsRightForEveryValue(t *testing.T) {
	table, _ := sample()
	packet := datagram("10.0.0.1", "239.1.1.1")
	for id := range 1 << 16 {
		binary.BigEndian.PutUint16(packet[4:], uint16(id))
		if _, drop := forward(t, table, 1, addHeader(packet)); drop != 0 {
			t.Fatalf("identification %d: %v", id, drop)
		}
	}
}

func TestTreeChangeMovesItsGroups(t *testing.T) {
	table, _ := sample()
	table.Apply(fib.Changes{Trees: []fib.TreeChange{{ID: 1, Tree: &fib.Tree{Upstream: 3, Forwarder: []int{1, 5}}}}})
	if out, _ := forward(t, table, 1, datagram("10.0.0.1", "239.1.1.1")); !slices.Equal(out, []int{3, 5}) {
		t.Errorf("got %v, want [3 5]", out)
	}
}

func TestDeletingLeavesNothing(t *testing.T) {
	table, added := sample()
	for i, c := range added.Entries {
		if got, want := table.Len(), len(added.Entries)-i; got != want {
			t.Fatalf("Len is %d, want %d", got, want)
		}
		table.Apply(fib.Changes{Entries: []fib.EntryChange{{Key: c.Key}}})
	}
	if _, drop := forward(t, table, 1, datagram("10.0.0.9", "239.1.1.1")); drop != fib.NoEntry || table.Len() != 0 {
		t.Errorf("got %v with %d entries", drop, table.Len())
	}
}

func TestForwardDoesNotAllocate(t *testing.T) {
	table, _ := sample()
	out, scratch := make([]int, 8), make([]byte, 64)
	cases := forwardCases()
	allocs := testing.AllocsPerRun(10, func() {
		for _, c := range cases {
			table.Forward(c.in, append(scratch[:0], c.packet...), out)
		}
	})
	if allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}

func FuzzForward(f *testing.F) {
	for _, c := range append(forwardCases(), forwardCases6()...) {
		f.Add(uint8(c.in), c.packet, false)
	}
	table4, _ := sample()
	table6 := sample6()
	f.Fuzz(func(t *testing.T, in uint8, packet []byte, reseal bool) {
		table, ttl, group, first := table4, 8, 16, byte(239)
		if len(packet) > 0 && packet[0]>>4 == 6 {
			table, ttl, group, first = table6, 7, 24, 0xff
		} else if reseal && len(packet) >= 20 && len(packet)%2 == 0 {
			packet = addHeader(bytes.Clone(packet))
		}
		out, drop := forward(t, table, int(in), packet)
		if len(out) == 0 {
			return
		}
		if drop != 0 || packet[ttl] < 2 || packet[group] != first || slices.Contains(out, int(in)) {
			t.Fatalf("%x from %d went to %v with drop %v", packet, in, out, drop)
		}
		if slices.Sort(out); len(slices.Compact(out)) != len(out) {
			t.Fatalf("an interface got two copies of %x", packet)
		}
	})
}

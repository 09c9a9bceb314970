package fib_test

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/phloem-router/phloem/mcast/fib"
)

// closing has one entry for 239.0.0.0/8 with outputs 2 and 3, and closes some interfaces for
// 239.1.0.0/16 and 238.0.0.0/8. Interface n has the network 10.n.0.0/24.
func closing(tree fib.Tree, closed ...int) *fib.Table {
	changes := fib.Changes{
		Trees:   []fib.TreeChange{{ID: 1, Tree: &tree}},
		Entries: []fib.EntryChange{{Key: key("239.0.0.0/8"), Entry: &fib.Entry{Tree: 1, Out: []int{2, 3}, Notify: fib.Accepted | fib.Stray}}},
	}
	for index := 1; index <= 4; index++ {
		c := fib.NetworkChange{Interface: index, Networks: []netip.Prefix{netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(index)}), 24)}}
		if slices.Contains(closed, index) {
			c.Closed = []fib.Key{key("239.1.0.0/16"), key("238.0.0.0/8")}
		}
		changes.Networks = append(changes.Networks, c)
	}
	table := new(fib.Table)
	table.Apply(changes)
	return table
}

func TestAClosedInterfaceServesOnlyAsUpstream(t *testing.T) {
	table := closing(fib.Tree{Upstream: 1, Forwarder: []int{2, 3}}, 1, 2)
	for _, c := range []struct {
		in    int
		group string
		out   []int
		drop  fib.Drop
	}{
		{1, "239.1.1.1", []int{3}, 0},
		{3, "239.1.1.1", []int{1}, 0},
		{2, "239.1.1.1", nil, fib.Closed},
		{2, "239.2.2.2", []int{1, 3}, 0},
		{1, "238.1.1.1", nil, fib.Closed},
	} {
		v := table.Forward(c.in, datagram("10.9.0.9", c.group), nil)
		if !slices.Equal(v.Out, c.out) || v.Drop != c.drop || v.Notify != (c.drop == 0) {
			t.Errorf("%s from %d: %+v", c.group, c.in, v)
		}
	}

	tunnel, packet := fib.Tunnel{}, datagram("10.9.0.9", "239.1.1.1")
	for in, want := range map[int][]int{1: {1, 3}, 2: nil} {
		pass := fib.Pass{Interface: in, Source: netip.MustParseAddr("10.9.0.9"), Group: netip.MustParseAddr("239.1.1.1")}
		table.Apply(fib.Changes{Passes: []fib.PassChange{{Pass: pass, Tree: 1}}})
		if out := table.Unwrap(in, tunnel, packet, nil); !slices.Equal(out, want) {
			t.Errorf("a Register from %d goes to %v, want %v", in, out, want)
		}
	}
}

func TestWhichPacketsCompete(t *testing.T) {
	oneWay, shared := fib.Tree{Upstream: 1, OneWay: true}, fib.Tree{Upstream: 1, Shared: []int{2, 4}}
	remote := datagram("10.9.0.9", "239.1.1.1")
	for _, c := range []struct {
		name   string
		table  *fib.Table
		in     int
		packet []byte
		want   bool
	}{
		{"on a one-way output", closing(oneWay), 2, remote, true},
		{"on a shared output", closing(shared), 2, remote, true},
		{"on a closed interface", closing(oneWay, 4), 4, remote, true},
		{"there without an entry", closing(oneWay, 4), 4, datagram("10.9.0.9", "238.1.1.1"), true},
		{"on no output", closing(oneWay), 4, remote, false},
		{"on a shared interface that is none", closing(shared), 4, remote, false},
		{"on an output that gets no copy", closing(shared), 3, remote, false},
		{"from a host of the link", closing(oneWay, 2), 2, datagram("10.2.0.9", "239.1.1.1"), false},
		{"with a UMP option", closing(oneWay), 2, fib.WithUMP(nil, remote, netip.MustParseAddr("10.2.0.7")), false},
	} {
		if got := c.table.Competes(c.in, c.packet); got != c.want {
			t.Errorf("%s: %v", c.name, got)
		}
	}
}

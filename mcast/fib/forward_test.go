package fib_test

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"github.com/phloem-router/phloem/mcast/fib"
)

// oneWay has one entry, on a one-way tree (1) from interface 1. Interfaces 1 and
// 3 have networks.
func oneWay(entry fib.Entry) *fib.Table {
	table := new(fib.Table)
	table.Apply(fib.Changes{
		Networks: []fib.NetworkChange{
			{Interface: 1, Networks: []netip.Prefix{netip.MustParsePrefix("10.9.0.0/16"), netip.MustParsePrefix("10.1.0.0/24")}},
			{Interface: 3, Networks: []netip.Prefix{netip.MustParsePrefix("10.3.0.0/24")}},
		},
		Trees:   []fib.TreeChange{{ID: 1, Tree: &fib.Tree{Upstream: 1, Forwarder: []int{3}, OneWay: true}}},
		Entries: []fib.EntryChange{{Key: key("239.0.0.0/8"), Entry: &entry}},
	})
	return table
}

func TestOneWayTree(t *testing.T) {
	table, packet := oneWay(fib.Entry{Tree: 1, Out: []int{1, 2, 3}}), datagram("10.0.0.1", "239.1.1.1")
	if out, _ := forward(t, table, 1, packet); !slices.Equal(out, []int{2, 3}) {
		t.Errorf("from upstream it went to %v, want [2 3]", out)
	}
	if out, drop := forward(t, table, 3, packet); drop != fib.WrongInterface {
		t.Errorf("from a forwarder link it went to %v with drop %v", out, drop)
	}
}

func TestConditions(t *testing.T) {
	for _, c := range []struct {
		name   string
		tree   fib.TreeID
		in     int
		source string
		ttl    byte
		meets  fib.Match
	}{
		{"from upstream, which is in Out", 1, 1, "10.0.0.1", 9, fib.Accepted},
		{"from a host upstream", 1, 1, "10.1.0.1", 9, fib.Accepted | fib.Local},
		{"on an output", 1, 2, "10.0.0.1", 9, fib.Stray | fib.Contested},
		{"from a host elsewhere", 1, 3, "10.3.0.1", 9, fib.Stray | fib.Local},
		{"from another link's network", 1, 3, "10.1.0.1", 9, fib.Stray},
		{"no tree", 0, 1, "10.1.0.1", 9, fib.Stray | fib.Contested | fib.Local},
		{"absent tree", 7, 3, "10.0.0.1", 9, fib.Stray},
		{"TTL 1", 1, 1, "10.1.0.1", 1, 0},
		{"bad source", 1, 2, "127.0.0.1", 9, 0},
	} {
		t.Run(c.name, func(t *testing.T) {
			packet := datagram(c.source, "239.1.1.1", set(8, c.ttl))
			judge := func(divert, notify fib.Match) (v fib.Verdict, touched bool) {
				p := bytes.Clone(packet)
				v = oneWay(fib.Entry{Tree: c.tree, Out: []int{1, 2}, Divert: divert, Notify: notify}).Forward(c.in, p, nil)
				return v, !bytes.Equal(p, packet)
			}
			usual, _ := judge(0, 0)
			for both := range fib.Match(255) {
				divert, notify := both>>4, both&0x0f
				want := fib.Verdict{Diverted: true}
				if divert&c.meets == 0 {
					want = fib.Verdict{Out: usual.Out, Drop: usual.Drop, Notify: notify&c.meets != 0}
				}
				got, touched := judge(divert, notify)
				if !slices.Equal(got.Out, want.Out) || got.Drop != want.Drop || got.Diverted != want.Diverted ||
					got.Notify != want.Notify || touched != (len(want.Out) > 0) {
					t.Fatalf("Divert %04b, Notify %04b: got %+v and touched %v, want %+v", divert, notify, got, touched, want)
				}
			}
		})
	}
}

func TestNetworksAreReplaced(t *testing.T) {
	table := oneWay(fib.Entry{Divert: fib.Local})
	for _, networks := range [][]netip.Prefix{{netip.MustParsePrefix("10.2.0.0/24")}, nil} {
		table.Apply(fib.Changes{Networks: []fib.NetworkChange{{Interface: 1, Networks: networks}}})
		old := table.Forward(1, datagram("10.1.0.1", "239.1.1.1"), nil).Diverted
		added := table.Forward(1, datagram("10.2.0.1", "239.1.1.1"), nil).Diverted
		if old || added != (networks != nil) {
			t.Errorf("with %v, Local holds for the old network: %v, and for the new: %v", networks, old, added)
		}
	}
}

func TestLookup(t *testing.T) {
	table, added := sample()
	for _, c := range []struct {
		source, group string
		want          fib.Key
	}{
		{"10.0.0.9", "239.1.1.1", added.Entries[2].Key},
		{"10.0.0.1", "239.1.1.1", key("239.1.1.1/32")},
		{"10.0.0.9", "239.2.3.4", key("239.2.0.0/16")},
		{"10.0.0.9", "239.9.9.9", key("239.0.0.0/8")},
		{"10.0.0.9", "238.1.1.1", fib.Key{}},
	} {
		got, ok := table.Lookup(netip.MustParseAddr(c.source), netip.MustParseAddr(c.group))
		if got != c.want || ok != c.want.Group.IsValid() {
			t.Errorf("(%s,%s): got %v, %v; want %v", c.source, c.group, got, ok, c.want)
		}
		if _, got := table.ForwardKey(1, datagram(c.source, c.group), nil); got != c.want {
			t.Errorf("(%s,%s): forwarded by %v, want %v", c.source, c.group, got, c.want)
		}
	}
}

func TestHop(t *testing.T) {
	for _, c := range forwardCases() {
		var want []byte
		reason := c.drop
		switch {
		case reason == "none" && c.out == nil:
			reason = "malformed"
		case !slices.Contains([]string{"malformed", "bad-source", "ttl-expired"}, reason):
			reason, want = "none", bytes.Clone(c.packet[:32])
			want[8]--
			addHeader(want)
		}
		if got, drop := fib.Hop(c.packet); !bytes.Equal(got, want) || drop.String() != reason {
			t.Errorf("%s: got %x, %v; want %x, %v", c.name, got, drop, want, reason)
		}
	}
}

package fib_test

import (
	"bytes"
	"net/netip"
	"reflect"
	"testing"

	"github.com/phloem-router/phloem/mcast/fib"
)

// The router of these tests has the address 10.N.0.1 and the network 10.N.0.0/24
// on each interface N from 1 to 4. Interface 1 leads to the root.
const (
	joined, unjoined = "239.1.1.1", "239.9.9.9"
	remote           = "172.16.0.9"
)

var (
	nextHop    = netip.MustParseAddr("10.1.0.2")
	nextHopMAC = [6]byte{2, 0, 0, 0, 0, 9}
)

func prefixes(list ...string) []netip.Prefix {
	var parsed []netip.Prefix
	for _, text := range list {
		parsed = append(parsed, netip.MustParsePrefix(text))
	}
	return parsed
}

// umpRouter is the DR on interfaces 1 and 2, and has members of one group on 1
// to 3, unless edit changes that.
func umpRouter(edit func(*fib.Tree)) *fib.Table {
	tree := &fib.Tree{Upstream: 1, Shared: []int{1, 2, 3, 4}, FirstHop: []int{1, 2}, UMP: true, NextHop: nextHop, NextHopMAC: nextHopMAC}
	if edit != nil {
		edit(tree)
	}
	changes := fib.Changes{
		Trees: []fib.TreeChange{{ID: 1, Tree: tree}},
		Entries: []fib.EntryChange{
			{Key: key("239.0.0.0/8"), Entry: &fib.Entry{Tree: 1}},
			{Key: key(joined + "/32"), Entry: &fib.Entry{Tree: 1, Out: []int{1, 2, 3}}},
		},
	}
	for index := 1; index <= 4; index++ {
		own := netip.AddrFrom4([4]byte{10, byte(index), 0, 1})
		changes.Networks = append(changes.Networks, fib.NetworkChange{
			Interface: index, Networks: []netip.Prefix{netip.PrefixFrom(own, 24).Masked()}, Addresses: []netip.Addr{own},
		})
	}
	table := new(fib.Table)
	table.Apply(changes)
	return table
}

// A rule is one packet and its verdict. Named is the address in its UMP option.
type rule struct {
	name                 string
	edit                 func(*fib.Tree)
	in                   int
	source, group, named string
	want                 fib.Verdict
}

func checkRules(t *testing.T, rules []rule) {
	t.Helper()
	for _, r := range rules {
		t.Run(r.name, func(t *testing.T) {
			arrived := datagram(r.source, r.group)
			if r.named != "" {
				arrived = withOptions(arrived, option(netip.MustParseAddr(r.named)))
			}
			packet, want := bytes.Clone(arrived), bytes.Clone(arrived)
			if got := umpRouter(r.edit).Forward(r.in, packet, nil); !reflect.DeepEqual(got, r.want) {
				t.Errorf("got %+v, want %+v", got, r.want)
			}
			if len(r.want.Out) > 0 {
				want[8]--
			}
			if !bytes.Equal(packet, addHeader(want)) {
				t.Errorf("the packet became\n%x, want\n%x", packet, want)
			}
		})
	}
}

var stray = fib.Verdict{Drop: fib.WrongInterface}

func notDR(tree *fib.Tree) { tree.FirstHop = nil }

// The rules are those of draft-farinacci-bidir-pim-01, section 9.
func TestUMPFromUpstream(t *testing.T) {
	down := []int{2, 3}
	checkRules(t, []rule{
		{"A1 no entry", nil, 1, remote, "238.1.1.1", "", fib.Verdict{Drop: fib.NoEntry}},
		{"A1 only the range", nil, 1, remote, unjoined, "", fib.Verdict{Drop: fib.NoReceivers}},
		{"A2 down the tree", nil, 1, remote, joined, "", fib.Verdict{Out: down}},
		{"A3 the option is removed", nil, 1, remote, joined, "10.1.0.2", fib.Verdict{Out: down, Strip: true}},
		{"A3 even if it names us", nil, 1, remote, joined, "10.1.0.1", fib.Verdict{Out: down, Strip: true}},
		{"A3 even if it names nobody", nil, 1, remote, joined, "0.0.0.0", fib.Verdict{Out: down, Strip: true}},
		{"A4 the DR sends it back by unicast", nil, 1, "10.1.0.9", joined, "", fib.Verdict{Out: []int{1, 2, 3}, NextHop: nextHop, MAC: nextHopMAC}},
		{"A4 without members", nil, 1, "10.1.0.9", unjoined, "", fib.Verdict{Out: []int{1}, NextHop: nextHop, MAC: nextHopMAC}},
		{"A4 not twice", nil, 1, "10.1.0.9", joined, "10.1.0.2", fib.Verdict{Out: down, Strip: true}},
		{"A4 not without a next hop", func(tree *fib.Tree) { tree.NextHop = netip.Addr{} }, 1, "10.1.0.9", joined, "", fib.Verdict{Out: down}},
		{"A5 not the DR", notDR, 1, "10.1.0.9", joined, "", fib.Verdict{Out: down}},
		{"A5 not directly attached", nil, 1, "10.4.0.9", joined, "", fib.Verdict{Out: down}},
	})
}

func TestUMPFromBelow(t *testing.T) {
	root := func(tree *fib.Tree) { tree.Upstream = 0 }
	checkRules(t, []rule{
		{"B1 no entry", nil, 2, remote, "238.1.1.1", "10.2.0.1", fib.Verdict{Drop: fib.NoEntry}},
		{"B1 the range carries it up", nil, 2, remote, unjoined, "10.2.0.1", fib.Verdict{Out: []int{1}, Strip: true, NextHop: nextHop}},
		{"B2 another router is named", nil, 2, remote, joined, "10.2.0.7", stray},
		{"B2 our address on another link", nil, 2, remote, joined, "10.3.0.1", stray},
		{"B2 though we are the source's DR", nil, 2, "10.2.0.9", joined, "10.2.0.7", stray},
		{"B3 the DR inserts the option", nil, 2, "10.2.0.9", joined, "", fib.Verdict{Out: []int{1, 3}, NextHop: nextHop}},
		{"B3 not the DR", nil, 3, "10.3.0.9", joined, "", stray},
		{"B3 not directly attached", nil, 2, remote, joined, "", stray},
		{"B4 only on a shared link", func(tree *fib.Tree) { tree.Shared = []int{3} }, 2, remote, joined, "10.2.0.1", stray},
		{"B4.1 not back where it came from", nil, 3, remote, joined, "10.3.0.1", fib.Verdict{Out: []int{1, 2}, Strip: true, NextHop: nextHop}},
		{"B4.1 at the root", root, 4, remote, joined, "10.4.0.1", fib.Verdict{Out: []int{1, 2, 3}, Strip: true}},
		{"B4.2 the next hop is named", nil, 4, remote, joined, "10.4.0.1", fib.Verdict{Out: []int{1, 2, 3}, Strip: true, NextHop: nextHop}},
		{"B4.2 without one the option goes", func(tree *fib.Tree) { tree.NextHop = netip.Addr{} }, 4, remote, unjoined, "10.4.0.1", fib.Verdict{Out: []int{1}, Strip: true}},
		{"a forwarder carries it whoever is named", func(tree *fib.Tree) { tree.Forwarder = []int{4} }, 4, remote, unjoined, "10.4.0.7", fib.Verdict{Out: []int{1}, Strip: true, NextHop: nextHop}},
	})
}

func TestOtherTreesIgnoreTheOption(t *testing.T) {
	deaf := func(tree *fib.Tree) { tree.UMP = false }
	oneWay := func(tree *fib.Tree) { tree.OneWay, tree.Border = true, true }
	checkRules(t, []rule{
		{"it is kept", deaf, 1, remote, joined, "10.1.0.2", fib.Verdict{Out: []int{2, 3}}},
		{"it lifts nothing", deaf, 2, remote, joined, "10.2.0.1", stray},
		{"it stops no first hop", deaf, 2, "10.2.0.9", joined, "10.2.0.7", fib.Verdict{Out: []int{1, 3}}},
		{"a one-way tree keeps it and knows no home", oneWay, 1, "10.2.0.9", joined, "10.1.0.2", fib.Verdict{Out: []int{2, 3}}},
		{"nothing goes upstream on a one-way tree", oneWay, 2, "10.2.0.9", joined, "", stray},
	})
}

func TestBorderDivertsWhatGoesUpstream(t *testing.T) {
	border := func(tree *fib.Tree) { tree.Border, tree.Forwarder = true, []int{4} }
	diverted := fib.Verdict{Diverted: true}
	checkRules(t, []rule{
		{"by its option", border, 3, remote, joined, "10.3.0.1", diverted},
		{"at the first hop", border, 2, "10.2.0.9", joined, "", diverted},
		{"at a first hop upstream", border, 1, "10.1.0.9", joined, "", diverted},
		{"by a forwarder", border, 4, remote, unjoined, "", diverted},
		{"not what descends", border, 1, remote, joined, "", fib.Verdict{Out: []int{2, 3}}},
		{"not a stray", border, 3, remote, joined, "10.3.0.7", stray},
	})
}

func TestNoCopyGoesToTheSourcesLink(t *testing.T) {
	checkRules(t, []rule{
		{"on the way down", nil, 1, "10.3.0.9", joined, "", fib.Verdict{Out: []int{2}}},
		{"on the route up", nil, 4, "10.3.0.9", joined, "10.4.0.1", fib.Verdict{Out: []int{1, 2}, Strip: true, NextHop: nextHop}},
		{"but from its forwarder", func(tree *fib.Tree) { tree.Forwarder = []int{3} }, 1, "10.3.0.9", joined, "", fib.Verdict{Out: []int{2, 3}}},
	})
}

func TestTheSourcesLinkHasTheLongestNetwork(t *testing.T) {
	table := umpRouter(nil)
	for _, step := range []struct {
		name     string
		index    int
		networks []netip.Prefix
		want     []int
	}{
		{"a shorter one elsewhere", 2, prefixes("10.0.0.0/8"), []int{2}},
		{"a longer one elsewhere", 2, prefixes("10.3.0.0/25"), []int{3}},
		{"the same on both, listed twice", 2, prefixes("10.3.0.0/24", "10.3.0.0/24"), nil},
		{"a longer one on a link without members", 4, prefixes("10.3.0.9/32"), []int{2, 3}},
		{"which is removed", 4, nil, nil},
		{"one of two local is removed", 2, nil, []int{2}},
		{"and then the other", 3, nil, []int{2, 3}},
	} {
		table.Apply(fib.Changes{Networks: []fib.NetworkChange{{Interface: step.index, Networks: step.networks}}})
		if got := table.Forward(1, datagram("10.3.0.9", joined), nil).Out; !reflect.DeepEqual(got, step.want) {
			t.Errorf("%s: copies went to %v, want %v", step.name, got, step.want)
		}
	}
}

func TestAddressesAreReplaced(t *testing.T) {
	table, old, added := umpRouter(nil), netip.MustParseAddr("10.2.0.1"), netip.MustParseAddr("192.168.0.1")
	table.Apply(fib.Changes{Networks: []fib.NetworkChange{{Interface: 2, Addresses: []netip.Addr{added}}}})
	for named, want := range map[netip.Addr]fib.Drop{old: fib.WrongInterface, added: 0} {
		if got := table.Forward(2, withOptions(datagram(remote, joined), option(named)), nil).Drop; got != want {
			t.Errorf("naming %v gave the drop %v, want %v", named, got, want)
		}
	}
}

// Other strays are routine, and would use up the notices that an Assert needs.
func TestOnlyARemoteSourceOnASharedLinkIsContested(t *testing.T) {
	table := umpRouter(func(tree *fib.Tree) { tree.Shared = []int{3} })
	table.Apply(fib.Changes{Entries: []fib.EntryChange{
		{Key: key(joined + "/32"), Entry: &fib.Entry{Tree: 1, Out: []int{3, 4}, Notify: fib.Contested}},
	}})
	for _, c := range []struct {
		in     int
		source string
		want   bool
	}{{3, remote, true}, {3, "10.3.0.9", false}, {4, remote, false}} {
		if got := table.Forward(c.in, datagram(c.source, joined), nil).Notify; got != c.want {
			t.Errorf("a packet from %s on interface %d: notice %t, want %t", c.source, c.in, got, c.want)
		}
	}
}

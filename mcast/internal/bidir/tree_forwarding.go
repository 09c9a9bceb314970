package bidir

import (
	"cmp"
	"net/netip"
	"reflect"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

// A variant is a tree in the forwarding table. Its zero value is none.
type variant struct {
	id        fib.TreeID
	installed *fib.Tree
}

func (v *variant) keep(journal *protocol.Journal, wanted fib.Tree) {
	if v.id == 0 {
		v.id = journal.NewTree()
	} else if reflect.DeepEqual(&wanted, v.installed) {
		return
	}
	v.installed = &wanted
	journal.SetTree(v.id, v.installed)
}

func (v *variant) remove(journal *protocol.Journal) {
	if v.id != 0 {
		journal.SetTree(v.id, nil)
		*v = variant{}
	}
}

// forwarding describes the tree for packets that go upstream through a neighbour, which
// is the zero Addr if there is none.
func (t *tree) forwarding(through netip.Addr, border bool) fib.Tree {
	f := fib.Tree{UMP: t.mode.isUMP(), Border: border}
	up := t.upstream()
	if up != nil && !up.link.Loopback && !t.withheld {
		f.Upstream = up.link.Index
		if f.UMP && !border {
			f.NextHop, f.NextHopMAC = cmp.Or(through, t.path.NextHop), up.link.Neighbors.MAC(through)
		}
	}
	for _, b := range t.branches {
		switch index := b.link.Index; {
		case b.link.Loopback:
		case !b.shared:
			if b.serving {
				f.Forwarder = append(f.Forwarder, index)
			}
		default:
			if b != up && !t.holdDown.Holds(b.link) {
				f.Shared = append(f.Shared, index)
			}
			if b.serving && (b != up || border || through.IsValid()) {
				f.FirstHop = append(f.FirstHop, index)
			}
		}
	}
	return f
}

// outputs lists the links below that get a packet which came by one. That may be nil.
func (t *tree) outputs(f *fib.Tree, wanted []int, in *branch, source netip.Addr) []int {
	index := 0
	if in != nil {
		index = in.link.Index
	}
	return t.env.FIB.Table.Downstream(nil, f, index, source, wanted)
}

// with returns the sorted union of two sets of interfaces.
func with(set []int, more ...int) []int {
	set = slices.Concat(set, more)
	slices.Sort(set)
	return slices.Compact(set)
}

func without(set []int, unwanted ...int) []int {
	return slices.DeleteFunc(slices.Clone(set), func(index int) bool { return slices.Contains(unwanted, index) })
}

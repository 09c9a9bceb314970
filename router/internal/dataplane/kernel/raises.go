package kernel

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
)

// raisesOf returns what the trie of that name holds of an interface in one family. See bpf/raise.h.
func (f *Forwarder) raisesOf(fam *family, c fib.NetworkChange) map[record]uint8 {
	all := map[record]uint8{}
	add := func(index int, p netip.Prefix, to uint8) {
		if f.familyOf(p.Addr()) == fam {
			all[networkKey(index, p.Masked())] = to
		}
	}
	for _, r := range slices.Backward(c.Raises) { // so that the first of equal ones stays
		add(c.Interface, r.Groups, r.To)
	}
	for _, network := range c.RaiseFrom {
		add(c.Interface|topBit, network, 0)
	}
	return all
}

func (f *Forwarder) replaceRaises(fam *family, old, c fib.NetworkChange) error {
	before, after := f.raisesOf(fam, old), f.raisesOf(fam, c)
	var keys records
	var values []uint8
	for key, to := range after {
		if was, ok := before[key]; !ok || was != to {
			keys, values = append(keys, key), append(values, to)
		}
		delete(before, key)
	}
	return write(fam.maps["raises"], "groups whose TTL is raised", keys, values, slices.Collect(maps.Keys(before)))
}

// setRaising spares the packets of a port that raises nothing a lookup. It takes effect with forgetFlows.
func (f *Forwarder) setRaising(index int) {
	if slot, isPort := f.slots[index]; isPort {
		f.flowCache.Raising.put(slot, len(f.links[index].Raises) > 0)
	}
}

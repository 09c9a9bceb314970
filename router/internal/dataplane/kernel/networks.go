package kernel

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
)

// topBit of 32 turns an interface's index into that of its Routed prefixes, or of its RaiseFrom.
const topBit = math.MinInt32

func (f *Forwarder) replaceNetworks(c fib.NetworkChange) error {
	old := f.links[c.Interface]
	if f.links[c.Interface] = c; c.IsEmpty() {
		delete(f.links, c.Interface)
	}
	f.setRaising(c.Interface)
	if err := f.writeRules(c.Interface); err != nil {
		return err
	}
	if !slices.Equal(old.Closed, c.Closed) {
		if err := f.writeClosedPorts(); err != nil {
			return err
		}
	}
	if err := f.moveSubnets(c.Interface, old.Networks, c.Networks); err != nil {
		return err
	}
	for _, fam := range f.families {
		if err := f.replaceLink(fam, old, c); err != nil {
			return err
		}
	}
	return nil
}

// replaceLink changes an interface's keys in the tries that have its index.
func (f *Forwarder) replaceLink(fam *family, old, c fib.NetworkChange) error {
	replace := func(trie string, index int, before, after []netip.Prefix) error {
		keys := func(networks []netip.Prefix) (list records) {
			for _, network := range networks {
				if f.familyOf(network.Addr()) == fam {
					list = append(list, networkKey(index, network))
				}
			}
			return list
		}
		gained := keys(missing(after, before))
		return write(fam.maps[trie], "addresses of an interface", gained, make([]uint8, len(gained)), keys(missing(before, after)))
	}
	return cmp.Or(
		replace("networks", c.Interface, old.Networks, c.Networks),
		replace("networks", c.Interface|topBit, old.Routed, c.Routed),
		replace("addresses", c.Interface, hosts(old.Addresses), hosts(c.Addresses)),
		f.replaceRaises(fam, old, c),
	)
}

// fillNetworks gives a new program what the records hold of its family.
func (f *Forwarder) fillNetworks(fam *family) error {
	for _, c := range f.links {
		if err := f.replaceLink(fam, fib.NetworkChange{}, c); err != nil {
			return err
		}
	}
	return cmp.Or(f.writeSubnets(slices.Collect(maps.Keys(f.subnets))), f.writeClosedPorts())
}

func hosts(addresses []netip.Addr) (prefixes []netip.Prefix) {
	for _, address := range addresses {
		prefixes = append(prefixes, netip.PrefixFrom(address, address.BitLen()))
	}
	return prefixes
}

// missing lists, masked and once each, the networks that are not among some others.
func missing(networks, others []netip.Prefix) []netip.Prefix {
	set := make(map[netip.Prefix]bool)
	for _, network := range networks {
		set[network.Masked()] = true
	}
	for _, network := range others {
		delete(set, network.Masked())
	}
	return slices.Collect(maps.Keys(set))
}

// moveSubnets adds an interface to the networks that it gained, and takes it out of those that it lost.
func (f *Forwarder) moveSubnets(index int, before, after []netip.Prefix) error {
	gained, lost := missing(after, before), missing(before, after)
	for _, network := range gained {
		f.subnets[network] = append(f.subnets[network], index)
	}
	for _, network := range lost {
		if f.subnets[network] = slices.DeleteFunc(f.subnets[network], func(i int) bool { return i == index }); len(f.subnets[network]) == 0 {
			delete(f.subnets, network)
		}
	}
	return f.writeSubnets(append(gained, lost...))
}

// writeSubnets keeps a network none of whose interfaces is a port, since it still
// hides the shorter ones.
func (f *Forwarder) writeSubnets(networks []netip.Prefix) error {
	for _, fam := range f.families {
		var keys, deleted records
		var values []bpfPortSet
		for _, network := range networks {
			switch indexes := f.subnets[network]; {
			case f.familyOf(network.Addr()) != fam:
			case len(indexes) > 0:
				keys, values = append(keys, subnetKey(network)), append(values, f.portSet(indexes...))
			default:
				deleted = append(deleted, subnetKey(network))
			}
		}
		if err := write(fam.maps["subnets"], "networks", keys, values, deleted); err != nil {
			return err
		}
	}
	return nil
}

// writeClosedPorts stores, for each key that is closed anywhere, the ports on which
// it or a wider key is. The longest match so has the whole answer.
func (f *Forwarder) writeClosedPorts() error {
	closed := interfacesByKey{}
	for index, c := range f.links {
		for _, key := range c.Closed {
			if key.Group = key.Group.Masked(); f.familyOf(key.Group.Addr()) != nil {
				closed[key] = append(closed[key], index)
			}
		}
	}
	for key := range closed {
		ports := f.portSet(closed.covering(key)...)
		if old, ok := f.closedPorts[key]; ok && old == ports {
			continue
		}
		if err := f.familyOf(key.Group.Addr()).maps["closed_ports"].Put(entryKey(key), &ports); err != nil {
			return fmt.Errorf("closing an interface: %w", err)
		}
		f.closedPorts[key] = ports
	}
	for key := range f.closedPorts {
		if closed[key] != nil {
			continue
		}
		if err := f.familyOf(key.Group.Addr()).maps["closed_ports"].Delete(entryKey(key)); err != nil {
			return fmt.Errorf("opening an interface: %w", err)
		}
		delete(f.closedPorts, key)
	}
	return nil
}

type interfacesByKey map[fib.Key][]int

// covering returns the interfaces of a key and of all wider ones.
func (m interfacesByKey) covering(key fib.Key) (indexes []int) {
	if key.Source.IsValid() {
		indexes = append(indexes, m[key]...)
	}
	for bits := range key.Group.Bits() + 1 {
		indexes = append(indexes, m[fib.Key{Group: netip.PrefixFrom(key.Group.Addr(), bits).Masked()}]...)
	}
	return indexes
}

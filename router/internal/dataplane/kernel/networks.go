package kernel

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"

	"github.com/cilium/ebpf"

	"github.com/phloem-router/phloem/mcast/fib"
)

// ifindexBits is the part of a bpfNetworkKey's length that precedes the address.
const ifindexBits = 32

// routedMark turns an interface's index into that of its Routed prefixes. It is the top one of 32 bits.
const routedMark = math.MinInt32

func (f *Forwarder) replaceNetworks(c fib.NetworkChange) error {
	old := f.links[c.Interface]
	if f.links[c.Interface] = c; c.IsEmpty() {
		delete(f.links, c.Interface)
	}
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
	return cmp.Or(
		replaceKeys(f.maps["networks"], c.Interface, old.Networks, c.Networks),
		replaceKeys(f.maps["networks"], c.Interface|routedMark, old.Routed, c.Routed),
		replaceKeys(f.maps["addresses"], c.Interface, hosts(old.Addresses), hosts(c.Addresses)),
	)
}

func hosts(addresses []netip.Addr) (prefixes []netip.Prefix) {
	for _, address := range addresses {
		prefixes = append(prefixes, netip.PrefixFrom(address, address.BitLen()))
	}
	return prefixes
}

func networkKeys(index int, networks []netip.Prefix) map[bpfNetworkKey]bool {
	keys := make(map[bpfNetworkKey]bool)
	for _, network := range networks {
		if network.Addr().Is4() {
			keys[bpfNetworkKey{Bits: uint32(ifindexBits + network.Bits()), Ifindex: uint32(index), Address: network.Masked().Addr().As4()}] = true
		}
	}
	return keys
}

// missing lists the keys of an interface's networks that are not among some others.
func missing(index int, networks, others []netip.Prefix) []bpfNetworkKey {
	keys := networkKeys(index, networks)
	for key := range networkKeys(index, others) {
		delete(keys, key)
	}
	return slices.Collect(maps.Keys(keys))
}

// replaceKeys changes an interface's keys in a trie.
func replaceKeys(trie *ebpf.Map, index int, before, after []netip.Prefix) error {
	gained := missing(index, after, before)
	return write(trie, "addresses of an interface", gained, make([]uint8, len(gained)), missing(index, before, after))
}

// moveSubnets adds an interface to the networks that it gained, and takes it out of those that it lost.
func (f *Forwarder) moveSubnets(index int, before, after []netip.Prefix) error {
	gained, lost := missing(index, after, before), missing(index, before, after)
	for _, network := range gained {
		f.subnets[subnetKey(network)] = append(f.subnets[subnetKey(network)], index)
	}
	for _, network := range lost {
		f.subnets[subnetKey(network)] = slices.DeleteFunc(f.subnets[subnetKey(network)], func(i int) bool { return i == index })
	}
	return f.writeSubnets(append(gained, lost...))
}

func subnetKey(network bpfNetworkKey) bpfSubnetKey {
	return bpfSubnetKey{Bits: network.Bits - ifindexBits, Address: network.Address}
}

// writeSubnets keeps a network none of whose interfaces is a port, since it still
// hides the shorter ones.
func (f *Forwarder) writeSubnets(networks []bpfNetworkKey) error {
	var keys, deleted []bpfSubnetKey
	var values []bpfPortSet
	for _, network := range networks {
		if key := subnetKey(network); len(f.subnets[key]) > 0 {
			keys, values = append(keys, key), append(values, f.portSet(f.subnets[key]...))
		} else {
			delete(f.subnets, key)
			deleted = append(deleted, key)
		}
	}
	return write(f.maps["subnets"], "networks", keys, values, deleted)
}

// writeClosedPorts stores, for each key that is closed anywhere, the ports on which
// it or a wider key is. The longest match so has the whole answer.
func (f *Forwarder) writeClosedPorts() error {
	closed := interfacesByKey{}
	for index, c := range f.links {
		for _, key := range c.Closed {
			closed.add(index, key)
		}
	}
	for key := range closed {
		ports := f.portSet(closed.covering(key)...)
		if old, ok := f.closedPorts[key]; ok && old == ports {
			continue
		}
		if err := f.maps["closed_ports"].Put(new(entryKey(key)), &ports); err != nil {
			return fmt.Errorf("closing an interface: %w", err)
		}
		f.closedPorts[key] = ports
	}
	for key := range f.closedPorts {
		if closed[key] != nil {
			continue
		}
		if err := f.maps["closed_ports"].Delete(new(entryKey(key))); err != nil {
			return fmt.Errorf("opening an interface: %w", err)
		}
		delete(f.closedPorts, key)
	}
	return nil
}

type interfacesByKey map[fib.Key][]int

func (m interfacesByKey) add(index int, key fib.Key) {
	if key.Group = key.Group.Masked(); key.Group.Addr().Is4() {
		m[key] = append(m[key], index)
	}
}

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

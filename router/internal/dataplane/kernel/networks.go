package kernel

import (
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
	moved := !slices.Equal(f.links[c.Interface].Closed, c.Closed)
	if f.links[c.Interface] = c; c.IsEmpty() {
		delete(f.links, c.Interface)
	}
	if err := f.writeRules(c.Interface); err != nil {
		return err
	}
	if moved {
		if err := f.writeClosedPorts(); err != nil {
			return err
		}
	}
	var own []netip.Prefix
	for _, address := range c.Addresses {
		own = append(own, netip.PrefixFrom(address, address.BitLen()))
	}
	networks, addresses := networkKeys(c.Interface, c.Networks), networkKeys(c.Interface, own)
	if err := f.moveSubnets(c.Interface, f.networks[c.Interface], networks); err != nil {
		return err
	}
	if err := replaceKeys(f.maps["networks"], f.networks, c.Interface, networks); err != nil {
		return err
	}
	if err := replaceKeys(f.maps["networks"], f.networks, c.Interface|routedMark, networkKeys(c.Interface|routedMark, c.Routed)); err != nil {
		return err
	}
	return replaceKeys(f.maps["addresses"], f.addresses, c.Interface, addresses)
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

// missing lists the keys of one set that another lacks.
func missing(keys, from map[bpfNetworkKey]bool) []bpfNetworkKey {
	return slices.DeleteFunc(slices.Collect(maps.Keys(keys)), func(key bpfNetworkKey) bool { return from[key] })
}

// replaceKeys changes an interface's keys in a trie, and in the record of it.
func replaceKeys(trie *ebpf.Map, record map[int]map[bpfNetworkKey]bool, index int, keys map[bpfNetworkKey]bool) error {
	gained, lost := missing(keys, record[index]), missing(record[index], keys)
	if record[index] = keys; len(keys) == 0 {
		delete(record, index)
	}
	return write(trie, "addresses of an interface", gained, make([]uint8, len(gained)), lost)
}

// moveSubnets adds an interface to the networks that it gained, and takes it out of those that it lost.
func (f *Forwarder) moveSubnets(index int, before, after map[bpfNetworkKey]bool) error {
	gained, lost := missing(after, before), missing(before, after)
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

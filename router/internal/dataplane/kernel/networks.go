package kernel

import (
	"fmt"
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
	if err := replaceKeys(f.objects.Networks, f.networks, c.Interface, networks); err != nil {
		return err
	}
	if err := replaceKeys(f.objects.Networks, f.networks, c.Interface|routedMark, networkKeys(c.Interface|routedMark, c.Routed)); err != nil {
		return err
	}
	return replaceKeys(f.objects.Addresses, f.addresses, c.Interface, addresses)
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

// replaceKeys changes an interface's keys in a trie, and in the record of it.
func replaceKeys(trie *ebpf.Map, record map[int]map[bpfNetworkKey]bool, index int, keys map[bpfNetworkKey]bool) error {
	for key := range keys {
		if record[index][key] {
			continue
		}
		if err := trie.Put(&key, uint8(0)); err != nil {
			return fmt.Errorf("storing an interface's addresses: %w", err)
		}
	}
	for key := range record[index] {
		if keys[key] {
			continue
		}
		if err := trie.Delete(&key); err != nil {
			return fmt.Errorf("deleting an interface's addresses: %w", err)
		}
	}
	if record[index] = keys; len(keys) == 0 {
		delete(record, index)
	}
	return nil
}

// moveSubnets adds an interface to the networks that it gained, and then takes it
// out of those that it lost.
func (f *Forwarder) moveSubnets(index int, before, after map[bpfNetworkKey]bool) error {
	for network := range after {
		if key := subnetKey(network); !before[network] {
			if err := f.writeSubnet(key, append(f.subnets[key], index)); err != nil {
				return err
			}
		}
	}
	for network := range before {
		if key := subnetKey(network); !after[network] {
			if err := f.writeSubnet(key, slices.DeleteFunc(f.subnets[key], func(i int) bool { return i == index })); err != nil {
				return err
			}
		}
	}
	return nil
}

func subnetKey(network bpfNetworkKey) bpfSubnetKey {
	return bpfSubnetKey{Bits: network.Bits - ifindexBits, Address: network.Address}
}

// writeSubnet keeps a network none of whose interfaces is a port, since it still
// hides the shorter ones.
func (f *Forwarder) writeSubnet(key bpfSubnetKey, indexes []int) (err error) {
	if len(indexes) == 0 {
		delete(f.subnets, key)
		err = f.objects.Subnets.Delete(&key)
	} else {
		f.subnets[key] = indexes
		err = f.objects.Subnets.Put(&key, f.portSet(indexes...))
	}
	if err != nil {
		return fmt.Errorf("storing the interfaces of a network: %w", err)
	}
	return nil
}

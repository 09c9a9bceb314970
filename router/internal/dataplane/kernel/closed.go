package kernel

import (
	"fmt"
	"net/netip"

	"github.com/phloem-router/phloem/mcast/fib"
)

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

package kernel

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/mcast/fib"
)

const (
	slotsPerWord = 64
	maxPorts     = len(bpfPortSet{}.Words) * slotsPerWord
)

// SetPort adds or updates a port. Its mac is nil if it has no Ethernet header.
// After an error, RemovePort undoes what was done.
func (f *Forwarder) SetPort(index int, mac *[6]byte, mtu int, loopback bool) error {
	port := bpfPort{
		Ifindex: uint32(index), Mtu: uint32(mtu), Label: label([6]byte{}, unix.ETH_P_IP),
		PuntedLabel: label(indexAddress(index), Punted), DivertedLabel: label(indexAddress(index), Diverted),
	}
	if mac != nil {
		port.Label, port.Ethernet = label(*mac, unix.ETH_P_IP), 1
	}
	if loopback {
		port.Loopback = 1
	}
	slot, known := f.slots[index]
	if !known {
		free := 0
		for free < maxPorts && f.indexes[free].Load() != 0 {
			free++
		}
		if free == maxPorts {
			return fmt.Errorf("the eBPF forwarder is full with %d interfaces; \"dataplane: userspace\" has no limit", maxPorts)
		}
		if slot = uint32(free); free >= f.capacity {
			if err := f.widen(); err != nil {
				return err
			}
		}
		if err := f.resetTraffic(slot); err != nil {
			return err
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.slots[index] = slot
	f.indexes[slot].Store(int32(index))
	if err := errors.Join(f.maps["ports"].Put(slot, port), f.maps["slots"].Put(port.Ifindex, slot)); err != nil {
		return fmt.Errorf("storing the port: %w", err)
	}
	// The exit has to be written before any set holds its slot, and a flow may have been
	// remembered while it was half written.
	f.setExit(slot, port)
	if err := f.forgetFlows(); err != nil || known {
		return err
	}
	return errors.Join(f.rewriteSetsWith(index), f.forgetFlows())
}

// RemovePort stops forwarding from and to a link, which may be gone already.
func (f *Forwarder) RemovePort(index int) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	slot, ok := f.slots[index]
	if !ok {
		return nil
	}
	delete(f.slots, index)
	f.indexes[slot].Store(0)
	f.forgetSharing(slot)
	return errors.Join(f.maps["slots"].Delete(uint32(index)), f.rewriteSetsWith(index), f.forgetFlows())
}

// portSet leaves out the interfaces that are not ports.
func (f *Forwarder) portSet(indexes ...int) bpfPortSet {
	var set bpfPortSet
	for _, index := range indexes {
		if slot, ok := f.slots[index]; ok {
			set.put(slot, true)
		}
	}
	return set
}

func (s *bpfPortSet) put(slot uint32, isMember bool) {
	word, bit := &s.Words[slot/slotsPerWord], uint64(1)<<(slot%slotsPerWord)
	if *word &^= bit; isMember {
		*word |= bit
	}
}

// rewriteSetsWith updates the bitmaps after an interface gained or lost a slot.
func (f *Forwarder) rewriteSetsWith(index int) error {
	f.setRaising(index)
	if err := f.writeRules(index); err != nil {
		return err
	}
	if len(f.links[index].Closed) > 0 {
		if err := f.writeClosedPorts(); err != nil {
			return err
		}
	}
	errs := []error{f.writeSubnets(missing(f.links[index].Networks, nil))}
	for _, set := range f.sets {
		if _, found := slices.BinarySearch(set.indexes, index); found {
			errs = append(errs, f.writeSet(set))
		}
		f.pause()
	}
	for id, tree := range f.trees {
		if f.mentions[index] == 0 {
			break
		}
		if slices.Contains(interfaces(tree), index) {
			errs = append(errs, f.writeTrees([]fib.TreeID{id}))
		}
		f.pause()
	}
	return cmp.Or(errs...)
}

func (f *Forwarder) pause() {
	f.mu.Unlock()
	f.mu.Lock()
}

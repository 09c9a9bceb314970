package kernel

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/mcast/fib"
)

const (
	slotsPerWord = 64
	maxPorts     = len(bpfPortSet{}.Words) * slotsPerWord
)

// SetPort adds or updates a port. Its mac is nil if it has no Ethernet header.
// After an error, RemovePort undoes what was done.
func (f *Forwarder) SetPort(index int, mac *[6]byte, mtu int) error {
	port := bpfPort{
		Ifindex: uint32(index), Mtu: uint32(mtu), Label: label([6]byte{}, unix.ETH_P_IP),
		PuntedLabel: label(indexAddress(index), Punted), DivertedLabel: label(indexAddress(index), Diverted),
	}
	if mac != nil {
		port.Label, port.Ethernet = label(*mac, unix.ETH_P_IP), 1
	}
	if slot, ok := f.slots[index]; ok {
		return f.install(slot, port)
	}
	slot := slices.Index(f.used[:], false)
	if slot < 0 {
		return fmt.Errorf("the eBPF forwarder is full with %d interfaces; \"dataplane: userspace\" has no limit", maxPorts)
	}
	if slot >= f.capacity {
		if err := f.widen(); err != nil {
			return err
		}
	}
	f.slots[index], f.used[slot] = uint32(slot), true
	return f.install(uint32(slot), port)
}

func (f *Forwarder) install(slot uint32, port bpfPort) error {
	index := int(port.Ifindex)
	if err := errors.Join(f.objects.Ports.Put(slot, port), f.objects.Slots.Put(port.Ifindex, slot)); err != nil {
		return fmt.Errorf("storing the port: %w", err)
	}
	// The exit has to be written before any set holds its slot, and a flow may have been
	// remembered while it was half written.
	f.setExit(slot, port)
	return errors.Join(f.forgetFlows(), f.rewriteSetsWith(index), f.forgetFlows())
}

// Activate hands the program to a function that puts it on the links, and later any that replaces it.
func (f *Forwarder) Activate(attach func(*ebpf.Program) error) error {
	if f.attach != nil {
		return nil
	}
	f.attach = attach
	return attach(f.objects.Forward)
}

// RemovePort stops forwarding from and to a link, which may be gone already.
func (f *Forwarder) RemovePort(index int) error {
	slot, ok := f.slots[index]
	if !ok {
		return nil
	}
	delete(f.slots, index)
	f.used[slot] = false
	return errors.Join(f.objects.Slots.Delete(uint32(index)), f.rewriteSetsWith(index), f.forgetFlows())
}

// portSet leaves out the interfaces that are not ports.
func (f *Forwarder) portSet(indexes ...int) bpfPortSet {
	var set bpfPortSet
	for _, index := range indexes {
		if slot, ok := f.slots[index]; ok {
			set.Words[slot/slotsPerWord] |= 1 << (slot % slotsPerWord)
		}
	}
	return set
}

// rewriteSetsWith updates the bitmaps after an interface gained or lost a slot.
func (f *Forwarder) rewriteSetsWith(index int) error {
	if err := f.writeRules(index); err != nil {
		return err
	}
	if len(f.links[index].Closed) > 0 {
		if err := f.writeClosedPorts(); err != nil {
			return err
		}
	}
	for _, set := range f.sets {
		if _, found := slices.BinarySearch(set.indexes, index); found {
			if err := f.writeSet(set); err != nil {
				return err
			}
		}
	}
	for key, indexes := range f.subnets {
		if slices.Contains(indexes, index) {
			if err := f.writeSubnet(key, indexes); err != nil {
				return err
			}
		}
	}
	var concerned []fib.TreeID
	for id, tree := range f.trees {
		if mentions(tree, index) {
			concerned = append(concerned, id)
		}
	}
	return f.writeTrees(concerned)
}

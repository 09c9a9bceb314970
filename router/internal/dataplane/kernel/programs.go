package kernel

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"sync"

	"github.com/cilium/ebpf"

	"github.com/phloem-router/phloem/mcast/fib"
)

// common names the maps that the families' programs share. Each has the others to itself.
var common = []string{"trees", "outputs", "slots", "ports", "lease", "notices", "counters", "sent_uncached", "few_usages", "usage_pages", "rule_counts", "channels", "ledger", "link_groups", "report_times", ".data"}

// The families, as the program's IPV6 numbers them.
const (
	ipv4 = iota
	ipv6
)

// A family is the program for one, and the records of what only its maps hold.
type family struct {
	number  int
	program *ebpf.Program
	maps    map[string]*ebpf.Map // by their names in bpf/maps.h

	entries      entries
	tunnelRoutes *tunnelRoutes
	enlarged     bool // whether its flow cache is, or is being so
	enlarging    sync.WaitGroup
	places       *places // nil until it is
}

// familyOf returns nil if an address is of none that is forwarded.
func (f *Forwarder) familyOf(a netip.Addr) *family {
	switch {
	case a.Is4():
		return f.families[ipv4]
	case a.Is6() && len(f.families) > ipv6:
		return f.families[ipv6]
	}
	return nil
}

// loadSpec describes the program of a family that serves so many slots.
func loadSpec(number, capacity int) (*ebpf.CollectionSpec, error) {
	spec, err := ebpf.LoadCollectionSpecFromReader(bytes.NewReader([...][]byte{ipv4: _BpfBytes, ipv6: _Bpf6Bytes}[number]))
	if err != nil {
		return nil, err
	}
	return spec, spec.Variables["words_in_use"].Set(uint32(capacity / slotsPerWord))
}

// The programs' names in bpf/. Only IPv4's object has the second.
const forwardProgram, egressProgram = "forward", "egress"

// load makes a program with some maps that exist, and returns it with all of its own.
func load(program string, number, capacity int, existing map[string]*ebpf.Map) (*ebpf.Program, map[string]*ebpf.Map, error) {
	spec, err := loadSpec(number, capacity)
	if err != nil {
		return nil, nil, err
	}
	spec.Programs = map[string]*ebpf.ProgramSpec{program: spec.Programs[program]}
	for name := range existing {
		spec.Maps[name].Contents = nil // or it would get its first contents again
	}
	loaded, err := ebpf.NewCollectionWithOptions(spec, ebpf.CollectionOptions{MapReplacements: existing})
	if err != nil {
		return nil, nil, err
	}
	return loaded.Programs[program], loaded.Maps, nil
}

func closeMaps(all map[string]*ebpf.Map) (err error) {
	for _, m := range all {
		err = errors.Join(err, m.Close())
	}
	return err
}

func loadFamily(number, capacity int, existing map[string]*ebpf.Map) (*family, error) {
	program, all, err := load(forwardProgram, number, capacity, existing)
	if err != nil {
		return nil, err
	}
	return &family{number: number, program: program, maps: all, entries: newEntries(), tunnelRoutes: followTunnelRoutes(all["tunnel_routes"])}, nil
}

func (fam *family) close() error {
	fam.tunnelRoutes.close()
	fam.enlarging.Wait()
	return errors.Join(fam.program.Close(), fam.places.close(), closeMaps(fam.maps))
}

// SetIPv6 loads or unloads that family's program. Entries and passes of IPv6 are ignored while there is none.
func (f *Forwarder) SetIPv6(on bool) error {
	if on == (len(f.families) > ipv6) {
		return nil
	} else if !on {
		return f.removeIPv6()
	}
	shared := map[string]*ebpf.Map{}
	for _, name := range common {
		shared[name] = f.maps[name]
	}
	fam, err := loadFamily(ipv6, f.capacity, shared)
	if err != nil {
		return fmt.Errorf("loading eBPF for IPv6: %w", err)
	}
	f.mu.Lock()
	f.families, f.flowCache.FlowMask[ipv6] = append(f.families, fam), 1<<fewFlowsBits-1
	err = errors.Join(f.fillRules(fam), f.fillNetworks(fam), f.forgetFlows())
	if f.mu.Unlock(); err == nil {
		err = f.reattach()
	}
	if err == nil {
		err = f.setEgressIPv6(true)
	}
	if err != nil {
		return errors.Join(err, f.removeIPv6())
	}
	return nil
}

func (f *Forwarder) removeIPv6() error {
	err := f.setEgressIPv6(false)
	f.mu.Lock()
	fam := f.families[ipv6]
	f.families = f.families[:ipv6:ipv6]
	maps.DeleteFunc(f.closedPorts, func(key fib.Key, _ bpfPortSet) bool { return key.Group.Addr().Is6() })
	maps.DeleteFunc(f.decaps, func(p fib.Pass, _ fib.TreeID) bool { return p.Group.Is6() })
	f.mu.Unlock()
	err = errors.Join(err, f.reattach())

	f.mu.Lock()
	var left []installed
	for _, entry := range fam.entries.all() {
		left = append(left, entry)
		f.usages.release(fam.places, entry.usage)
	}
	err = errors.Join(err, f.release(fam, left))
	f.mu.Unlock()
	return errors.Join(err, fam.close())
}

// widen swaps in programs that serve every slot. They are slow to load, so only
// a router with many ports pays for them.
func (f *Forwarder) widen() (err error) {
	var replaced []*ebpf.Program
	for _, fam := range f.families {
		existing := maps.Clone(fam.maps)
		delete(existing, ".rodata") // which holds words_in_use
		wide, copies, failure := load(forwardProgram, fam.number, maxPorts, existing)
		if failure != nil {
			err = fmt.Errorf("loading eBPF for more than %d interfaces: %w", f.capacity, failure)
			break
		}
		replaced, fam.program, err = append(replaced, fam.program), wide, errors.Join(err, closeMaps(copies))
	}
	err = errors.Join(err, f.reattach())
	for _, narrow := range replaced {
		err = errors.Join(err, narrow.Close())
	}
	if err == nil {
		f.capacity = maxPorts
	}
	return err
}

// Activate hands the programs, IPv4's first, to a function that puts them on the links, and later any that replace them.
func (f *Forwarder) Activate(attach func(...*ebpf.Program) error) error {
	if f.attach != nil {
		return nil
	}
	f.attach = attach
	return f.reattach()
}

func (f *Forwarder) reattach() error {
	if f.attach == nil {
		return nil
	}
	var programs []*ebpf.Program
	for _, fam := range f.families {
		programs = append(programs, fam.program)
	}
	return f.attach(programs...)
}

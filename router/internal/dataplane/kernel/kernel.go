// Package kernel loads the eBPF forwarder and fills its maps.
package kernel

//go:generate ./generate.sh

import (
	"errors"
	"fmt"
	"sync"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/ringbuf"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/tchook"
)

const privileges = "CAP_NET_ADMIN with either CAP_SYS_ADMIN or both CAP_BPF and CAP_PERFMON, outside any user namespace"

// objects adds the maps that hold the program's variables, which have to be
// handed on to a wider program.
type objects struct {
	bpfObjects
	Globals *ebpf.Map `ebpf:".data"`
	History *ebpf.Map `ebpf:".bss"`
}

func (o *objects) Close() error {
	return errors.Join(o.bpfObjects.Close(), o.Globals.Close(), o.History.Close())
}

// A Forwarder is one loaded program with its maps. Calls of SetPort, RemovePort and Activate
// must not overlap each other. Any other method may be called meanwhile, and does not wait long.
type Forwarder struct {
	// mu guards the records of the tables. Whatever visits all of them lets go of it after each.
	mu sync.RWMutex
	// growing has the goroutines that add maps, which waits for an RCU grace period.
	growing errgroup.Group

	objects objects
	notices *ringbuf.Reader
	// capacity is the number of slots that the loaded program serves.
	capacity int
	// slots maps a port's interface index to its slot.
	slots map[int]uint32
	used  [maxPorts]bool
	// attach puts a program on the links. It is nil until Activate.
	attach func(*ebpf.Program) error

	links               map[int]fib.NetworkChange
	closedPorts         map[fib.Key]bpfPortSet
	boundaries          map[int]boundary
	lastCounter         uint32
	networks, addresses map[int]map[bpfNetworkKey]bool
	// subnets lists the interfaces that have each network.
	subnets map[bpfSubnetKey][]int

	// mentions counts, by interface, the places in trees that name it.
	mentions map[int]int
	trees    map[fib.TreeID]fib.Tree
	entries  map[bpfEntryKey]installed
	usages   usages
	sets     map[string]*outputSet
	setIDs   map[uint32]bool
	lastSet  uint32

	flowCache bpfFlowCache
	enlarged  bool                 // or being so
	mtus      [slotsPerWord]uint64 // by slot

	tunnelRoutes *tunnelRoutes
	// wraps holds the entries that have a route.
	wraps  map[bpfEntryKey]*tunnelRoute
	decaps map[fib.Pass]fib.TreeID
}

// Load loads the program, and fails if it could not be attached to links.
func Load() (*Forwarder, error) {
	f := &Forwarder{
		capacity:    slotsPerWord,
		flowCache:   bpfFlowCache{FlowShift: 64 - fewFlowsBits},
		slots:       make(map[int]uint32),
		links:       make(map[int]fib.NetworkChange),
		closedPorts: make(map[fib.Key]bpfPortSet),
		boundaries:  make(map[int]boundary),
		networks:    make(map[int]map[bpfNetworkKey]bool),
		addresses:   make(map[int]map[bpfNetworkKey]bool),
		subnets:     make(map[bpfSubnetKey][]int),
		mentions:    make(map[int]int),
		trees:       make(map[fib.TreeID]fib.Tree),
		entries:     make(map[bpfEntryKey]installed),
		sets:        make(map[string]*outputSet),
		setIDs:      make(map[uint32]bool),
		wraps:       make(map[bpfEntryKey]*tunnelRoute),
		decaps:      make(map[fib.Pass]fib.TreeID),
	}
	switch err := loadBpfObjects(&f.objects, nil); {
	case errors.Is(err, unix.EPERM): // the library's own text blames RLIMIT_MEMLOCK
		return nil, errors.New("loading eBPF is not permitted: it needs " + privileges)
	case err != nil:
		return nil, fmt.Errorf("loading eBPF needs Linux 6.1 or later with CONFIG_BPF_SYSCALL, and %s: %w", privileges, err)
	}
	// Only trying tells whether the kernel has the tc modules. The program
	// does nothing on the loopback, which is never a port.
	err := tchook.Probe(f.objects.Forward)
	if err == nil {
		f.flowCache.MarkSalt, err = markSalt()
	}
	if err == nil {
		err = errors.Join(f.openRules(), f.openUpcalls())
	}
	if err != nil {
		return nil, errors.Join(err, f.objects.Close())
	}
	f.usages = usages{few: f.objects.FewUsages, index: f.objects.UsagePages, growing: &f.growing}
	f.tunnelRoutes = followTunnelRoutes(f.objects.TunnelRoutes)
	return f, nil
}

// widen swaps in a program that serves every slot. It is slow to load, so only
// a router with many ports pays for it.
func (f *Forwarder) widen() error {
	spec, err := loadBpf()
	if err != nil {
		return err
	}
	if err := spec.Variables["words_in_use"].Set(uint32(maxPorts / slotsPerWord)); err != nil {
		return err
	}
	// Loading would otherwise give these their first contents again.
	spec.Maps["flows"].Contents, spec.Maps[".bss"].Contents, spec.Maps[".data"].Contents = nil, nil, nil
	var wide struct {
		Forward *ebpf.Program `ebpf:"forward"`
	}
	m := f.objects.bpfMaps
	err = spec.LoadAndAssign(&wide, &ebpf.CollectionOptions{MapReplacements: map[string]*ebpf.Map{
		"entries": m.Entries, "trees": m.Trees, "outputs": m.Outputs, "networks": m.Networks, "notices": m.Notices,
		"addresses": m.Addresses, "subnets": m.Subnets, "closed_ports": m.ClosedPorts, "tunnel_routes": m.TunnelRoutes, "decaps": m.Decaps, "scratch_spaces": m.ScratchSpaces,
		"slots": m.Slots, "ports": m.Ports, "lease": m.Lease, "counters": m.Counters,
		"flows": m.Flows, "few_flows": m.FewFlows, ".data": f.objects.Globals, ".bss": f.objects.History,
		"few_usages": m.FewUsages, "usage_pages": m.UsagePages, "drops": m.Drops, "large_table": m.LargeTable,
		"allowances": m.Allowances, "rules": m.Rules, "rule_counts": m.RuleCounts,
	}})
	if err != nil {
		return fmt.Errorf("loading eBPF for more than %d interfaces: %w", f.capacity, err)
	}
	narrow := f.objects.Forward
	if f.objects.Forward = wide.Forward; f.attach != nil {
		err = f.attach(wide.Forward)
	}
	if err = errors.Join(err, narrow.Close()); err == nil {
		f.capacity = maxPorts
	}
	return err
}

// Lease returns the program's lease.
func (f *Forwarder) Lease() Lease { return Lease{f.objects.Lease} }

// Events is the number of counters.
const Events = len(bpfCounts{}.Packets)

// Counts reads the counters, in the order of enum event in bpf/maps.h.
func (f *Forwarder) Counts() ([Events]uint64, error) {
	var total [Events]uint64
	var perCPU []bpfCounts
	if err := f.objects.Counters.Lookup(uint32(0), &perCPU); err != nil {
		return total, fmt.Errorf("reading the eBPF counters: %w", err)
	}
	for _, counts := range perCPU {
		for event, n := range counts.Packets {
			total[event] += n
		}
	}
	return total, nil
}

// Close must wait until nothing attaches the program any more.
func (f *Forwarder) Close() error {
	f.tunnelRoutes.close()
	return errors.Join(f.growing.Wait(), f.notices.Close(), f.usages.close(), f.objects.Close())
}

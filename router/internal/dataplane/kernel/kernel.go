// Package kernel loads the eBPF forwarder and fills its maps.
package kernel

//go:generate ./generate.sh

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"sync"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/ringbuf"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/tchook"
)

const privileges = "CAP_NET_ADMIN with either CAP_SYS_ADMIN or both CAP_BPF and CAP_PERFMON, outside any user namespace"

func loadSpec() (*ebpf.CollectionSpec, error) {
	return ebpf.LoadCollectionSpecFromReader(bytes.NewReader(_BpfBytes))
}

// A Forwarder is one loaded program with its maps. Calls of SetPort, RemovePort and Activate
// must not overlap each other. Any other method may be called meanwhile, and does not wait long.
type Forwarder struct {
	// mu guards the records of the tables. Whatever visits all of them lets go of it after each.
	mu sync.RWMutex
	// growing has the goroutines that add maps, which waits for an RCU grace period.
	growing errgroup.Group

	program *ebpf.Program
	maps    map[string]*ebpf.Map // by their names in bpf/maps.h
	notices *ringbuf.Reader
	// capacity is the number of slots that the loaded program serves.
	capacity int
	// slots maps a port's interface index to its slot.
	slots map[int]uint32
	used  [maxPorts]bool
	// attach puts a program on the links. It is nil until Activate.
	attach func(*ebpf.Program) error

	links       map[int]fib.NetworkChange
	closedPorts map[fib.Key]bpfPortSet
	boundaries  map[int]boundary
	lastCounter uint32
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
	decaps       map[fib.Pass]fib.TreeID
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
		subnets:     make(map[bpfSubnetKey][]int),
		mentions:    make(map[int]int),
		trees:       make(map[fib.TreeID]fib.Tree),
		entries:     make(map[bpfEntryKey]installed),
		sets:        make(map[string]*outputSet),
		setIDs:      make(map[uint32]bool),
		decaps:      make(map[fib.Pass]fib.TreeID),
	}
	spec, err := loadSpec()
	if err != nil {
		return nil, err
	}
	loaded, err := ebpf.NewCollection(spec)
	switch {
	case errors.Is(err, unix.EPERM): // the library's own text blames RLIMIT_MEMLOCK
		return nil, errors.New("loading eBPF is not permitted: it needs " + privileges)
	case err != nil:
		return nil, fmt.Errorf("loading eBPF needs Linux 6.1 or later with CONFIG_BPF_SYSCALL, and %s: %w", privileges, err)
	}
	f.program, f.maps = loaded.Programs["forward"], loaded.Maps
	// Only trying tells whether the kernel has the tc modules. The program
	// does nothing on the loopback, which is never a port.
	err = tchook.Probe(f.program)
	if err == nil {
		f.flowCache.MarkSalt, err = markSalt()
	}
	if err == nil {
		err = errors.Join(f.openRules(), f.openUpcalls())
	}
	if err != nil {
		return nil, errors.Join(err, f.unload())
	}
	f.usages = usages{few: f.maps["few_usages"], index: f.maps["usage_pages"], growing: &f.growing}
	f.tunnelRoutes = followTunnelRoutes(f.maps["tunnel_routes"])
	return f, nil
}

// widen swaps in a program that serves every slot. It is slow to load, so only
// a router with many ports pays for it.
func (f *Forwarder) widen() error {
	spec, err := loadSpec()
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
	shared := maps.Clone(f.maps)
	delete(shared, ".rodata") // which holds words_in_use
	err = spec.LoadAndAssign(&wide, &ebpf.CollectionOptions{MapReplacements: shared})
	if err != nil {
		return fmt.Errorf("loading eBPF for more than %d interfaces: %w", f.capacity, err)
	}
	narrow := f.program
	if f.program = wide.Forward; f.attach != nil {
		err = f.attach(wide.Forward)
	}
	if err = errors.Join(err, narrow.Close()); err == nil {
		f.capacity = maxPorts
	}
	return err
}

// Lease returns the program's lease.
func (f *Forwarder) Lease() Lease { return Lease{f.maps["lease"]} }

// Events is the number of counters.
const Events = len(bpfCounts{}.Packets)

// Counts reads the counters, in the order of enum event in bpf/maps.h.
func (f *Forwarder) Counts() ([Events]uint64, error) {
	var total [Events]uint64
	var perCPU []bpfCounts
	if err := f.maps["counters"].Lookup(uint32(0), &perCPU); err != nil {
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
	return errors.Join(f.growing.Wait(), f.notices.Close(), f.usages.close(), f.unload())
}

func (f *Forwarder) unload() error {
	err := f.program.Close()
	for _, m := range f.maps {
		err = errors.Join(err, m.Close())
	}
	return err
}

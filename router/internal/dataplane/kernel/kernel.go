// Package kernel loads the eBPF forwarder and fills its maps.
package kernel

//go:generate ./generate.sh

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/ringbuf"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/tchook"
)

const privileges = "CAP_NET_ADMIN with either CAP_SYS_ADMIN or both CAP_BPF and CAP_PERFMON, outside any user namespace"

// A Forwarder is the loaded programs with their maps. Calls of SetPort, RemovePort, SetIPv6 and Activate
// must not overlap each other. Any other method may be called meanwhile, and does not wait long.
type Forwarder struct {
	// mu guards the records of the tables. Whatever visits all of them lets go of it after each.
	mu sync.RWMutex
	// growing has the goroutines that add maps, which waits for an RCU grace period.
	growing errgroup.Group

	// families has IPv4, and IPv6 while that is on.
	families []*family
	// maps has the common ones.
	maps    map[string]*ebpf.Map
	notices *ringbuf.Reader
	egress  *ebpf.Program
	// localJoins holds those of each port that has any.
	localJoins map[int][]netip.Addr
	// capacity is the number of slots that the loaded programs serve.
	capacity int
	// slots maps a port's interface index to its slot.
	slots map[int]uint32
	// indexes is the reverse, with zero for a free slot.
	indexes [maxPorts]atomic.Int32
	// earlier has, for each slot that has been used, what it counted for other ports than its present one.
	earlier map[uint32]status.LinkTraffic
	// attach puts programs on the links. It is nil until Activate.
	attach func(...*ebpf.Program) error

	links       map[int]fib.NetworkChange
	closedPorts map[fib.Key]bpfPortSet
	boundaries  map[int]boundary
	lastCounter uint32
	// subnets lists the interfaces that have each network.
	subnets map[netip.Prefix][]int

	// mentions counts, by interface, the places in trees that name it.
	mentions map[int]int
	trees    map[fib.TreeID]fib.Tree
	// channels holds the protected ones among them, and bypassed the links whose packets miss the program.
	channels map[fib.TreeID]bool
	bypassed map[int]bool
	usages   usages
	sets     map[string]*outputSet
	setIDs   map[uint32]*outputSet
	lastSet  uint32

	flowCache bpfCacheState
	mtus      [slotsPerWord]uint64 // by slot
	// linkGroups holds the keys of that map.
	linkGroups map[bpfLinkGroup]bool

	decaps map[fib.Pass]fib.TreeID
	vrf    int
	closed bool
}

// Load loads IPv4's program, and fails if it could not be attached to links.
func Load() (*Forwarder, error) {
	f := &Forwarder{
		capacity:    slotsPerWord,
		flowCache:   bpfCacheState{FlowMask: [2]uint32{ipv4: 1<<fewFlowsBits - 1}},
		slots:       make(map[int]uint32),
		earlier:     make(map[uint32]status.LinkTraffic),
		localJoins:  make(map[int][]netip.Addr),
		links:       make(map[int]fib.NetworkChange),
		closedPorts: make(map[fib.Key]bpfPortSet),
		boundaries:  make(map[int]boundary),
		subnets:     make(map[netip.Prefix][]int),
		mentions:    make(map[int]int),
		trees:       make(map[fib.TreeID]fib.Tree),
		channels:    make(map[fib.TreeID]bool),
		sets:        make(map[string]*outputSet),
		setIDs:      make(map[uint32]*outputSet),
		decaps:      make(map[fib.Pass]fib.TreeID),
	}
	fam, err := loadFamily(ipv4, f.capacity, nil)
	switch {
	case errors.Is(err, unix.EPERM): // the library's own text blames RLIMIT_MEMLOCK
		return nil, errors.New("loading eBPF is not permitted: it needs " + privileges)
	case err != nil:
		return nil, fmt.Errorf("loading eBPF needs Linux 6.1 or later with CONFIG_BPF_SYSCALL, and %s: %w", privileges, err)
	}
	f.families, f.maps = []*family{fam}, fam.maps
	// Only trying tells whether the kernel has the tc modules. The program does nothing while it has no port.
	err = tchook.Probe(fam.program)
	if err == nil {
		f.flowCache.MarkSalt, err = markSalt()
	}
	if err == nil {
		err = errors.Join(f.fillRules(fam), f.loadEgress(), f.openUpcalls())
	}
	if err != nil {
		return nil, errors.Join(err, f.egress.Close(), fam.close())
	}
	f.usages = usages{few: f.maps["few_usages"], index: f.maps["usage_pages"], growing: &f.growing}
	return f, nil
}

// Lease returns the program's lease.
func (f *Forwarder) Lease() Lease { return Lease{f.maps["lease"]} }

// Events is the number of counters.
const Events = len(bpfCounts{}.Packets)

// Counts reads the counters, in the order of enum event in bpf/maps.h. It also tells how many
// of the Registers that were opened, and of those that were made, were of IPv6.
func (f *Forwarder) Counts() (total [Events]uint64, registers6 [2]uint64, err error) {
	var perCPU []bpfCounts
	if err := f.maps["counters"].Lookup(uint32(0), &perCPU); err != nil {
		return total, registers6, fmt.Errorf("reading the eBPF counters: %w", err)
	}
	for _, counts := range perCPU {
		for event, n := range counts.Packets {
			total[event] += n
		}
		for i, n := range counts.Registers6 {
			registers6[i] += n
		}
	}
	return total, registers6, nil
}

// Close must wait until nothing attaches the program any more.
func (f *Forwarder) Close() error {
	f.mu.Lock()
	f.closed = true // which ends EachUsage
	f.mu.Unlock()
	err := errors.Join(f.growing.Wait(), f.notices.Close(), f.usages.close(), f.egress.Close())
	for _, fam := range slices.Backward(f.families) {
		err = errors.Join(err, fam.close())
	}
	return err
}

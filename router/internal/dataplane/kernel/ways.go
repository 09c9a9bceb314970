package kernel

import (
	"encoding/binary"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/cilium/ebpf"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/wire"
	"github.com/phloem-router/phloem/router/internal/conntrack"
	"github.com/phloem-router/phloem/router/internal/dataplane/nexthop"
)

// wayCheck is how long Registers may go on to a next hop that the system has left.
const wayCheck = 100 * time.Millisecond

// ways tells the program where the system would send each tunnel's Registers. The helper
// that could ask for each packet is closed to programs under our licence. A tunnel whose
// way is not known has none in the map, and its packets are diverted.
//
// The asking has a goroutine of its own, because it can wait for the kernel's locks.
type ways struct {
	trie       *ebpf.Map
	hint, stop chan struct{}
	stopped    sync.WaitGroup

	mu     sync.Mutex
	byEnds map[fib.Tunnel]*way
	lastID uint32
}

type way struct {
	fib.Tunnel
	id     uint32
	users  int
	stored *bpfWay
}

func followWays(trie *ebpf.Map) *ways {
	ws := &ways{trie: trie, hint: make(chan struct{}, 1), stop: make(chan struct{}), byEnds: map[fib.Tunnel]*way{}}
	ws.stopped.Go(ws.follow)
	return ws
}

func (ws *ways) close() {
	close(ws.stop)
	ws.stopped.Wait()
}

// acquire returns nil for no tunnel, and for one that is not IPv4.
func (ws *ways) acquire(tunnel *fib.Tunnel) *way {
	if tunnel == nil || !tunnel.From.Is4() || !tunnel.To.Is4() {
		return nil
	}
	ws.mu.Lock()
	defer ws.mu.Unlock()
	w := ws.byEnds[*tunnel]
	if w == nil {
		ws.lastID = max(1, ws.lastID+1)
		w = &way{Tunnel: *tunnel, id: ws.lastID}
		ws.byEnds[*tunnel] = w
		ws.doubt()
	}
	w.users++
	return w
}

func (ws *ways) release(w *way) {
	if w == nil {
		return
	}
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if w.users--; w.users == 0 {
		delete(ws.byEnds, w.Tunnel)
		ws.store(w, nil)
	}
}

// doubt has all ways looked at now.
func (ws *ways) doubt() {
	select {
	case ws.hint <- struct{}{}:
	default:
	}
}

func (ws *ways) follow() {
	for due := (<-chan time.Time)(nil); ; {
		select {
		case <-ws.stop:
			return
		case <-ws.hint:
		case <-due:
		}
		began := time.Now()
		if due = nil; ws.check() > 0 {
			// However many there are, this takes a small share of a core.
			rest := 20 * time.Since(began)
			due = time.After(max(wayCheck, rest))
			select {
			case <-ws.stop:
			case <-time.After(rest):
			}
		}
	}
}

// check returns the number of tunnels.
func (ws *ways) check() int {
	ws.mu.Lock()
	all := slices.Collect(maps.Values(ws.byEnds))
	ws.mu.Unlock()
	plain := len(all) > 0 && !nexthop.UnderIPsec()
	tracked := plain && conntrack.InUse()
	for _, w := range all {
		var value *bpfWay
		from := w.From
		if tracked { // so NAT may apply, as the daemon's first Register will show
			from = conntrack.Source(wire.ProtocolPIM, w.From, w.To)
		}
		if hop, known := nexthop.Find(w.From, w.To); known && plain && from.IsValid() {
			value = &bpfWay{
				From: binary.NativeEndian.Uint32(from.AsSlice()), To: binary.NativeEndian.Uint32(w.To.AsSlice()),
				Ifindex: uint32(hop.Interface), Mtu: uint32(hop.MTU), NextHopMac: hop.MAC,
			}
		}
		ws.mu.Lock()
		if w.users > 0 {
			ws.store(w, value)
		}
		ws.mu.Unlock()
	}
	return len(all)
}

// store falls back on having no way, which is always safe.
func (ws *ways) store(w *way, value *bpfWay) {
	if value != nil && (w.stored != nil && *value == *w.stored || ws.trie.Put(idKey(w.id), value) == nil) {
		w.stored = value
	} else if w.stored != nil {
		_ = ws.trie.Delete(idKey(w.id)) // which fails only if it is absent
		w.stored = nil
	}
}

package kernel

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/cilium/ebpf"

	"github.com/phloem-router/phloem/internal/notify"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/wire"
	"github.com/phloem-router/phloem/router/internal/conntrack"
	"github.com/phloem-router/phloem/router/internal/dataplane/nexthop"
)

// routeCheck is how long Registers may go on to a next hop that the system has left.
const routeCheck = 100 * time.Millisecond

// tunnelRoutes tells the program where the system would send each tunnel's Registers. The helper
// that could ask for each packet is closed to programs under our licence. A tunnel whose
// route is not known has none in the map, and its packets are diverted.
//
// The asking has a goroutine of its own, because it can wait for the kernel's locks.
type tunnelRoutes struct {
	trie       *ebpf.Map
	hint, stop chan struct{}
	stopped    sync.WaitGroup

	mu     sync.Mutex
	byEnds map[fib.Tunnel]*tunnelRoute
	lastID uint32
}

type tunnelRoute struct {
	fib.Tunnel
	vrf    int
	id     uint32
	users  int
	stored record // or empty
}

func followTunnelRoutes(trie *ebpf.Map) *tunnelRoutes {
	t := &tunnelRoutes{trie: trie, hint: make(chan struct{}, 1), stop: make(chan struct{}), byEnds: map[fib.Tunnel]*tunnelRoute{}}
	t.stopped.Go(t.follow)
	return t
}

func (t *tunnelRoutes) close() {
	close(t.stop)
	t.stopped.Wait()
}

// acquire returns nil for no tunnel, and for one that is not of a group's family.
func (t *tunnelRoutes) acquire(vrf int, tunnel *fib.Tunnel, group netip.Addr) *tunnelRoute {
	if tunnel == nil || !isOfFamily(group, tunnel.From, tunnel.To) {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	w := t.byEnds[*tunnel]
	if w == nil {
		t.lastID = max(1, t.lastID+1)
		w = &tunnelRoute{Tunnel: *tunnel, vrf: vrf, id: t.lastID}
		t.byEnds[*tunnel] = w
		t.recheck()
	}
	w.users++
	return w
}

func (t *tunnelRoutes) release(w *tunnelRoute) {
	if w == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if w.users--; w.users == 0 {
		delete(t.byEnds, w.Tunnel)
		t.store(w, "")
	}
}

func isOfFamily(like netip.Addr, addresses ...netip.Addr) bool {
	return !slices.ContainsFunc(addresses, func(a netip.Addr) bool { return a.BitLen() != like.BitLen() })
}

// recheck has all routes looked at now.
func (t *tunnelRoutes) recheck() { notify.Send(t.hint) }

func (t *tunnelRoutes) follow() {
	for due := (<-chan time.Time)(nil); ; {
		select {
		case <-t.stop:
			return
		case <-t.hint:
		case <-due:
		}
		began := time.Now()
		if due = nil; t.check() > 0 {
			// However many there are, this takes a small share of a core.
			rest := 20 * time.Since(began)
			due = time.After(max(routeCheck, rest))
			select {
			case <-t.stop:
			case <-time.After(rest):
			}
		}
	}
}

// check returns the number of tunnels.
func (t *tunnelRoutes) check() int {
	t.mu.Lock()
	routes := slices.Collect(maps.Values(t.byEnds))
	t.mu.Unlock()
	plain := len(routes) > 0 && !nexthop.UnderIPsec()
	tracked := plain && conntrack.InUse()
	for _, w := range routes {
		var value record
		from := w.From
		if tracked { // so NAT may apply, as the daemon's first Register will show
			from = conntrack.Source(wire.ProtocolPIM, w.From, w.To)
		}
		if hop, known := nexthop.Find(w.vrf, w.From, w.To); known && plain && from.IsValid() {
			value = address(from) + address(w.To) + word(hop.Interface) + word(hop.MTU) + record(hop.MAC[:]) + "\x00\x00" // struct tunnel_route
		}
		t.mu.Lock()
		if w.users > 0 {
			t.store(w, value)
		}
		t.mu.Unlock()
	}
	return len(routes)
}

// store falls back on having no route, which is always safe.
func (t *tunnelRoutes) store(w *tunnelRoute, value record) {
	if value != "" && (value == w.stored || t.trie.Put(idKey(w.id), value) == nil) {
		w.stored = value
	} else if w.stored != "" {
		_ = t.trie.Delete(idKey(w.id)) // which fails only if it is absent
		w.stored = ""
	}
}

// SetVRF names the device of the VRF in which tunnels are routed, before the first is offered. A route
// that leaves the VRF is never taken, since its interface is no port.
func (f *Forwarder) SetVRF(device int) { f.vrf = device }

// applyDecaps grants none under IPsec, whose policy may refuse the same Register in the clear.
func (f *Forwarder) applyDecaps(changes []fib.PassChange) (err error) {
	grants := len(changes) > 0 && !nexthop.UnderIPsec()
	for _, c := range changes {
		p, fam := c.Pass, f.familyOf(c.Pass.Group)
		if fam == nil || !isOfFamily(p.Group, p.From, p.To, p.Source) {
			continue
		}
		key := decapKey(p)
		if c.Tree != 0 && grants {
			f.decaps[p], err = c.Tree, fam.maps["decaps"].Put(key, &bpfDecap{Tree: uint32(c.Tree)})
		} else if f.decaps[p] != 0 {
			delete(f.decaps, p)
			err = fam.maps["decaps"].Delete(key)
		}
		if err != nil {
			return fmt.Errorf("changing a decapsulation entry for Registers: %w", err)
		}
	}
	return nil
}

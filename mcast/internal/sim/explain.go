package sim

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/recent"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
)

// A counters is what a data plane counts, in a network that Counts.
type counters struct {
	usages map[fib.Key]*usage
	drops  recent.Log[droppedFlow, usage]
}

type usage struct {
	packets     uint64
	at, changed time.Duration
}

type droppedFlow struct {
	source, group netip.Addr
	port          *Port
	reason        fib.Drop
}

func (r *Router) noteChanges(changes []fib.EntryChange) {
	if !r.net.Counts {
		return
	}
	for _, c := range changes {
		switch u := r.counters.usages[c.Key]; {
		case c.Entry == nil:
			delete(r.counters.usages, c.Key)
		case u == nil:
			r.counters.usages[c.Key] = &usage{changed: r.net.Now()}
		default:
			u.changed = r.net.Now()
		}
	}
}

func (p *Port) count(key fib.Key, packet []byte, v fib.Verdict) {
	r := p.Router
	if !r.net.Counts || v.Diverted {
		return
	}
	if v.Drop != 0 {
		source, group := fib.Addresses(packet)
		u := r.counters.drops.At(droppedFlow{source, group, p, v.Drop})
		u.packets, u.at = u.packets+1, r.net.Now()
	}
	if u := r.counters.usages[key]; v.Drop == 0 || v.Drop == fib.NoReceivers {
		u.packets, u.at = u.packets+1, r.net.Now()
	}
}

// Explain is "phloem explain" on a running router, in a network that Counts. The source may be the zero Addr.
func (r *Router) Explain(group, source netip.Addr) (x status.Explanation) {
	r.handle(func(e *mcast.Engine) { x = e.Inspect(group, source) })
	since := func(at time.Duration) status.Seconds { return status.SecondsOf(r.net.Now() - at) }
	for i, e := range x.Routes {
		if u := r.counters.usages[fib.Key{Source: e.Source, Group: e.Group}]; u != nil {
			if x.Routes[i].Usage = (status.Usage{Packets: u.packets, Unchanged: since(u.changed)}); u.packets > 0 {
				x.Routes[i].Idle = new(since(u.at))
			}
		}
	}
	for f, u := range r.counters.drops.All() {
		if f.group == group && (f.source == source || !source.IsValid()) {
			x.Drops = append(x.Drops, status.Drop{
				Protocol: "data", Reason: f.reason.String(), Interface: f.port.Link.Name, From: f.source, Packets: u.packets, Age: since(u.at),
			})
		}
	}
	explain.AddPaths(&x, func(addr netip.Addr) status.Path { return r.reversePath(addr, group) })
	protocols.Explain(&x)
	return x
}

func (r *Router) reversePath(addr, group netip.Addr) status.Path {
	path := r.engine.ReversePath(addr, group, r.routeTo(addr))
	if !path.Reachable {
		path.Reason = "no route"
	}
	return path
}

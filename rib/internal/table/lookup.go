package table

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"github.com/phloem-router/phloem/internal/status"
)

// Lookup returns the reverse path to an address.
func (t *Table) Lookup(addr netip.Addr) Answer {
	if !addr.IsValid() || addr.Is6() && !IsNetwork(hostPrefix(addr)) {
		return Answer{Reason: "no route"}
	}
	unicast := t.search(&t.unicast, addr)
	multicast := t.search(&t.multicast, addr)
	switch {
	case unicast.Origin == Connected && unicast.Prefix.Bits() > multicast.Prefix.Bits():
		// A multicast default route must not lead away from our own networks,
		// where the sources to register are, and perhaps the RP.
		return unicast
	case multicast.Prefix.IsValid():
		return multicast
	case unicast.Prefix.IsValid():
		return unicast
	}
	return Answer{Reason: cmp.Or(multicast.Reason, unicast.Reason, "no route")}
}

// search answers from the longest usable prefix. If there is none, the answer
// has no prefix, and a reason if there was an unusable one.
func (t *Table) search(routes *bart.Table[[]offer], addr netip.Addr) Answer {
	var reason string
	for prefix, offers := range routes.Supernets(hostPrefix(addr)) {
		trail := t.trailOf(routes, prefix)
		if c := t.choose(offers, trail, carriesMulticast(addr)); c.found() {
			if c.Preference == LastResort && reason != "" { // which tells less
				return Answer{Reason: reason}
			}
			a := t.answer(c, prefix)
			a.Alternates = t.alternates(c, offers, trail, carriesMulticast(addr))
			return a
		}
		if leaked := t.whyLeaked(offers, trail); leaked != "" {
			return Answer{Reason: leaked}
		}
		if reason == "" {
			reason = t.whyUnusable(prefix, offers, trail)
		}
	}
	return Answer{Reason: reason}
}

// trailOf lets a multicast route resolve through the unicast one for the same prefix.
func (t *Table) trailOf(routes *bart.Table[[]offer], prefix netip.Prefix) []netip.Prefix {
	if routes == &t.multicast {
		prefix = netip.Prefix{}
	}
	return []netip.Prefix{prefix}
}

func (t *Table) answer(c choice, prefix netip.Prefix) Answer {
	a := Answer{Prefix: prefix, Origin: c.Origin, Preference: c.Preference, Metric: c.Metric, Hops: c.hops}
	for _, h := range c.hops {
		if into := t.links.byIndex[h.Interface].MergedInto; into != 0 {
			a.merges = append(a.merges, [2]int{h.Interface, into})
		}
	}
	switch c.Kind {
	case Blackhole:
		a.Reason = fmt.Sprintf("the route %s is a blackhole", prefix)
	case Unreachable:
		a.Reason = fmt.Sprintf("the route %s is of type unreachable", prefix)
	case Prohibit:
		a.Reason = fmt.Sprintf("the route %s is of type prohibit", prefix)
	}
	return a
}

// whyUnusable says what is wrong with the best of some offers, none of which
// is a reverse path.
func (t *Table) whyUnusable(prefix netip.Prefix, offers []offer, trail []netip.Prefix) string {
	best := slices.MinFunc(offers, func(a, b offer) int {
		order := compare
		if a.Origin == Kernel && b.Origin == Kernel {
			order = compareKernel
		}
		return cmp.Or(order(a.Route, b.Route), b.Gateway.Compare(a.Gateway), cmp.Compare(a.Interface, b.Interface))
	})
	hops := t.hops(best.Route, trail)
	if len(hops) == 0 {
		return fmt.Sprintf("the route %s has the next hop %s, which is unreachable", prefix, best.Gateway)
	}
	switch link, known := t.links.byIndex[hops[0].Interface]; {
	case !known:
		return fmt.Sprintf("the route %s leaves by an interface that is gone", prefix)
	case !link.Up:
		return fmt.Sprintf("the route %s leaves by %s, which is down", prefix, link.Name)
	case t.HasFailed(hops[0]):
		return fmt.Sprintf("the route %s leads through a router on %s, %s", prefix, link.Name, status.BFDFailed)
	case link.Configured && link.lacksAddress(prefix.Addr()):
		return fmt.Sprintf("the route %s leaves by %s, which %s", prefix, link.Name, status.NoAddress)
	default:
		return fmt.Sprintf("the route %s leaves by %s, which is %s", prefix, link.Name, status.NotConfigured)
	}
}

// Watch is Lookup, and makes Changes report departures from its answer.
func (t *Table) Watch(addr netip.Addr) Answer {
	a := t.Lookup(addr)
	t.watched.Insert(hostPrefix(addr), a)
	delete(t.changed, addr)
	return a
}

// Unwatch undoes any number of calls to Watch.
func (t *Table) Unwatch(addr netip.Addr) {
	t.watched.Delete(hostPrefix(addr))
	delete(t.changed, addr)
}

// review notes whether the watched addresses under a prefix still have the answers that they were
// told. No walk of the watched addresses may span a pause, so it halves a prefix that has many.
func (t *Table) review(prefix netip.Prefix) {
	prefix = prefix.Masked()
	var hosts []netip.Prefix
	for host := range t.watched.Subnets(prefix) {
		if hosts = append(hosts, host); len(hosts) > MaxChanges {
			break
		}
	}
	if t.Pause(); len(hosts) > MaxChanges {
		bits, upper := prefix.Bits(), prefix.Addr().AsSlice()
		upper[bits/8] |= 0x80 >> (bits % 8)
		addr, _ := netip.AddrFromSlice(upper)
		t.review(netip.PrefixFrom(prefix.Addr(), bits+1))
		t.review(netip.PrefixFrom(addr, bits+1))
		return
	}
	for _, host := range hosts {
		told, watched := t.watched.Get(host)
		if now := t.Lookup(host.Addr()); !watched || now.equal(told) {
			delete(t.changed, host.Addr())
		} else {
			t.changed[host.Addr()] = now
		}
		t.Pause()
	}
}

// HasChanges reports whether Changes would return anything.
func (t *Table) HasChanges() bool { return len(t.changed) > 0 }

// MaxChanges is the most answers that Changes returns at a time.
const MaxChanges = 128

// Changes returns answers that differ from the ones last handed out. The
// caller must not modify their hops.
func (t *Table) Changes() map[netip.Addr]Answer {
	some := map[netip.Addr]Answer{}
	for addr, a := range t.changed {
		t.watched.Insert(hostPrefix(addr), a)
		delete(t.changed, addr)
		if some[addr] = a; len(some) == MaxChanges {
			return some
		}
	}
	t.changed = map[netip.Addr]Answer{} // A map never gives back the memory of a burst.
	return some
}

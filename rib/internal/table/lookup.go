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
	if !addr.IsValid() {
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
		trail := []netip.Prefix{prefix}
		if routes == &t.multicast {
			// It may resolve through the unicast route for the same prefix.
			trail[0] = netip.Prefix{}
		}
		if c := t.choose(offers, trail, carriesMulticast); c.found() {
			return c.answer(prefix)
		}
		if reason == "" {
			reason = t.whyUnusable(prefix, offers, trail)
		}
	}
	return Answer{Reason: reason}
}

func (c choice) answer(prefix netip.Prefix) Answer {
	a := Answer{Prefix: prefix, Origin: c.Origin, Preference: c.Preference, Metric: c.Metric, Hops: c.hops}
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
	case link.Configured && link.Unaddressed:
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

// review notes whether a watched address still has the answer it was told.
func (t *Table) review(addr netip.Addr, told Answer) {
	if now := t.Lookup(addr); now.equal(told) {
		delete(t.changed, addr)
	} else {
		t.changed[addr] = now
	}
}

// HasChanges reports whether Changes would return anything.
func (t *Table) HasChanges() bool { return len(t.changed) > 0 }

// Changes returns the answers that differ from the ones last handed out. The
// caller must not modify their hops.
func (t *Table) Changes() map[netip.Addr]Answer {
	changed := t.changed
	t.changed = map[netip.Addr]Answer{}
	for addr, a := range changed {
		t.watched.Insert(hostPrefix(addr), a)
	}
	return changed
}

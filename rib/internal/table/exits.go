package table

import (
	"net/netip"
	"slices"
)

// maxListed is the most prefixes that Prefixes lists for one exit. What has more is a transit router.
const maxListed = 512

// An exit is the part of a route that decides its first hops.
type exit struct {
	gateway netip.Addr
	index   int32
	kind    Kind
	// extended is set, in Table.exits, for IPv4 prefixes with an IPv6 gateway.
	extended bool
}

func (r Route) exit() exit {
	if r.Kind != Attached && !NeedsLink(r.Gateway) {
		r.Interface = 0
	}
	return exit{gateway: r.Gateway, index: r.Interface, kind: r.Kind}
}

// ExtendedLinks is that of rib.RIB.
func (t *Table) ExtendedLinks() map[int]bool {
	links := map[int]bool{}
	for x := range t.exits {
		if x.extended {
			links[int(x.index)] = true
		}
	}
	return links
}

// noteExit brings exits and users up to date for one prefix and one route.
func (t *Table) noteExit(prefix netip.Prefix, r Route) {
	x := r.exit()
	x.extended = prefix.Addr().Is4() && x.gateway.Is6() && x.kind != Recursive
	switch {
	case r.Origin == Connected || r.Kind.discards():
	case !t.hasOffer(prefix, func(o offer) bool { return o.Origin != Connected && o.exit() == r.exit() }):
		if delete(t.exits[x], prefix); len(t.exits[x]) == 0 {
			if delete(t.exits, x); x.kind == Recursive {
				t.users.Delete(hostPrefix(x.gateway))
			}
		}
	case t.exits[x] == nil:
		if t.exits[x] = (prefixSet{prefix: {}}); x.kind == Recursive {
			t.users.Insert(hostPrefix(x.gateway), t.exits[x])
		}
	default:
		t.exits[x][prefix] = struct{}{}
	}
}

// Prefixes lists, in no order, those that have a route by each wanted hop, whether or not it is
// their best. Connected routes do not count, nor those whose gateway is on no link.
func (t *Table) Prefixes(wanted func(Hop) bool) map[Hop][]netip.Prefix {
	found := map[Hop][]netip.Prefix{}
	for x, prefixes := range t.exits {
		for _, hop := range t.links.direct(x) {
			if len(prefixes) > maxListed || !wanted(hop) {
				continue
			}
			for prefix := range prefixes {
				// IPv6's connected routes come from the kernel too.
				connected := Route{Origin: Connected, Interface: x.index}
				if prefix.Addr().Is4() || x.gateway.IsValid() || !slices.Contains(t.links.connected[prefix], connected) {
					found[hop] = append(found[hop], prefix)
				}
			}
		}
	}
	return found
}

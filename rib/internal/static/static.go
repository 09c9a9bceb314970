// Package static turns configured routes into the table's.
package static

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/rib/internal/table"
)

const preference = 1

// A Route is a configured route. Its fields are those of rib.Static.
type Route struct {
	Prefix    netip.Prefix
	Via       netip.Addr
	Metric    uint32
	Multicast bool
}

type key struct {
	prefix netip.Prefix
	source table.Source
}

// Replace returns what turns the outcome of one call to Changes into that of another.
func Replace(before, after []table.Change) []table.Change {
	stays := map[key]bool{}
	for _, c := range after {
		stays[key{c.Prefix, c.Source}] = true
	}
	changes := slices.Clone(after)
	for _, c := range before {
		if !stays[key{c.Prefix, c.Source}] {
			changes = append(changes, table.Change{Prefix: c.Prefix, Source: c.Source})
		}
	}
	return changes
}

// Changes returns what puts the routes into an empty table.
func Changes(routes []Route) ([]table.Change, error) {
	var changes []table.Change
	position := map[key]int{}
	for _, r := range routes {
		if !r.Prefix.IsValid() || !r.Prefix.Addr().Is4() {
			return nil, fmt.Errorf("static route %s: the prefix must be IPv4", r.Prefix)
		}
		if !table.IsGateway(r.Via) {
			return nil, fmt.Errorf("static route %s: the next hop %s is not an IPv4 unicast address", r.Prefix, r.Via)
		}
		k := key{r.Prefix.Masked(), table.FromStatic}
		if r.Multicast {
			k.source = table.FromMulticast
		}
		i, seen := position[k]
		if !seen {
			i = len(changes)
			position[k] = i
			changes = append(changes, table.Change{Prefix: k.prefix, Source: k.source})
		}
		changes[i].Routes = append(changes[i].Routes, table.Route{
			Origin: table.Static, Kind: table.Recursive, Gateway: r.Via, Preference: preference, Metric: r.Metric,
		})
	}
	return changes, nil
}

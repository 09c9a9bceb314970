package rib

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/rib/internal/table"
)

const staticPreference = 1

type staticKey struct {
	prefix netip.Prefix
	source table.Source
}

func checkStatic(cfg Config) error {
	for _, r := range cfg.Static {
		extended := r.Prefix.Addr().Is4() && table.NeedsLink(r.Via)
		if err := table.CheckGateway(r.Via, r.Interface, cfg.IPv6 || extended); err != nil {
			return fmt.Errorf("static route %s: the next hop %w", r.Prefix, err)
		}
		switch {
		case r.Via.Is4() && (!r.Prefix.IsValid() || !r.Prefix.Addr().Is4()):
			return fmt.Errorf("static route %s: the prefix must be IPv4, as the next hop is", r.Prefix)
		case r.Via.Is6() && !extended && (!r.Prefix.Addr().Is6() || !table.IsNetwork(r.Prefix.Masked())):
			return fmt.Errorf("static route %s: the prefix must be IPv6 unicast and not link-local", r.Prefix)
		}
	}
	return nil
}

// applyStatic is for an edit that has changed the static routes, or the interfaces that they name.
func (r *RIB) applyStatic(t *table.Table) {
	changes := staticChanges(r.static, r.interfaces)
	t.Apply(replacement(r.applied, changes))
	r.applied = changes
}

// replacement returns what turns the outcome of one call to staticChanges into that of another.
func replacement(before, after []table.Change) []table.Change {
	stays := map[staticKey]bool{}
	for _, c := range after {
		stays[staticKey{c.Prefix, c.Source}] = true
	}
	changes := slices.Clone(after)
	for _, c := range before {
		if !stays[staticKey{c.Prefix, c.Source}] {
			changes = append(changes, table.Change{Prefix: c.Prefix, Source: c.Source})
		}
	}
	return changes
}

// staticChanges returns what puts the routes into an empty table.
func staticChanges(routes []Static, interfaces []Interface) []table.Change {
	var changes []table.Change
	position := map[staticKey]int{}
	for _, r := range routes {
		k := staticKey{r.Prefix.Masked(), table.FromStatic}
		if r.Multicast {
			k.source = table.FromMulticast
		}
		i, seen := position[k]
		if !seen {
			i = len(changes)
			position[k] = i
			changes = append(changes, table.Change{Prefix: k.prefix, Source: k.source})
		}
		route := table.Route{Origin: table.Static, Kind: table.Recursive, Gateway: r.Via, Preference: staticPreference, Metric: r.Metric}
		if r.Interface != "" {
			route.Kind = table.Adjacent
			if at := slices.IndexFunc(interfaces, func(x Interface) bool { return x.Name == r.Interface }); at >= 0 {
				route.Interface = int32(interfaces[at].Index)
			}
		}
		changes[i].Routes = append(changes[i].Routes, route)
	}
	return changes
}

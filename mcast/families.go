package mcast

import (
	"maps"
	"slices"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/instance"
)

// The engine has one instance for each family. This file starts and feeds them, and makes one
// forwarding table of their two.

// instanceOf returns nil if the family is off.
func (e *Engine) instanceOf(f family.Family) *instance.Instance {
	if f == family.IPv6 && !e.ipv6 {
		return nil
	}
	return e.instances[f]
}

// running lists those of the families that are on. One that has been switched off is kept, with no
// links or ranges, since it clears its state a slice at a time.
func (e *Engine) running() []*instance.Instance {
	if !e.ipv6 {
		return e.instances[:family.IPv6]
	}
	return e.instances
}

func (e *Engine) configure(configs []instance.Config, ipv6 bool) {
	for f, c := range configs {
		switch f := family.Family(f); {
		case int(f) < len(e.instances):
			e.instances[f].Reconfigure(c)
		case f == family.IPv4 || ipv6:
			var protocols []instance.Protocol
			for _, p := range tableOf(f) {
				protocols = append(protocols, instance.Protocol{Mode: p.mode, New: p.new})
			}
			e.instances = append(e.instances, instance.New(f, c, protocols, adaptRIB(e.rib, f), &e.shared))
		}
	}
	if e.ipv6 != ipv6 {
		e.ipv6 = ipv6
		for _, index := range slices.Sorted(maps.Keys(e.interfaces)) {
			e.passInterface(family.IPv6, index)
		}
		if !ipv6 {
			e.instances[family.IPv6].Forget()
		}
	}
}

// passInterface brings one family's instance in line with what the engine has of an interface.
func (e *Engine) passInterface(f family.Family, index int) {
	if int(f) == len(e.instances) {
		return
	}
	if part := e.interfaces[index].parts[f]; part != nil && e.instanceOf(f) != nil {
		e.instances[f].SetInterface(*part)
	} else {
		e.instances[f].RemoveInterface(index)
	}
}

// A splitInterface is nil in a family that cannot run on it.
type splitInterface struct {
	name  string
	parts [family.Count]*instance.Interface
}

// networks holds what each family has last said of each interface.
type networks map[int][family.Count]fib.NetworkChange

func (n networks) note(f family.Family, changes []fib.NetworkChange) {
	for _, c := range changes {
		parts := n[c.Interface]
		parts[f] = c
		if n[c.Interface] = parts; parts[family.IPv4].IsEmpty() && parts[family.IPv6].IsEmpty() {
			delete(n, c.Interface)
		}
	}
}

// merge makes one batch of IPv4's and IPv6's, once both have been noted.
func (n networks) merge(a, b fib.Changes) fib.Changes {
	merged := fib.Changes{Trees: append(a.Trees, b.Trees...), Entries: append(a.Entries, b.Entries...), Passes: append(a.Passes, b.Passes...)}
	seen := map[int]bool{}
	for _, c := range slices.Concat(a.Networks, b.Networks) {
		if seen[c.Interface] {
			continue
		}
		seen[c.Interface] = true
		x, y := n[c.Interface][family.IPv4], n[c.Interface][family.IPv6]
		merged.Networks = append(merged.Networks, fib.NetworkChange{
			Interface: c.Interface, Networks: slices.Concat(x.Networks, y.Networks), Addresses: slices.Concat(x.Addresses, y.Addresses),
			Boundaries: slices.Concat(x.Boundaries, y.Boundaries), Rules: slices.Concat(x.Rules, y.Rules),
			Closed: slices.Concat(x.Closed, y.Closed), Routed: slices.Concat(x.Routed, y.Routed),
			Raises: slices.Concat(x.Raises, y.Raises), RaiseFrom: slices.Concat(x.RaiseFrom, y.RaiseFrom),
		})
	}
	return merged
}

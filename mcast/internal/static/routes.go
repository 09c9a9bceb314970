package static

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/linkname"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

// A Route is an mcast.StaticRoute.
type Route struct {
	Groups, Sources netip.Prefix
	From            string
	To              []string
	Join            bool
}

// Routes are the mode's settings. Once complete, the first that matches a packet is the one that applies.
type Routes []Route

// MaxJoinedBits lets a route join 1,024 groups.
const MaxJoinedBits = 10

// Complete checks them, and puts the longer range first, then the longer source, then a name before a glob.
func (rs Routes) Complete() error {
	var errs []error
	for i, r := range rs {
		if err := r.check(); err != nil {
			errs = append(errs, fmt.Errorf("static route for %s: %w", r.Groups, err))
		}
		rs[i].Groups, rs[i].Sources = r.Groups.Masked(), r.Sources.Masked()
	}
	globs := func(r Route) int { return map[bool]int{true: 1}[linkname.IsGlob(r.From)] }
	slices.SortStableFunc(rs, func(a, b Route) int {
		return cmp.Or(b.Groups.Bits()-a.Groups.Bits(), b.Sources.Bits()-a.Sources.Bits(), globs(a)-globs(b))
	})
	return errors.Join(errs...)
}

func (r Route) check() error {
	switch f := family.Of(r.Groups.Addr()); {
	case r.From == "":
		return errors.New("it needs the interface that packets come from")
	case r.Sources.IsValid() && !f.Has(r.Sources.Addr()):
		return fmt.Errorf("the source must be of %s", f)
	case r.Join && (linkname.IsGlob(r.From) || r.Sources.IsValid() && !r.Sources.IsSingleIP() || r.Groups.Addr().BitLen()-r.Groups.Bits() > MaxJoinedBits):
		return fmt.Errorf("a join needs one interface, at most one source and at most %d groups", 1<<MaxJoinedBits)
	}
	return nil
}

// holding lists the routes for all of some groups.
func (rs Routes) holding(groups netip.Prefix) (found Routes) {
	for _, r := range rs {
		if r.Groups.Bits() <= groups.Bits() && r.Groups.Overlaps(groups) {
			found = append(found, r)
		}
	}
	return found
}

// matches keeps a glob from naming the loopback.
func matches(name string, l *protocol.Link) bool {
	return name == l.Name || !l.Loopback && linkname.IsGlob(name) && linkname.Matches(name, l.Name)
}

// outputs lists the links of a route that are up, but for the one by which a packet came.
func (r Route) outputs(links []*protocol.Link, in *protocol.Link) (out []int) {
	for _, l := range links {
		if l != in && slices.ContainsFunc(r.To, func(name string) bool { return matches(name, l) }) {
			out = append(out, l.Index)
		}
	}
	return out
}

// A plan has the outputs of some packets for each interface that has any.
type plan map[int][]int

// plan is for one source, or with the zero Addr for all. It fails if those are not all routed alike.
func (rs Routes) plan(links []*protocol.Link, source netip.Addr) (p plan, ok bool) {
	p, ok = plan{}, true
	for _, l := range links {
		at := slices.IndexFunc(rs, func(r Route) bool {
			return matches(r.From, l) && (!source.IsValid() || !r.Sources.IsValid() || r.Sources.Contains(source))
		})
		if at < 0 {
			continue
		}
		if !source.IsValid() && rs[at].Sources.IsValid() {
			p[l.Index], ok = nil, false
		} else if out := rs[at].outputs(links, l); len(out) > 0 {
			p[l.Index] = out
		}
	}
	return p, ok
}

func (p plan) inputs() []int { return slices.Sorted(maps.Keys(p)) }

// tree returns one that does all of the plan, if there is one: that of a single input, or of links that all get each other's packets.
func (p plan) tree() (tree fib.Tree, out []int, ok bool) {
	inputs := p.inputs()
	if len(inputs) == 1 {
		return fib.Tree{OneWay: true, Upstream: inputs[0]}, p[inputs[0]], true
	}
	for at, in := range inputs {
		if !slices.Equal(p[in], slices.Concat(inputs[:at], inputs[at+1:])) {
			return tree, nil, false
		}
	}
	return fib.Tree{Forwarder: inputs}, inputs, true
}

package expect

import (
	"slices"

	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/frr"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// The functions in this file keep a plan from asking other software what only
// Phloem can answer.

// refuseFRR records an error if something is asked of routers that include FRR.
func (r *reader) refuseFRR(at yamlfile.Node, routers []string, why string) {
	if i := slices.IndexFunc(routers, func(name string) bool { return r.lab.Node(name).IsFRR() }); i >= 0 && at.Exists() {
		at.Errorf("%s runs FRR, and %s; name only Phloem routers here", routers[i], why)
	}
}

// refusePimd records an error if a condition asks pimd for what its dump lacks.
func (r *reader) refusePimd(at yamlfile.Node, claim any) {
	switch c := claim.(type) {
	case Neighbors, NoEntry:
		return
	case Entry:
		if c.Mode+c.Tree+c.Register == "" {
			return
		}
	}
	routers := asked(claim)
	if i := slices.IndexFunc(routers, func(name string) bool { return r.lab.Node(name).IsPimd() }); i >= 0 {
		at.Errorf("%s runs pimd, which tells only its neighbours and each entry's upstream and out; name other routers here", routers[i])
	}
}

// asked returns a new list of the routers whose state a condition is about.
func asked(claim any) (routers []string) {
	switch c := claim.(type) {
	case interface{ routers() []string }:
		routers = c.routers()
	case DF:
		routers = owners(slices.Concat(c.Winners, c.RPLink, c.Shared))
	case DR:
		routers = owners(c.Winners)
	}
	return slices.Clone(routers)
}

func owners(ends []topology.Endpoint) []string {
	var names []string
	for _, end := range ends {
		names = append(names, end.Node)
	}
	return names
}

// refuseWithoutPIM records an error if a condition asks about multicast of an FRR that routes none.
func (r *reader) refuseWithoutPIM(at yamlfile.Node, claim any) {
	if _, unicast := claim.(BGP); !unicast {
		r.refuseFRR(at, slices.DeleteFunc(asked(claim), func(name string) bool { return r.lab.Node(name).FRR.Runs(frr.PIMD) }),
			"has no PIM in its configuration")
	}
}

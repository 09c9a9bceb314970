package expect

import (
	"slices"

	"github.com/phloem-router/phloem/internal/yamlfile"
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
func (r *reader) refusePimd(at yamlfile.Node, condition Condition) {
	var asked []string
	switch c := condition.(type) {
	case BGP:
		asked = c.At
	case RPF:
		asked = c.At
	case RP:
		asked = c.At
	case BSR:
		asked = c.At
	case Assert:
		asked = c.At
	case Member:
		asked = c.At
	case Entries:
		asked = c.At
	case DF:
		asked = owners(slices.Concat(c.Winners, c.RPLink, c.Shared))
	case DR:
		asked = owners(c.Winners)
	case Entry:
		if c.Mode+c.Tree+c.Register != "" {
			asked = c.At
		}
	}
	if i := slices.IndexFunc(asked, func(name string) bool { return r.lab.Node(name).IsPimd() }); i >= 0 {
		at.Errorf("%s runs pimd, which tells only its neighbours and each entry's upstream and out; name other routers here", asked[i])
	}
}

func owners(ends []topology.Endpoint) []string {
	var names []string
	for _, end := range ends {
		names = append(names, end.Node)
	}
	return names
}

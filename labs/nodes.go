package labs

import (
	"slices"

	"github.com/phloem-router/phloem/labs/internal/deploy"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// Nodes returns the sorted names of a lab's nodes. The lab need not be running,
// and no privileges are needed.
func Nodes(name string) ([]string, error) {
	switch lab, t, err := identify(name); {
	case err != nil:
		return nil, err
	case t == nil:
		return deploy.Nodes(lab), nil
	default:
		return slices.Sorted(slices.Values(t.Names(topology.Any))), nil
	}
}

// identify returns the name under which a lab's namespaces are made, and its
// topology. While a lab is up that name is enough, whatever has become of its
// files, and those are then not read.
func identify(name string) (lab string, t *topology.Topology, err error) {
	if topology.ValidName(name) && deploy.IsUp(name) {
		return name, nil, nil
	}
	l, err := open(name, topology.Read)
	if err != nil {
		return "", nil, err
	}
	return l.Name, l.Topology, nil
}

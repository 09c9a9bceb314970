package labs

import (
	"slices"

	"github.com/phloem-router/phloem/labs/internal/deploy"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// Nodes returns the sorted names of a lab's nodes. The lab need not be running,
// and no privileges are needed.
func Nodes(name string) ([]string, error) {
	lab, listed, err := identify(name)
	if err == nil && listed == nil {
		return deploy.Nodes(lab, nil), nil
	}
	return listed, err
}

// identify returns the name under which a lab's namespaces are made, and the
// nodes that its topology lists. While a lab is up that name is enough, whatever
// has become of its files, and those are then not read.
func identify(name string) (lab string, listed []string, err error) {
	if topology.ValidName(name) && deploy.IsUp(name) {
		return name, nil, nil
	}
	files, err := locateLab(name)
	if err != nil {
		return "", nil, err
	}
	t, err := topology.Read(files)
	if err != nil {
		return "", nil, err
	}
	return t.Name, slices.Sorted(slices.Values(t.Names(topology.Any))), nil
}

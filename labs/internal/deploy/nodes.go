package deploy

import (
	"errors"
	"io/fs"
	"os"
	"slices"

	"github.com/phloem-router/phloem/labs/internal/namespace"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// Nodes returns the sorted names of a lab's running nodes. A namespace's name does
// not tell whose it is: clab-a-b-c is b-c of lab a, or c of lab a-b. The records
// decide that, and for a lab of containerlab's the nodes that its topology lists.
func Nodes(lab string, listed []string) []string {
	ours := IsUp(lab)
	return slices.DeleteFunc(namespace.Nodes(lab), func(node string) bool {
		if !ours {
			return !slices.Contains(listed, node) || recorded(lab+"-"+node)
		}
		// Only root may look into a record, and others get every likely name.
		_, err := os.Stat(logPath(lab, node))
		return !topology.ValidName(node) || errors.Is(err, fs.ErrNotExist)
	})
}

// recorded reports whether Up made the namespace of LAB-NODE, for whichever lab.
func recorded(joined string) bool {
	for i, r := range joined {
		if r != '-' {
			continue
		}
		if _, err := os.Stat(logPath(joined[:i], joined[i+1:])); err == nil {
			return true
		}
	}
	return false
}

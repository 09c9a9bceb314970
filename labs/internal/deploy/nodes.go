package deploy

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/labs/internal/namespace"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// A namespace's name does not tell whose it is: clab-a-b-c is b-c of lab a, or c of lab a-b.
// The records decide that, and for a lab of containerlab's the nodes that its topology lists.

// Nodes returns the sorted names of the nodes that Up has made for a lab.
func Nodes(lab string) []string {
	return slices.DeleteFunc(namespace.Nodes(lab), func(node string) bool {
		// Only root may look into a record, and others get every likely name.
		_, err := os.Stat(logPath(lab, node))
		return !topology.ValidName(node) || errors.Is(err, fs.ErrNotExist)
	})
}

// recorded reports whether Up made the namespace of this name, for whichever lab.
func recorded(name string) bool {
	joined, ours := strings.CutPrefix(name, "clab-")
	for i, r := range joined {
		if r != '-' || !ours {
			continue
		}
		if _, err := os.Stat(logPath(joined[:i], joined[i+1:])); err == nil {
			return true
		}
	}
	return false
}

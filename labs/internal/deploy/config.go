package deploy

import (
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/labs/internal/topology"
)

// labFolder is where a router finds the lab's folder, if the node's own mounts hide its usual path.
const labFolder = "/run/phloem/lab"

// A configSource gives a router the path of its configuration. That is the user's own file if there is
// one, and never a link to its inode, which an editor leaves behind when it saves by renaming.
type configSource struct {
	node *topology.Node
	// folder is the lab's, or nil.
	folder *os.File
}

// openConfig needs a thread that has its own mounts, and has made none yet.
func openConfig(t *topology.Topology, n *topology.Node) (c configSource, err error) {
	if c.node = n; t.Folder != "" && n.Software == topology.Phloem {
		c.folder, err = os.Open(t.Folder)
	}
	return c, err
}

func (c configSource) close() { _ = c.folder.Close() } // it was only read, and may be nil

// path is called once the node's mounts are made.
func (c configSource) path() (string, error) {
	if c.folder == nil {
		return routerConfig, os.WriteFile(routerConfig, c.node.Config, 0o600)
	}
	opened, err := c.folder.Stat()
	if err != nil {
		return "", err
	}
	if seen, err := os.Stat(c.folder.Name()); err == nil && os.SameFile(opened, seen) {
		return filepath.Join(c.folder.Name(), c.node.ConfigFile), nil
	}
	if err := os.Mkdir(labFolder, 0o700); err != nil {
		return "", err
	}
	if err := unix.Mount(fmt.Sprint("/proc/self/fd/", c.folder.Fd()), labFolder, "", unix.MS_BIND, ""); err != nil {
		return "", fmt.Errorf("mounting %q: %w", c.folder.Name(), err)
	}
	return filepath.Join(labFolder, c.node.ConfigFile), nil
}

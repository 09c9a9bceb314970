package deploy

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"

	"github.com/phloem-router/phloem/labs/internal/namespace"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// Locate finds the nodes of a lab, whether Up or containerlab has built it, and returns the
// names of those that are running. A host also gets the addresses that its file does not give.
func Locate(ctx context.Context, t *topology.Topology) (running []string, err error) {
	ours := IsUp(t.Name)
	made := Nodes(t.Name)
	if !ours {
		for _, n := range t.Nodes {
			n.Namespace = containerOf(ctx, t, n)
		}
	}
	for _, n := range t.Nodes {
		ns := t.Namespace(n.Name)
		switch {
		case ns == namespace.Machine, !ns.Exists():
			continue
		case ours && !slices.Contains(made, cmp.Or(n.Within, n.Name)), !ours && recorded(t.Prefix+n.Name):
			continue
		}
		if running = append(running, n.Name); n.CouldBeHost() && len(t.Cables(n.Name)) > 0 {
			err = errors.Join(err, findAddresses(ns, n))
		}
	}
	return running, err
}

// containerOf returns the namespace that containerlab gives to a node.
func containerOf(ctx context.Context, t *topology.Topology, n *topology.Node) namespace.Namespace {
	if n.IsMachine() {
		return namespace.Machine
	}
	if n.Kind == "ext-container" { // which has its own name, and which containerlab did not start
		said, _ := exec.CommandContext(ctx, "docker", "container", "inspect", "--format", "{{.State.Pid}}", n.Name).Output()
		if pid, _ := strconv.Atoi(strings.TrimSpace(string(said))); pid > 0 {
			return namespace.OfProcess(pid)
		}
	}
	return namespace.Named(t.Prefix + n.Name)
}

// findAddresses does nothing without root, which only some commands need.
func findAddresses(ns namespace.Namespace, n *topology.Node) error {
	if os.Geteuid() != 0 {
		return nil
	}
	devices, err := ns.Devices()
	for _, d := range devices {
		for _, p := range d.Addresses {
			// Every interface has a link-local IPv6 address, also those of a switch.
			if n.IsLabInterface(d.Name) && (p.Addr().Is4() || !p.Addr().IsLinkLocalUnicast()) {
				n.Found = append(n.Found, topology.Address{Device: d.Name, Prefix: p})
			}
		}
	}
	return err
}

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

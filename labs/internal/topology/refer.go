package topology

import (
	"fmt"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/ipcmd"
)

// The readers in this file turn a place in a lab's files into the part of the
// topology that it names, and record an error there if there is no such part.

// ReadNode reads the name of a node for which fits is true. What is the noun
// for such nodes, with its article.
func (t *Topology) ReadNode(at yamlfile.Node, what string, fits func(*Node) bool) *Node {
	name, ok := at.Text()
	if !ok {
		return nil
	}
	return t.find(at, name, what, fits)
}

func (t *Topology) find(at yamlfile.Node, name, what string, fits func(*Node) bool) *Node {
	if n := t.Node(name); n != nil && fits(n) {
		return n
	}
	refuse(at, name, what+" of this lab", func() []string { return t.Names(fits) })
	return nil
}

// ReadEndpoint reads NODE:INTERFACE, of a node for which fits is true.
func (t *Topology) ReadEndpoint(at yamlfile.Node, what string, fits func(*Node) bool) (Endpoint, bool) {
	e, ok := splitEndpoint(at)
	return e, ok && t.find(at, e.Node, what, fits) != nil && t.Node(e.Node).has(at, e.Interface)
}

// ReadInterface reads the name of one of the node's interfaces.
func (n *Node) ReadInterface(at yamlfile.Node) (string, bool) {
	name, ok := at.Text()
	return name, ok && n.has(at, name)
}

// ReadCommand reads an ip command for the node, which gains the bridge that the
// command may make.
func (n *Node) ReadCommand(at yamlfile.Node) (ipcmd.Command, bool) {
	line, ok := at.Text()
	if !ok {
		return ipcmd.Command{}, false
	}
	c, err := ipcmd.Parse(line)
	switch {
	case err != nil:
		at.Errorf("%v", err)
		return c, false
	case c.Verb == ipcmd.AddBridge:
		return c, n.gain(at, c.Device)
	}
	return c, (c.Device == "" || n.has(at, c.Device)) && (c.Master == "" || n.has(at, c.Master))
}

// Any is true of every node.
func Any(*Node) bool { return true }

func (n *Node) has(at yamlfile.Node, device string) bool {
	return oneOf(at, device, "an interface of "+n.Name, n.Interfaces)
}

func (n *Node) gain(at yamlfile.Node, device string) bool {
	if slices.Contains(n.Interfaces, device) {
		at.Errorf("%s already has an interface called %s", n.Name, device)
		return false
	}
	n.Interfaces = append(n.Interfaces, device)
	return true
}

func splitEndpoint(at yamlfile.Node) (Endpoint, bool) {
	text, ok := at.Text()
	if !ok {
		return Endpoint{}, false
	}
	node, device, ok := strings.Cut(text, ":")
	if !ok {
		at.Errorf("%s is not NODE:INTERFACE, such as r1:eth1", yamlfile.Quote(text))
	}
	return Endpoint{strings.TrimSpace(node), strings.TrimSpace(device)}, ok
}

// oneOf differs from yamlfile's Choice in that case matters, as it does to the
// kernel and to containerlab.
func oneOf(at yamlfile.Node, word, what string, known []string) bool {
	if slices.Contains(known, word) {
		return true
	}
	refuse(at, word, what, func() []string { return known })
	return false
}

func refuse(at yamlfile.Node, word, what string, known choices) {
	at.Errorf("%s is not %s%s", yamlfile.Quote(word), what, known)
}

// choices end a message. They are gathered only for the few errors that are shown.
type choices func() []string

func (c choices) String() string {
	const maxListed = 50
	names := c()
	if len(names) == 0 {
		return ", which has none"
	}
	text := "; use one of: " + strings.Join(names[:min(len(names), maxListed)], ", ")
	if len(names) > maxListed {
		text += fmt.Sprintf(", and %d more", len(names)-maxListed)
	}
	return text
}

package topology

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/ipcmd"
)

// The readers in this file turn a place in a lab's files into the part of the
// topology that it names, and record an error there if there is no such part.

// ReadName reads a name that is to be as safe as a node's.
func ReadName(at yamlfile.Node) string {
	name, ok := at.Text()
	if ok && !ValidName(name) {
		at.Errorf("%s is not a name; use letters, digits, - and _", yamlfile.Quote(name))
	}
	return name
}

// ReadNode reads the name of a node for which fits is true, or returns "". What is the noun
// for such nodes, with its article.
func (t *Topology) ReadNode(at yamlfile.Node, what string, fits func(*Node) bool) string {
	if name, ok := at.Text(); ok && t.find(at, name, what, fits) != nil {
		return name
	}
	return ""
}

func (t *Topology) find(at yamlfile.Node, name, what string, fits func(*Node) bool) *Node {
	if n := t.Node(name); n != nil && fits(n) {
		return n
	}
	at.Errorf("%v", notOneOf(name, what+" of this lab", func() []string { return t.Names(fits) }))
	return nil
}

// ReadEndpoint reads NODE:INTERFACE, of a node for which fits is true. It returns the zero Endpoint for anything else.
func (t *Topology) ReadEndpoint(at yamlfile.Node, what string, fits func(*Node) bool) Endpoint {
	if e, ok := splitEndpoint(at); ok && t.find(at, e.Node, what, fits) != nil && t.Node(e.Node).has(at, e.Interface) {
		return e
	}
	return Endpoint{}
}

// ReadInterface reads the name of one of the node's interfaces.
func (n *Node) ReadInterface(at yamlfile.Node) (string, bool) {
	name, ok := at.Text()
	return name, ok && n.has(at, name)
}

// ReadCommand reads one command for the node, which gains the interfaces that it makes.
func (n *Node) ReadCommand(at yamlfile.Node) ipcmd.Command {
	line, ok := at.Text()
	if !ok {
		return ipcmd.Command{}
	}
	c, err := ipcmd.Parse(line)
	if c.File != "" {
		err = errors.New("a step reads no file; put this command under the node's exec")
	}
	if err == nil {
		err = n.admit(c)
	}
	if err != nil {
		at.Errorf("%v", err)
	}
	return c
}

// admit checks the interfaces that a command names, and adds those that it makes.
func (n *Node) admit(c ipcmd.Command) error {
	for _, device := range []string{c.VXLAN.Via, c.Device, c.Peer, c.Master} {
		switch {
		case device == "":
		case c.Verb == ipcmd.AddLink && device != c.Master && device != c.VXLAN.Via:
			if err := n.addInterface(device); err != nil {
				return err
			}
		case !slices.Contains(n.Interfaces, device):
			return notOneOf(device, "an interface of "+n.Name, func() []string { return n.Interfaces })
		}
	}
	return nil
}

// Any is true of every node.
func Any(*Node) bool { return true }

func (n *Node) has(at yamlfile.Node, device string) bool {
	found := slices.Contains(n.Interfaces, device)
	if !found {
		at.Errorf("%v", notOneOf(device, "an interface of "+n.Name, func() []string { return n.Interfaces }))
	}
	return found
}

func (n *Node) addInterface(device string) error {
	if slices.Contains(n.Interfaces, device) {
		return fmt.Errorf("%s already has an interface called %s", n.Name, device)
	}
	n.Interfaces = append(n.Interfaces, device)
	return nil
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

// An unknownName differs from the error of yamlfile's Choice in that case matters, as it does to
// the kernel and to containerlab. Its choices are gathered only for the few errors that are shown.
type unknownName struct {
	word, what string
	known      func() []string
}

func notOneOf(word, what string, known func() []string) error { return unknownName{word, what, known} }

func (e unknownName) Error() string {
	text, names := yamlfile.Quote(e.word)+" is not "+e.what, e.known()
	if len(names) == 0 {
		return text + ", which has none"
	}
	return text + "; use one of: " + list(names)
}

func list(names []string) string {
	const maxListed = 50
	text := strings.Join(names[:min(len(names), maxListed)], ", ")
	if len(names) > maxListed {
		text += fmt.Sprintf(", and %d more", len(names)-maxListed)
	}
	return text
}

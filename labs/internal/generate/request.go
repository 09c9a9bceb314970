// Package generate writes the files of a new lab from a short description of it.
package generate

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/words"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// A Request is labs.Design.
type Request struct {
	Name       string
	Shape      string
	Size       string
	Links      []string
	Mode       string
	IPv6       bool
	FRR, Hosts []string
	RP         string
}

// frrModes are those in which FRR can stand at any place. It takes a bidirectional range for a sparse one.
var frrModes = []string{"bidir", "bidir-ump", "sparse", "ssm"}

// frrInterfaces is what Linux's 32 multicast interfaces leave, after the loopback and that for Registers.
const frrInterfaces = 30

// Files returns the text of each of the lab's files, by its name.
func Files(r Request) (map[string]string, error) {
	n, err := build(r)
	if err != nil {
		return nil, err
	}
	files := map[string]string{n.name + ".clab.yml": n.topology(), "expect.yml": n.plan()}
	for _, router := range n.routers {
		if router.frr {
			files[router.file()] = n.frrConfig(router)
		} else {
			files[router.file()] = n.phloemConfig(router)
		}
	}
	return files, nil
}

func build(r Request) (*network, error) {
	if !topology.ValidName(r.Name) || strings.Contains(r.Name, "|") || strings.EqualFold(r.Name, "null") {
		return nil, fmt.Errorf("%q cannot be a lab's name; give --name up to 63 letters, digits, dots, - and _, with a letter or digit first", r.Name)
	}
	s, err := readShape(r)
	if err != nil {
		return nil, err
	}
	n := newNetwork(r.Name, s)
	if err := n.checkConnected(); err != nil {
		return nil, err
	}
	if err := n.setMode(cmp.Or(r.Mode, "bidir"), r.IPv6); err != nil {
		return nil, err
	}
	if len(r.Hosts) > 0 {
		s.edge = r.Hosts
	}
	if err := n.addHosts(s.edge); err != nil {
		return nil, err
	}
	if err := n.setFRR(r.FRR); err != nil {
		return nil, err
	}
	return n, n.setRoot(r.RP)
}

func (n *network) checkConnected() error {
	first := n.routers[0]
	reached := distances(first)
	apart := slices.DeleteFunc(slices.Clone(n.routers), func(r *router) bool { _, ok := reached[r]; return ok })
	if len(apart) > 0 {
		return fmt.Errorf("no links lead from %s to %s; add one, such as %[1]s:%[3]s", first, words.List(apart), apart[0])
	}
	return nil
}

func (n *network) setMode(name string, ipv6 bool) error {
	switch n.mode, n.ipv6 = protocols.Mode(name), ipv6; {
	case n.mode.Name == "":
		return unknown(name, "a mode", protocols.ModeNames())
	case ipv6 && n.mode.OnlyIPv4:
		return fmt.Errorf("the mode %s has no IPv6; leave --ipv6 out, or use one of: %s", name,
			strings.Join(slices.DeleteFunc(protocols.ModeNames(), func(m string) bool { return protocols.Mode(m).OnlyIPv4 }), ", "))
	}
	return nil
}

func (n *network) addHosts(at []string) (err error) {
	if n.edge, err = n.find("--hosts", at); err != nil {
		return err
	}
	if len(n.edge) < 2 {
		return errors.New("a lab needs a sender and a receiver; name two routers or more in --hosts")
	}
	for _, r := range n.edge {
		if i := slices.IndexFunc(n.routers, func(other *router) bool { return strings.EqualFold(other.name, r.host()) }); i >= 0 {
			return fmt.Errorf("%q cannot be a router's name, since the host of %s is called %s; --links takes only routers, and --hosts says which get a host",
				n.routers[i], r, r.host())
		}
		r.ports = append(r.ports, port{name: r.nextInterface()})
	}
	return nil
}

func (n *network) setFRR(names []string) error {
	chosen, err := n.find("--frr", names)
	if err != nil {
		return err
	}
	for _, r := range chosen {
		switch r.frr = true; {
		case !slices.Contains(frrModes, n.mode.Name):
			return fmt.Errorf("FRR cannot stand in for a router in the mode %s; leave --frr out, or use one of: %s", n.mode.Name, strings.Join(frrModes, ", "))
		case len(r.ports) > frrInterfaces:
			return fmt.Errorf("%s has %d links, and FRR routes multicast on at most %d; leave it out of --frr", r, len(r.ports), frrInterfaces)
		}
	}
	return nil
}

// setRoot prefers Phloem, which as RP loses no first packet, then the centre of the network, and then a router without a host.
func (n *network) setRoot(name string) error {
	if name == "" {
		rank := func(r *router) []int {
			farthest := 0
			for _, hops := range distances(r) {
				farthest = max(farthest, hops)
			}
			return []int{count(r.frr), farthest, count(r.hasHost())}
		}
		n.root = slices.MinFunc(n.routers, func(a, b *router) int { return slices.Compare(rank(a), rank(b)) })
		return nil
	}
	if !n.hasRP() {
		return fmt.Errorf("the mode %s has no RP; leave --rp out", n.mode.Name)
	}
	found, err := n.find("--rp", []string{name})
	if err == nil {
		n.root = found[0]
	}
	return err
}

func count(holds bool) int {
	if holds {
		return 1
	}
	return 0
}

// find returns the named routers, each once and in the network's order.
func (n *network) find(flag string, names []string) ([]*router, error) {
	known := words.Of(n.routers)
	for _, name := range names {
		if !slices.Contains(known, name) {
			return nil, fmt.Errorf("%s: the lab has no router %q; use one of: %s", flag, name, strings.Join(known, ", "))
		}
	}
	return slices.DeleteFunc(slices.Clone(n.routers), func(r *router) bool { return !slices.Contains(names, r.name) }), nil
}

func unknown(word, what string, known []string) error {
	if near, ok := yamlfile.Nearest(word, known); ok {
		return fmt.Errorf("%q is not %s; did you mean %q?", word, what, near)
	}
	return fmt.Errorf("%q is not %s; use one of: %s", word, what, strings.Join(known, ", "))
}

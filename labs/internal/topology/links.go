package topology

import (
	"cmp"
	"net"
	"slices"
	"strings"
	"unicode"

	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/ipcmd"
)

const defaultMTU = 9500 // containerlab's

// The types of Stub that the runner can build.
const (
	managementStub = "mgmt-net"
	dummyStub      = "dummy"
)

var (
	// outside lists the names that a short endpoint may have in place of a node's.
	outside   = []string{"host", managementStub, "macvlan"}
	pairTypes = []string{"veth", "veth-stitch", "brief"}
	linkTypes = slices.Concat(pairTypes, outside, []string{"vxlan", "vxlan-stitch", dummyStub})
)

func (r *reader) readLink(at yamlfile.Node) {
	m := at.Mapping("endpoints", "mtu", "type", "endpoint", "host-interface", "mode", "remote", "vni", "dst-port", "src-port",
		"udp-port", "parent-interface", "ipv4", "ipv6", "vars", "labels")
	mtu := setting.Number(m.Get("mtu"), ipcmd.MinMTU, ipcmd.MaxMTU, defaultMTU)
	if kind, ok := m.Get("type").Choice("a type of link", linkTypes...); ok && !slices.Contains(pairTypes, kind) {
		device, _ := m.Get("host-interface").Text()
		remote, _ := m.Get("remote").Text()
		r.readStub(m.Require("endpoint"), Stub{Type: kind, Far: cmp.Or(device, remote), MTU: mtu})
		return
	}
	list := m.Require("endpoints")
	ends := list.List()
	if len(ends) != 2 {
		if list.IsList() {
			list.Errorf("a link has two endpoints, not %d; for a LAN, link each node to one of the kind bridge", len(ends))
		}
		return
	}
	for side, end := range ends {
		if !end.IsScalar() {
			continue
		}
		if e, _ := splitEndpoint(end); slices.Contains(outside, e.Node) && r.t.Node(e.Node) == nil {
			r.readStub(ends[1-side], Stub{Type: e.Node, Far: e.Interface, MTU: mtu})
			return
		}
	}
	near, nearOK := r.readEnd(ends[0])
	if far, farOK := r.readEnd(ends[1]); nearOK && farOK {
		r.t.Links = append(r.t.Links, Link{[2]Endpoint{near, far}, mtu})
	}
	r.noteAddresses(m)
}

func (r *reader) readStub(at yamlfile.Node, stub Stub) {
	var ok bool
	if stub.End, ok = r.readEnd(at); !ok {
		return
	}
	r.t.Stubs = append(r.t.Stubs, stub)
	if stub.Type != managementStub && stub.Type != dummyStub {
		r.cannot(r.t.Node(stub.End.Node), at, "a link of the type %s leads out of the lab", stub.Type)
	}
}

// readEnd reads an endpoint in its short or its extended form, and gives the node that interface.
func (r *reader) readEnd(at yamlfile.Node) (e Endpoint, ok bool) {
	var mac yamlfile.Node
	if at.IsMapping() {
		m := at.Mapping("node", "interface", "mac", "ipv4", "ipv6", "vars")
		var named bool
		e.Node, named = m.Require("node").Text()
		e.Interface, ok = m.Require("interface").Text()
		ok, mac = ok && named, m.Get("mac")
		r.noteAddresses(m)
	} else {
		e, ok = splitEndpoint(at)
	}
	if !ok || r.t.find(at, e.Node, "a node", Any) == nil {
		return e, false
	}
	n := r.t.Node(e.Node)
	// A vendor's names, such as 1/1/c1/1, are containerlab's to translate.
	strict := r.building && (n.IsBridge() || slices.Contains(containerKinds, n.Kind))
	err := ipcmd.CheckDevice(e.Interface)
	if err == nil || !strict && isPortName(e.Interface) {
		err = n.addInterface(e.Interface)
	}
	if err != nil {
		at.Errorf("%v", err)
		return e, false
	}
	if address, ok := mac.Text(); ok && strict {
		r.addCommand(n, mac, "ip link set dev "+e.Interface+" address "+address, nil)
		if parsed, err := net.ParseMAC(address); err == nil {
			if n.MACs == nil {
				n.MACs = map[string]net.HardwareAddr{}
			}
			n.MACs[e.Interface] = parsed
		}
	}
	return e, true
}

func isPortName(name string) bool {
	return !slices.Contains([]string{"", "all", "default"}, name) && len(name) <= 127 && !strings.ContainsFunc(name, func(r rune) bool { return r > unicode.MaxASCII || !unicode.IsPrint(r) })
}

func (r *reader) noteAddresses(m yamlfile.Mapping) {
	for _, key := range []string{"ipv4", "ipv6"} {
		if at := m.Get(key); at.Exists() {
			r.note(`%s: a link's %q is not set on a Linux node, as under containerlab; use "exec" or the router's configuration.`, r.place(at), key)
		}
	}
}

// makeBridge gives a node of the kind bridge the commands that build it. Under containerlab
// it is the machine's, unless it is within a container.
func (r *reader) makeBridge(n *Node) {
	s := r.settings[n.Name]
	device, _, _ := strings.Cut(n.Name, "|")
	if ipcmd.CheckDevice(device) != nil || slices.Contains(n.Interfaces, device) {
		device = "clab-bridge"
	}
	ports := slices.Clone(n.Interfaces[1:])
	if name, within := strings.CutPrefix(s.text("network-mode"), "container:"); within {
		holder := r.t.find(s.one("network-mode"), name, "a container", func(n *Node) bool { return !n.IsBridge() })
		if holder == nil {
			return
		}
		n.Within = name
		for _, name := range append(ports, device) {
			if err := holder.addInterface(name); err != nil {
				r.mistake(s.name, "%v", err)
			}
		}
	}
	r.addCommand(n, s.name, "ip link add name "+device+" type bridge mcast_snooping 0", nil)
	for _, port := range ports {
		r.addCommand(n, s.name, "ip link set dev "+port+" master "+device, nil)
	}
	r.addCommand(n, s.name, "ip link set dev "+device+" up", nil)
}

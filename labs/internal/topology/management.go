package topology

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/ipcmd"
)

var defaultManagement = netip.MustParsePrefix("172.20.20.0/24") // containerlab's

// readManagement gives an address to each node that containerlab would put on the management network.
func (r *reader) readManagement(at yamlfile.Node) {
	if networks := at.OneOrList(); len(networks) > 0 {
		at = networks[0]
	}
	l := newLayer(at)
	subnet, err := netip.ParsePrefix(l.text("ipv4-subnet"))
	if err != nil || !subnet.Addr().Is4() { // it may be "auto"
		subnet = defaultManagement
	}
	gateway, _ := netip.ParseAddr(l.text("ipv4-gw"))
	if !subnet.Contains(gateway) {
		gateway = subnet.Masked().Addr().Next()
	}
	r.t.Gateway = netip.PrefixFrom(gateway, subnet.Bits())

	taken := map[netip.Addr]bool{gateway: true}
	var managed []*Node
	for _, n := range r.t.Nodes {
		s := r.settings[n.Name]
		if mode := strings.ToLower(s.text("network-mode")); n.IsBridge() || mode != "" && mode != "bridge" || n.addInterface(ManagementInterface) != nil {
			continue
		}
		if address, _ := s.one("mgmt-ipv4").Addr(); subnet.Contains(address) {
			n.Management, taken[address] = netip.PrefixFrom(address, subnet.Bits()), true
		}
		managed = append(managed, n)
	}
	next := subnet.Masked().Addr().Next()
	for _, n := range managed {
		for !n.Management.IsValid() && next.IsValid() {
			if !taken[next] {
				n.Management = netip.PrefixFrom(next, subnet.Bits())
			}
			next = next.Next()
		}
		if !subnet.Contains(n.Management.Addr()) {
			r.mistake(r.settings[n.Name].name, "the management network %s has no room for this node", subnet)
		}
	}
}

// managementNode holds the management network. No node of a file can have its name.
const managementNode = ".mgmt"

// lastResort is the metric of the management network's default route. Any route of the lab's
// beats it, also in FRR, which takes its top byte for the distance.
const lastResort = 255<<24 | 8192

// WithManagement returns the topology with a node that stands in for the management network,
// and for the far ends of stubs. That node has no link to the machine, so it leads nowhere.
func (t *Topology) WithManagement() *Topology {
	whole := new(*t)
	whole.Nodes, whole.Links = nil, slices.Clone(t.Links)
	lan := &Node{Name: managementNode}
	connect := func(end Endpoint, mtu int, bridged bool) {
		port := fmt.Sprint("port", len(whole.Links))
		if whole.Links = append(whole.Links, Link{[2]Endpoint{end, {lan.Name, port}}, mtu}); bridged {
			lan.Exec = append(lan.Exec, commands("ip link set "+port+" master br0")...)
		}
	}
	for _, n := range t.Nodes {
		if n.Management.IsValid() {
			connect(Endpoint{n.Name, ManagementInterface}, 1500, true)
			n = new(*n)
			n.Exec = append(commands(fmt.Sprintf("ip address add %s dev %s", n.Management, ManagementInterface),
				fmt.Sprintf("ip route add default via %s metric %d", t.Gateway.Addr(), uint32(lastResort))), n.Exec...)
		}
		whole.Nodes = append(whole.Nodes, n)
	}
	for _, stub := range t.Stubs {
		connect(stub.End, stub.MTU, stub.Type == managementStub)
	}
	if len(whole.Links) > len(t.Links) {
		lan.Exec = append(commands("ip link add br0 type bridge mcast_snooping 0", "ip link set br0 up",
			fmt.Sprintf("ip address add %s dev br0", t.Gateway)), lan.Exec...)
		whole.Nodes = append(whole.Nodes, lan)
	}
	return whole
}

func commands(lines ...string) (all []Exec) {
	for _, line := range lines {
		c, err := ipcmd.Parse(line)
		if err != nil {
			panic(err) // they are made of values that have been checked
		}
		all = append(all, Exec{c, "the management network"})
	}
	return all
}

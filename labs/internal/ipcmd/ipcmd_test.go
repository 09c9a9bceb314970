package ipcmd

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/phloem-router/phloem/internal/testenv"
)

var accepted = map[string]Command{
	"ip address add 10.1.0.10/24 dev eth1": {Verb: AddAddress, Device: "eth1", Prefix: netip.MustParsePrefix("10.1.0.10/24")},
	"ip -4 a delete 10.1.0.10 dev lo":      {Verb: DeleteAddress, Device: "lo", Prefix: netip.MustParsePrefix("10.1.0.10/32")},
	"ip route add default via 10.1.0.1": {
		Verb: AddRoute, Prefix: netip.MustParsePrefix("0.0.0.0/0"), Via: netip.MustParseAddr("10.1.0.1"),
	},
	"ip r replace 224.0.0.0/4 metric 5 dev eth1": {
		Verb: ReplaceRoute, Prefix: netip.MustParsePrefix("224.0.0.0/4"), Device: "eth1", Metric: 5,
	},
	"ip route del 10.9.0.0/16":                                        {Verb: DeleteRoute, Prefix: netip.MustParsePrefix("10.9.0.0/16")},
	"ip link add name br0 type bridge":                                {Verb: AddLink, Kind: "bridge", Device: "br0"},
	"ip link add br0 type bridge mcast_snooping 0":                    {Verb: AddLink, Kind: "bridge", Device: "br0", NoSnooping: true},
	"ip link set eth1 down":                                           {Verb: SetLink, Device: "eth1", State: "down"},
	"ip  link set dev eth1 \t master br0 mtu 1500 up\n":               {Verb: SetLink, Device: "eth1", State: "up", Master: "br0", MTU: 1500},
	"/sbin/ip addr add dev eth1.10 fd00::1/64":                        {Verb: AddAddress, Device: "eth1.10", Prefix: netip.MustParsePrefix("fd00::1/64")},
	"ip -6 route add default dev eth1":                                {Verb: AddRoute, Device: "eth1", Prefix: netip.MustParsePrefix("::/0")},
	"ip link set address 02:00:00:00:00:01 dev eth1":                  {Verb: SetLink, Device: "eth1", MAC: "02:00:00:00:00:01"},
	`sysctl -w net/ipv4/ip_forward=1 "net.ipv4.ping_group_range=0 9"`: {Verb: SetSysctls},

	"ip link add v type vxlan id 10 group ff05::1 dev lo local fd00::1 dstport 4789 ttl 16": {Verb: AddLink, Kind: "vxlan", Device: "v", VXLAN: VXLAN{
		ID: 10, Port: 4789, TTL: 16, Flood: netip.MustParseAddr("ff05::1"), Local: netip.MustParseAddr("fd00::1"), Via: "lo",
	}},
	"ip link add v type vxlan id 10 nolearning": {Verb: AddLink, Kind: "vxlan", Device: "v", VXLAN: VXLAN{ID: 10}, Tool: "ip"},
	"wg setconf wg0 /etc/wg0.conf":              {Verb: SetWireGuard, Device: "wg0", File: "/etc/wg0.conf", Tool: "wg"},

	"ip addr add 10.1.0.10/24 brd + dev eth1":                 {Verb: AddAddress, Device: "eth1", Prefix: netip.MustParsePrefix("10.1.0.10/24"), Tool: "ip"},
	"ip route add default dev e table 7":                      {Verb: AddRoute, Device: "e", Prefix: netip.MustParsePrefix("0.0.0.0/0"), Tool: "ip"},
	"ip link add link eth1 name eth1.10 type vlan id 10":      {Verb: AddLink, Kind: "vlan", Device: "eth1.10", Tool: "ip"},
	"ip link add v type veth peer name w":                     {Verb: AddLink, Kind: "veth", Device: "v", Peer: "w", Tool: "ip"},
	"ip neigh add 10.1.0.1 lladdr 02:00:00:00:00:01 dev eth1": {Tool: "ip"},
	"tc qdisc add dev eth1 root netem delay 10ms loss 0.5%":   {Tool: "tc"},
	"bridge vlan add dev eth1 vid 10":                         {Tool: "bridge"},
	"ethtool -K eth1 rx off tx off":                           {Verb: SetOffload, Device: "eth1", Tool: "ethtool"},
}

var refused = map[string]string{
	"":                      "the command ends where it needs a command",
	"sh -c reboot":          `the runner carries out ip, tc, bridge, ethtool, wg and sysctl commands, and not "reboot"`,
	"./ip link set eth1 up": `the runner carries out ip, tc, bridge, ethtool, wg and sysctl commands, and not "./ip"`,
	"sh -c 'ip link set e up; ip link set f up'":  "give one command here, which changes the node's network",
	"sh -c 'ip link set $(id) up'":                `"ip link set $(id) up" needs a shell, and the runner has none`,
	"sh -c 'ip link set e up":                     "a quote or backslash is not closed",
	"ip address add 10.1.0.1/24":                  `the command needs an address and "dev INTERFACE"`,
	"ip address add 10.1.0.300/24 dev eth1":       `"10.1.0.300/24" is not an address with its length, such as 10.1.0.0/24`,
	"ip address add 10.1.0.1/24 dev e && ls":      `"&&" is not supported here; use one of: dev`,
	"ip address add 10.1.0.1/24 dev e home && ls": `"&&" is not a word of this command; containerlab runs it without a shell`,
	"ip route add 10.1.0.1/24 dev eth1":           "10.1.0.1/24 is a host's address; its network is 10.1.0.0/24",
	"ip route add default":                        `the route needs "via ADDRESS" or "dev INTERFACE"`,
	"ip route add default via r1":                 `"r1" is not an address`,
	"ip route add default vai 10.1.0.1":           `"vai" is not supported here; use one of: via, dev, metric`,
	"ip route add default dev e metric 010":       `"010" is not a metric; use 0 to 4294967295`,
	"ip link set eth1":                            "the command needs an interface, and a setting such as up, down, master or mtu",
	"ip link set eth1 mtu 10":                     `"10" is not an MTU; use 68 to 65535`,
	"ip link set ../x up":                         `"../x" is not an interface name; use up to 15 letters, digits, dots, - and _`,
	"sysctl -w kernel.hostname=x":                 `"kernel.hostname" is not supported; a lab can set only net.* sysctls`,
	"sysctl -w net/../kernel/hostname=x":          `"net/../kernel/hostname" is not supported; a lab can set only net.* sysctls`,
	"sysctl -p":                                   `"-p" is not supported; a lab can set only net.* sysctls`,

	"ip link add v type vxlan id 1 group 10.0.0.1": `10.0.0.1 cannot follow "group"; a multicast address is a "group", and any other a "remote"`,
	"ip link add v type vxlan id 16777216":         `"16777216" is not a VNI; use 0 to 16777215`,
	"wg set wg0 private-key /etc/key":              `the runner carries out only "wg setconf INTERFACE FILE"`,

	"ip netns exec x y":                                     `"netns" is not supported here; use one of: address, route, rule, link, neighbour, neighbor, nexthop`,
	"ip -n other link set e up":                             `"-n" is not supported here; use one of: address, route, rule, link, neighbour, neighbor, nexthop`,
	"ip link set eth1 netns 1":                              `"netns" could reach beyond the node`,
	"ip link add v type veth peer name w netns 1":           `"netns" could reach beyond the node`,
	"ip link add v mtu 1400 link-netnsid 0 type vxlan id 1": `"link-netnsid" could reach beyond the node`,
	"ip link set eth1 xdp obj x.o":                          `"xdp" could reach beyond the node`,
	"tc -batch x":                                           `"-batch" is not supported here; use one of: qdisc, class, filter`,
	"tc exec bpf import x run sh":                           `"exec" is not supported here; use one of: qdisc, class, filter`,
	"tc filter add dev eth1 ingress bpf obj x.o":            `"bpf" could reach beyond the node`,
	"tc qdisc add dev eth1 root x/../../y":                  `"x/../../y" could reach beyond the node`,
	"ethtool -f eth1 x":                                     `"-f" is not supported here; use one of: -K`,
}

func TestAShellLineIsTakenApart(t *testing.T) {
	commands, err := ParseAll("/bin/bash -c 'sleep 2; ip link set eth1 up && sysctl -q net.ipv4.ip_forward=1\n# done\n'")
	if got, want := fmt.Sprint(commands, err), "[ip link set eth1 up sysctl -q net.ipv4.ip_forward=1] <nil>"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestParse(t *testing.T) {
	for line, want := range accepted {
		want.text = strings.Join(strings.Fields(line), " ")
		if got, err := Parse(line); got != want || err != nil {
			t.Errorf("%q gave %#v, %v; want %#v", line, got, err, want)
		}
	}
	for line, want := range refused {
		if _, err := Parse(line); err == nil || err.Error() != want {
			t.Errorf("%q gave the error %v; want %s", line, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for line := range accepted {
		f.Add(line)
	}
	for line := range refused {
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, line string) {
		c, err := Parse(line)
		if err != nil {
			return
		}
		if again, err := Parse(c.String()); again != c || err != nil {
			t.Errorf("%q read back as %#v, %v", c, again, err)
		}
		if strings.ContainsFunc(c.String(), func(r rune) bool { return r < ' ' || r > '~' }) {
			t.Errorf("%q is not safe to print", c)
		}
	})
}

func TestApply(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	h := new(netlink.Handle)
	run := func(lines ...string) {
		t.Helper()
		for _, line := range lines {
			c, err := Parse(line)
			if err == nil {
				err = c.Apply(h)
			}
			if err != nil {
				t.Fatal(err)
			}
		}
	}
	routes := func(want int) []netlink.Route {
		t.Helper()
		_, destination, _ := net.ParseCIDR("10.9.0.0/16")
		found, err := h.RouteListFiltered(netlink.FAMILY_V4, &netlink.Route{Dst: destination}, netlink.RT_FILTER_DST)
		if err != nil || len(found) != want {
			t.Fatalf("the routes are %v, %v; want %d", found, err, want)
		}
		return found
	}

	run("ip link add br0 type bridge mcast_snooping 0", "ip link set br0 mtu 1300 up", "ip address add 10.1.0.1/24 dev br0")
	link, err := h.LinkByName("br0")
	if err != nil {
		t.Fatal(err)
	}
	if bridge := link.(*netlink.Bridge); bridge.MTU != 1300 || bridge.Flags&net.FlagUp == 0 || *bridge.MulticastSnooping {
		t.Errorf("the bridge is %+v", bridge)
	}

	run("ip route add 10.9.0.0/16 via 10.1.0.2 metric 7", "ip route replace 10.9.0.0/16 via 10.1.0.3 metric 7")
	if route := routes(1)[0]; route.Gw.String() != "10.1.0.3" || route.Priority != 7 {
		t.Errorf("the route is %v", route)
	}
	run("ip route add 10.9.0.0/16 dev br0", "ip route del 10.9.0.0/16 metric 7")
	if route := routes(1)[0]; route.Scope != netlink.SCOPE_LINK {
		t.Errorf("the route is %v", route)
	}
	run("ip route del 10.9.0.0/16")
	routes(0)

	testenv.NeedTool(t, "tc")
	run("tc qdisc add dev br0 root handle 7: pfifo limit 5", "sysctl -w net/ipv4/conf/br0/rp_filter=2")
	if qdiscs, err := h.QdiscList(link); len(qdiscs) != 1 || qdiscs[0].Type() != "pfifo" {
		t.Errorf("the qdiscs are %v, %v", qdiscs, err)
	}
	if value, err := os.ReadFile("/proc/sys/net/ipv4/conf/br0/rp_filter"); string(value) != "2\n" {
		t.Errorf("rp_filter is %q, %v", value, err)
	}
	absent, _ := Parse("tc qdisc add dev absent root pfifo")
	if err, want := absent.Apply(h), `failed: tc says: Cannot find device "absent"`; !strings.HasSuffix(fmt.Sprint(err), want) {
		t.Errorf("got %v, want %s", err, want)
	}

	run("ip address del 10.1.0.1/24 dev br0")
	if addresses, err := h.AddrList(link, netlink.FAMILY_V4); len(addresses) != 0 || err != nil {
		t.Errorf("the addresses are %v, %v", addresses, err)
	}
}

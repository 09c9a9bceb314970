package ipcmd

import (
	"net"
	"net/netip"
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
	"ip route del 10.9.0.0/16":                          {Verb: DeleteRoute, Prefix: netip.MustParsePrefix("10.9.0.0/16")},
	"ip link add name br0 type bridge":                  {Verb: AddBridge, Device: "br0"},
	"ip link add br0 type bridge mcast_snooping 0":      {Verb: AddBridge, Device: "br0", NoSnooping: true},
	"ip link set eth1 down":                             {Verb: SetLink, Device: "eth1", State: "down"},
	"ip  link set dev eth1 \t master br0 mtu 1500 up\n": {Verb: SetLink, Device: "eth1", State: "up", Master: "br0", MTU: 1500},
}

var refused = map[string]string{
	"":                                       "the command ends where it needs a command",
	"sh -c reboot":                           `"sh" is not supported; a lab can hold only "ip address", "ip route", "ip link" and "ethtool -K" commands`,
	"ip netns exec x y":                      `"netns" is not supported here; use one of: address, route, link`,
	"ip address add 10.1.0.1/24":             "the command ends where it needs one of: dev",
	"ip address add fd00::1/64 dev eth1":     `"fd00::1/64" is not an IPv4 address with its length, such as 10.1.0.0/24`,
	"ip address add 10.1.0.1/24 dev e && ls": `"&&" is not supported here; the command ends with the interface`,
	"ip route add 10.1.0.1/24 dev eth1":      "10.1.0.1/24 is a host's address; its network is 10.1.0.0/24",
	"ip route add default":                   `the route needs "via ADDRESS" or "dev INTERFACE"`,
	"ip route add default via r1":            `"r1" is not an IPv4 address`,
	"ip route add default dev e metric 010":  `"010" is not a metric; use 0 to 2147483647`,
	"ip route add default dev e table 7":     `"table" is not supported here; use one of: via, dev, metric`,
	"ip link add v type veth":                `"veth" is not supported here; use one of: bridge`,
	"ip link set eth1":                       "the command ends where it needs one of: up, down, master, mtu",
	"ip link set eth1 mtu 10":                `"10" is not an MTU; use 68 to 65535`,
	"ip link set ../x up":                    `"../x" is not an interface name; use up to 15 letters, digits, - and _`,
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

	run("ip address del 10.1.0.1/24 dev br0")
	if addresses, err := h.AddrList(link, netlink.FAMILY_V4); len(addresses) != 0 || err != nil {
		t.Errorf("the addresses are %v, %v", addresses, err)
	}
}

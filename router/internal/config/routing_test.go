package config

import (
	"fmt"
	"testing"
)

func TestIPv6RoutesAndNeighbors(t *testing.T) {
	c, err := Parse("r.yml", []byte(`interfaces: eth1
routes:
  - {prefix: 2001:db8:9::/48, via: 2001:DB8::2}
  - {prefix: "::/0", via: fe80::1%eth1}
  - {prefix: "::/0", via: fe80::1, interface: eth2}
bgp:
  as: 1
  networks: [10.0.0.0/8, 2001:db8::/32]
  neighbors:
    - {address: fe80::1%eth1, as: 2}
    - {address: fe80::1, interface: eth2, as: 3}
`))
	if err != nil {
		t.Fatal(err)
	}
	const want = "true [{2001:db8:9::/48 2001:db8::2  0 false} {::/0 fe80::1 eth1 0 false} {::/0 fe80::1 eth2 0 false}] " +
		"[10.0.0.0/8 2001:db8::/32] [{fe80::1 eth1 2 false 0s  0} {fe80::1 eth2 3 false 0s  0}]"
	if got := fmt.Sprint(c.IPv6, c.Routes, c.BGP.Networks, c.BGP.Neighbors); got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
}

func TestIPv6RouteMistakes(t *testing.T) {
	refuses(t, "interfaces: eth1\nroutes: [{%s}]", "routes[0].", []refusal{
		{"prefix: 10.0.0.0/8, via: 2001:db8::1", "via: 2001:db8::1 is IPv6, and the prefix 10.0.0.0/8 is IPv4; give an IPv4 address here, and each family an item of its own"},
		{"prefix: ::/0, via: fe80::1", `via: fe80::1 is link-local, so it needs its interface, as in "fe80::1%eth1"`},
		{"prefix: ::/0, via: fe80::1%eth*", `via: "eth*" is a glob; name the one interface on which fe80::1 is`},
		{"prefix: ::/0, via: fe80::1, interface: a/b", `interface: "a/b" is not an interface name; "ip link" lists them`},
		{"prefix: ::/0, via: fe80::1, interface: ''", `interface: the name is empty; "ip link" lists the interfaces`},
		{"prefix: ::/0, via: fe80::1%eth1, interface: eth2", `interface: the address names "eth1" already; remove one of the two`},
		{"prefix: ::/0, via: 2001:db8::1, interface: eth1", "interface: only an IPv6 link-local address needs an interface, and 2001:db8::1 is none; remove this key"},
		{"prefix: fe80::/64, via: 2001:db8::1", "prefix: fe80::/64 never leaves its link or machine, and so has no route; give a global or unique local prefix"},
		{"prefix: ff05::/16, via: 2001:db8::1", `prefix: ff05::/16 holds groups, which belong under "groups"; routes lead to sources and rendezvous points`},
	})
}

func TestIPv6BGPMistakes(t *testing.T) {
	refuses(t, "interfaces: eth1\nbgp: {as: 1, %s}", "bgp.", []refusal{
		{"router-id: 2001:db8::1", "router-id: 2001:db8::1 is IPv6, and an identifier has 32 bits; write any such as 10.0.0.1, or remove the key"},
		{"neighbors: [{address: fe80::1%a, as: 2}, {address: fe80::1%b, as: 2, password: x}]",
			"neighbors[1]: fe80::1 on a has another password, and Linux keeps one for an address; give both the same, or one another address"},
	})
}

func TestUnnumberedRoutesAndNeighborsLeaveIPv6Off(t *testing.T) {
	c, err := Parse("r.yml", []byte(`interfaces: swp*
routes: [{prefix: 10.0.0.0/8, via: fe80::1%swp1}]
bgp:
  as: 1
  neighbors:
    - {interface: swp1, as: 2}
    - {interface: swp2, as: External}
    - {interface: swp3, as: internal}
    - {address: 10.0.0.2, as: external}
`))
	if err != nil {
		t.Fatal(err)
	}
	const want = "false [{10.0.0.0/8 fe80::1 swp1 0 false}] " +
		"[{invalid IP swp1 2 false 0s  0} {invalid IP swp2 0 true 0s  0} {invalid IP swp3 1 false 0s  0} {10.0.0.2  0 true 0s  0}]"
	if got := fmt.Sprint(c.IPv6, c.Routes, c.BGP.Neighbors); got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
}

func TestUnnumberedNeighborMistakes(t *testing.T) {
	refuses(t, "interfaces: eth1\nbgp: {as: 1, neighbors: [%s]}", "bgp.neighbors", []refusal{
		{"{interface: swp*, as: 2}", `[0].interface: "swp*" is a glob; give each interface an item of its own`},
		{"{interface: '', as: 2}", `[0].interface: the name is empty; "ip link" lists the interfaces`},
		{"{interface: a, as: extern}", `[0].as: "extern" is not a whole number from 1 to 4294967294; did you mean "external"?`},
		{"{interface: a, as: 2}, {interface: a, as: 3}", "[1].interface: the neighbor a is already on line 2"},
		{"{interface: a, as: 2}, {address: fe80::1%a, as: 2}", `[1]: "a" has a neighbor with an address and one without, which may be the same router; remove one`},
	})
}

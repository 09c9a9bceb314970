package expect

import (
	"fmt"
	"strings"
	"testing"
)

var (
	dualNetwork = strings.Replace(network, "10.1.0.250/24 dev eth1",
		"10.1.0.250/24 dev eth1, ip -6 address add fe80::9/64 dev eth1, ip address add 2001:DB8:1:0::10/64 dev eth1 nodad", 1)
	network6 = strings.NewReplacer("10.1.0.", "2001:db8:1::", "10.2.0.", "2001:db8:2::", "/24", "/64").Replace(network)
)

func TestAHostsAddressIsOfTheGroupsFamily(t *testing.T) {
	const steps = `steps:
- expect:
  - no-entry: {group: 239.1.1.1, source: h1}
  - no-entry: {group: FF15:0::1, source: h1}
  - silence: {link: "h1:eth1", source: h1}
  - neighbors: {count: 1}
  - neighbors: {count: 1, family: ipv6}`
	for _, c := range []struct{ network, steps, want string }{
		{dualNetwork, steps, "10.1.0.250 2001:db8:1::10 10.1.0.250 false true"},
		{network6, strings.Replace(steps, "239.1.1.1", "ff15::2", 1), "2001:db8:1::250 2001:db8:1::250 2001:db8:1::250 true true"},
	} {
		plan, err := readLab(c.network, c.steps)
		if err != nil {
			t.Fatal(err)
		}
		e := plan.Steps[0].Expect
		got := fmt.Sprint(e[0].Claim.(NoEntry).Source, e[1].Claim.(NoEntry).Source, e[2].Claim.(Silence).Source, e[3].Claim.(Neighbors).IPv6, e[4].Claim.(Neighbors).IPv6)
		if got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}

func TestMistakesWithIPv6(t *testing.T) {
	for step, want := range map[string]string{
		"join: {hosts: h1, group: ff02::1:3}":           "ff02::1:3 is not a group that routers forward; use one in ff00::/8 with a scope of 3 or more",
		"join: {hosts: h1, group: ff3e::1, source: h2}": "source: h2 has no address of the family of ff3e::1 to send from",
		"send: {from: h2, group: ff15::1, to: h1}":      "from: h2 has no address of the family of ff15::1 to send from",
		"expect: {neighbors: {count: 1, family: 6}}":    `"6" is not a family`,
	} {
		if _, err := readLab(dualNetwork, "steps:\n- "+step); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %s", step, err, want)
		}
	}
}

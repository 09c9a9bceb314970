package faults_test

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/testenv"
)

// followManual applies each block of rules on the page.
func (r *router) followManual(uplink string) {
	r.t.Helper()
	page, err := os.ReadFile("../../docs/guides/host.md")
	must(r.t, err)
	for _, block := range regexp.MustCompile("(?s)```(nft|sh)\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		if rules := strings.ReplaceAll(block[2], `"uplink"`, uplink); block[1] == "nft" {
			r.run(rules, "nft", "-f", "-")
		} else if strings.HasPrefix(rules, "iptables") {
			r.run(rules, "sh", "-e")
		}
	}
}

// r2 is the busy one. A tunnel leads to r1, and its uplink to the RP r3. Each router has a host.
func TestABusyHostDeliversEveryMode(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		for _, tool := range []string{"nft", "tc"} {
			testenv.NeedTool(t, tool)
		}
		n := newNetwork(t, 3, "23")
		r1, r2, r3 := n.r[1], n.r[2], n.r[3]
		hosts := []*host{n.host(1), n.host(2), n.host(3)}
		n.usePlane(plane)
		n.addOtherModes()
		tunnel(r1.node, r2.node)
		r1.set("r2")
		r2.set("r1")
		r1.ip("address add 10.0.12.1 peer 10.0.12.2/32 dev r2", "route add default dev r2")
		r2.ip("address add 10.0.12.2 peer 10.0.12.1/32 dev r1", "route add 10.1.0.0/24 dev r1", "route add 10.255.0.1 dev r1")
		r2.sections["bgp"] = "{as: 2, networks: [], neighbors: [{address: 10.0.23.3, as: 3}]}"
		r3.sections["bgp"] = "{as: 3, networks: [], neighbors: [{address: 10.0.23.2, as: 2}]}"
		r2.add("routes", "{prefix: 0.0.0.0/0, via: 10.0.23.3}")
		r3.add("routes", "{prefix: 10.0.0.0/8, via: 10.0.23.2}")

		newMachine(r2.node).startDocker()
		if rules := r2.run("", "iptables", "-S"); !strings.Contains(rules, "-P FORWARD DROP") || !strings.Contains(rules, "docker0") {
			t.Fatalf("Docker's rules are\n%s", rules)
		}
		r2.followManual("r3")
		r2.shape("r3")
		r2.tc("qdisc add dev r3 root tbf rate 100mbit burst 64k latency 1s")
		n.start()

		var all streams
		for i, from := range hosts {
			all = append(all, trickle(from, allSevenModes, slices.Delete(slices.Clone(hosts), i, i+1)...)...)
		}
		for _, from := range hosts[:2] { // whose routers are not on the group's tree, and so have to tunnel
			all = append(all, trickle(from, []string{"235.1.1.2"}, hosts[2])...)
		}
		all.awaitPackets(25)
		for i, probe := range all {
			probe.stop()
			all[i] = probe.send()
		}
		all.awaitPackets(50)
		for _, s := range all {
			s.stop()
			for i, h := range s.to {
				await(t, fmt.Sprint(h.name, " to get the last packet of ", s), func() bool { return s.heard(i).Last == s.sender.Sent() })
				if heard := s.heard(i); heard.Received != s.sender.Sent() || heard.Duplicates != 0 {
					t.Errorf("%v: %s got %d of %d, and %d duplicates", s, h.name, heard.Received, s.sender.Sent(), heard.Duplicates)
				}
			}
		}

		await(t, "BGP to pass the firewall", func() bool { return r2.show(status.BGP).BGP[0].State == "established" })
		if flows := r2.run("", "cat", "/proc/net/nf_conntrack"); !regexp.MustCompile(` 103 .*src=10.2.0.2 .*dst=10.0.23.2 `).MatchString(flows) {
			t.Errorf("no Register was masqueraded:\n%s", flows)
		}
		x, err := control.Explain(t.Context(), r2.path("s"), addr(bidirGroup), hosts[0].address)
		if err != nil || len(x.Problems) > 0 || len(x.Warnings) != 1 {
			t.Errorf("explain has the problems %v and the warnings %v: %v", x.Problems, x.Warnings, err)
		}
	})
}

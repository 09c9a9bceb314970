package faults_test

import (
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

func TestTheDiscoveryGuideFindsARealServer(t *testing.T) {
	testenv.NeedTool(t, "minidlnad")
	testenv.NeedTool(t, "upnpc")
	eachPlane(t, func(t *testing.T, plane string) {
		g := newGuide(t, "discovery.md", plane)
		gw, laptop, nas := g.machine("gw"), g.machine("laptop"), g.machine("nas")
		cable(gw.node, "lan1", laptop.node, "eth0")
		cable(gw.node, "lan2", nas.node, "eth0")
		gw.ip("address add 192.168.1.1/24 dev lan1", "address add 192.168.2.1/24 dev lan2")
		laptop.ip("address add 192.168.1.20/24 dev eth0", "route add default via 192.168.1.1")
		nas.ip("address add 192.168.2.30/24 dev eth0", "route add default via 192.168.2.1")
		g.follow("Set up the router", "Find a server", "When nothing is found")

		// Without the key the same search fails, and explain offers it.
		gw.sh(`sed -i 's/, raise-ttl: {[^}]*}//' /etc/phloem/phloem.yml && phloem reload`)
		laptop.sh("upnpc -t 1 -i -P >found 2>&1 &")
		gw.awaitOutput("phloem explain 239.255.255.250", `"raise-ttl: {groups: 239.255.255.250, to: N}"`)
		if found := laptop.sh("timeout 3 tail --pid $! -f /dev/null; cat found"); strings.Contains(found, "192.168.2.30") {
			t.Errorf("a search with a TTL of 1 has crossed:\n%s", found)
		}
	})
}

package faults_test

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

// onBridge is pair6, but h1's link is a port of a bridge, which is r1's interface.
func onBridge(t *testing.T, options string) (n *network, h1, h2 *host) {
	t.Helper()
	n, h1, h2 = pair6(t)
	r := n.r[1]
	r.ip("link add name br0 up type bridge "+options, "link set h1 master br0")
	r.interfaces["br0"] = r.interfaces["h1"]
	delete(r.interfaces, "h1")
	return n, h1, h2
}

func TestABridgeThatSnoopsPassesEveryGroupUpWhileTheRouterRuns(t *testing.T) {
	t.Parallel()
	n, h1, h2 := onBridge(t, "mcast_querier 1 mcast_query_response_interval 10 mcast_router 0")
	mode := func() string {
		_, rest, _ := strings.Cut(n.r[1].run("", "ip", "-d", "link", "show", "br0"), "mcast_router ")
		return rest[:1]
	}
	n.start()
	bothWays(h1, h2, bidirGroup6, sparseGroup6).expectWhole()
	during := mode()
	if n.r[1].end(syscall.SIGTERM); during != "2" || mode() != "0" {
		t.Errorf("mcast_router was %s under the router, and is %s after it", during, mode())
	}
}

// Connection tracking puts fragments together, and with br_netfilter does so before a bridge's host sees them.
func TestDatagramsThatABridgeHasReassembledAreForwarded(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		testenv.NeedTool(t, "nft")
		n, h1, h2 := onBridge(t, "nf_call_ip6tables 1")
		if _, err := os.Stat("/proc/sys/net/bridge"); err != nil {
			testenv.Missing(t, "needs the kernel module br_netfilter")
		}
		n.r[1].run("table inet filter { chain in { type filter hook input priority 0; ct state new accept; }; }", "nft", "-f", "-")
		n.usePlane(plane)
		n.start()
		expectEverySize(h1, bidirGroup6, h2)
		first := join(h1, sparseGroup6, h2) // whose first packets go in Registers
		first.config.Size, first.config.Rate = 4000, 100
		n.r[2].awaitMember(sparseGroup6)
		s := first.send()
		streams{s}.awaitPackets(20)
		s.stop()
		s.expectAllSent()
		if refused := n.r[1].count("dropped", "too-big"); refused > 0 {
			t.Errorf("%d packets were too big", refused)
		}
	})
}

// expectEverySize sends small datagrams, full ones for a tunnel and for a LAN, and fragmented ones.
func expectEverySize(from *host, group string, to ...*host) {
	from.t.Helper()
	var all streams
	join(from, group, to...).establish().stop()
	for _, size := range []int{128, 1372, 1452, 9000} {
		f := join(from, group, to...)
		f.config.Size, f.config.Rate = size, 100
		all = append(all, f.send())
	}
	all.awaitPackets(20)
	for _, s := range all {
		s.stop()
		s.expectAllSent()
	}
}

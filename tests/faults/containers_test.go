package faults_test

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

// withIP6Tables is what later releases of Docker do by default.
const withIP6Tables = "--experimental --ip6tables"

// onePlaneUnlessLong is eachPlane for a test that is dear.
func onePlaneUnlessLong(t *testing.T, usual string, test func(t *testing.T, plane string)) {
	if os.Getenv("PHLOEM_LONG") != "" {
		eachPlane(t, test)
	} else {
		each(t, []string{usual}, test)
	}
}

func TestTheGuideBringsAFeedIntoContainersAndTheirsOut(t *testing.T) {
	onePlaneUnlessLong(t, "ebpf", func(t *testing.T, plane string) {
		g := newGuide(t, "containers.md", plane)
		docker, camera := g.machine("host"), g.machine("camera")
		cable(docker.node, "eth0", camera.node, "eth0")
		docker.ip("address add 192.168.1.10/24 dev eth0", "address add 2001:db8:1::10/64 dev eth0")
		camera.ip("address add 192.168.1.20/24 dev eth0", "address add 2001:db8:1::20/64 dev eth0", "route add default dev eth0")
		camera.sysctl("conf/all/rp_filter", "1")
		docker.runDocker(withIP6Tables)
		g.follow("A LAN's feed in containers", "In IPv6, on a network that is made later", "The containers' own groups", "Programs that send with a TTL of 1")

		a4, a6 := docker.container(101)
		b4, b6 := docker.container(102)
		lan4, lan6 := &host{camera.node, "eth0", addr("192.168.1.20")}, &host{camera.node, "eth0", addr("2001:db8:1::20")}
		expectEverySize(lan4, "239.4.4.4", a4, b4)
		expectEverySize(lan6, "ff05::4:4", a6, b6)
		expectEverySize(a4, "239.5.5.5", lan4, b4)
		expectEverySize(a6, "ff05::5:5", lan6, b6)
		// By now the bridge snoops, and these have no member on it.
		docker.awaitOutput("bridge mdb show", "port c102 grp 239.5.5.5")
		expectEverySize(a4, "239.6.6.6", lan4)
		expectEverySize(a6, "ff05::6:6", lan6)
		for from, group := range map[*host]string{a6: "ff05::3:3", lan4: "239.3.3.3"} {
			f := join(from, group, map[*host]*host{a6: lan6, lan4: b4}[from])
			f.config.TTL = 1
			f.establish().expectWhole()
		}
	})
}

// twoHosts makes those of the guide's second recipe, with the Internet between them.
func twoHosts(t *testing.T, plane string) (g *guide, alpha, beta *machine) {
	t.Helper()
	g = newGuide(t, "containers.md", plane)
	alpha, beta = g.machine("alpha", "both"), g.machine("beta", "both")
	cable(alpha.node, "eth0", beta.node, "eth0")
	alpha.ip("address add 198.51.100.1/24 dev eth0")
	beta.ip("address add 198.51.100.2/24 dev eth0")
	return g, alpha, beta
}

// makeWireGuard follows the guide. Where the kernel has no WireGuard, wireguard-go makes the interface, without the flag that the kernel's lacks.
func makeWireGuard(g *guide, alpha, beta *machine) {
	g.t.Helper()
	testenv.NeedTool(g.t, "wg")
	if _, inKernel := alpha.enter("ip link add probe type wireguard && ip link del probe"); !inKernel {
		testenv.NeedTool(g.t, "wireguard-go")
		for _, m := range []*machine{alpha, beta} {
			m.sh(`sudo() { if [ "$*" = "ip link add wg0 type wireguard" ]; then wireguard-go wg0 && ip link set wg0 multicast off addrgenmode none; else command sudo "$@"; fi; }`)
		}
	}
	g.follow("A WireGuard tunnel")
	beta.write("alpha.pub", alpha.read("alpha.pub"))
	alpha.write("beta.pub", beta.read("beta.pub"))
	g.follow("Its allowed addresses")
}

func TestTheGuideCarriesGroupsBetweenTwoHostsContainers(t *testing.T) {
	onePlaneUnlessLong(t, "ebpf", func(t *testing.T, plane string) {
		g, alpha, beta := twoHosts(t, plane)
		alpha.runDocker(withIP6Tables)
		beta.runDocker(withIP6Tables)
		g.follow("The networks")
		makeWireGuard(g, alpha, beta)
		g.follow("The routers")

		a4, a6 := alpha.container(101)
		b4, b6 := beta.container(102)
		crossed := func() int {
			packets, err := strconv.Atoi(strings.TrimSpace(beta.read("/sys/class/net/wg0/statistics/rx_packets")))
			must(t, err)
			return packets
		}
		alpha.awaitOutput("phloem show df", "br-feed ... win", "br-feed ... win")
		before := crossed()
		if join(a4, "239.9.9.9").expectSilence(); crossed() > before+50 {
			t.Error("a group crosses the tunnel that nobody has joined")
		}
		for i, pair := range [][2]*host{{a4, b4}, {b4, a4}, {a6, b6}, {b6, a6}} {
			expectEverySize(pair[0], fmt.Sprint([]string{"239.4.4.", "ff05::4:"}[i/2], i+1), pair[1])
		}
		alpha.ip("link del wg0")
		beta.ip("link del wg0")
		g.follow("Another kind of tunnel")
		append(bothWays(a4, b4, "239.5.5.5", ssmGroup), bothWays(a6, b6, "ff05::5:5", ssmGroup6)...).expectWhole()
	})
}

// Each mistake is made on beta, whose members are waiting for alpha's senders.
func TestExplainNamesEachMistakeInWireGuardsAllowedAddresses(t *testing.T) {
	onePlaneUnlessLong(t, "userspace", func(t *testing.T, plane string) {
		g, alpha, beta := twoHosts(t, plane)
		makeWireGuard(g, alpha, beta)
		var hosts [][2]*host
		for i, m := range []*machine{alpha, beta} {
			c := newNode(t, fmt.Sprint("c", i+1))
			cable(m.node, "br-feed", c, "eth0")
			four, six := fmt.Sprintf("172.30.%d.", i+1), fmt.Sprintf("fd00:30:%d::", i+1)
			m.ip("address add "+four+"1/24 dev br-feed", "address add "+six+"1/64 dev br-feed")
			c.ip("address add "+four+"2/24 dev eth0", "address add "+six+"2/64 dev eth0", "route add default dev eth0")
			hosts = append(hosts, [2]*host{{c, "eth0", addr(four + "2")}, {c, "eth0", addr(six + "2")}})
			m.obey(g.sections["The routers"][i])
			m.sh("systemctl start phloem")
		}
		running := streams{join(hosts[0][0], bidirGroup, hosts[1][0]).send(), join(hosts[0][1], bidirGroup6, hosts[1][1]).send()}
		running.awaitFlowing()
		for _, s := range running {
			s.stop()
		}

		right := strings.Fields(beta.sh("wg show wg0 allowed-ips"))[1:]
		allow := func(without string) {
			list := strings.Replace(strings.Join(right, ",")+",", without+",", "", min(1, len(without)))
			beta.sh(`wg set wg0 peer "$(cat alpha.pub)" allowed-ips ` + strings.TrimSuffix(list, ","))
		}
		const problem = "Problem (wireguard):"
		for _, c := range []struct{ without, question, answer string }{
			{"224.0.0.0/4", bidirGroup, "Add 224.0.0.0/4 to"},
			{"ff00::/8", bidirGroup6, "Add ff00::/8 to"},
			{"fe80::/64", bidirGroup6, "Add fe80::/64 to"},
			{"10.99.0.1/32", bidirGroup, "Add 10.99.0.1/32 to"},
			{"172.30.1.0/24", bidirGroup + " 172.30.1.2", "Add 172.30.1.0/24 to"},
			{"fd00:30:1::/64", bidirGroup6 + " fd00:30:1::2", "Add fd00:30:1::/64 to"},
		} {
			allow("")
			if out := beta.sh("phloem explain " + c.question); strings.Contains(out, "(wireguard") {
				t.Errorf("with %s allowed:\n%s", c.without, out)
			}
			allow(c.without)
			beta.awaitOutput("phloem explain "+c.question, problem, c.answer)
		}
		allow("")
		beta.sh("wg set wg0 peer $(wg genkey | wg pubkey | tee other.pub) allowed-ips 10.99.0.3/32,224.0.0.0/4")
		beta.awaitOutput("phloem explain "+bidirGroup, problem, "only to one peer.", "an interface of its own.")
		beta.sh(`wg set wg0 peer "$(cat other.pub)" remove`)
		allow("")
		bothWays(hosts[0][0], hosts[1][0], bidirGroup).expectWhole()

		beta.sh(`systemctl stop phloem && wg set wg0 peer "$(cat alpha.pub)" remove && systemctl start phloem`)
		beta.awaitOutput("phloem explain "+bidirGroup, problem, "has no peer.")
		beta.sh(`wg set wg0 peer "$(cat other.pub)" endpoint 198.51.100.1:51820 allowed-ips ` + strings.Join(right, ","))
		beta.awaitOutput("phloem explain "+bidirGroup, problem, "no handshake")
	})
}

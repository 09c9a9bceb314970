package faults_test

import (
	"fmt"
	"strings"

	"github.com/phloem-router/phloem/internal/testenv"
)

// startDocker waits until a daemon of the machine's own has made its rules.
func (m *machine) startDocker(flags ...string) {
	m.t.Helper()
	testenv.NeedTool(m.t, "dockerd")
	testenv.NeedTool(m.t, "iptables")
	m.sysctl("ip_forward", "0") // as at boot: Docker drops by policy only if it switches forwarding on itself
	m.sh("dockerd --storage-driver vfs --data-root /run/data " + strings.Join(flags, " ") + " &>/run/docker.log &")
	await(m.t, "Docker to start", func() bool {
		if _, running := m.enter("kill -0 $!"); !running {
			testenv.Missing(m.t, "dockerd does not start in a namespace:\n%s", m.read("/run/docker.log"))
		}
		return strings.Contains(m.read("/run/docker.log"), "API listen on")
	})
}

// runDocker also makes a stand-in for the image phloem, of the program under test and its libraries.
func (m *machine) runDocker(flags ...string) {
	m.t.Helper()
	testenv.NeedTool(m.t, "docker")
	m.startDocker(flags...)
	m.sh(fmt.Sprintf(`tar --create --dereference $(ldd %s | grep -o '/[^ ]*') --directory "$(dirname %[1]s)" phloem |
		docker import --change 'ENTRYPOINT ["/phloem"]' - phloem`, phloem))
	// A container's cgroups are the real machine's, and would outlast it.
	m.t.Cleanup(func() { m.enter("docker ps --all --quiet | xargs --no-run-if-empty docker rm --force") })
}

// container is a node that Docker's firewall and bridge take for a container of the network "feed", and in which
// a test can open sockets. It has an address of each family, which end in the number.
func (m *machine) container(number int) (ipv4, ipv6 *host) {
	m.t.Helper()
	name := fmt.Sprint("c", number)
	bridge := strings.TrimSpace(m.sh(`docker network inspect feed --format '{{or (index .Options "com.docker.network.bridge.name") (printf "br-%.12s" .Id)}}'`))
	mtu := strings.TrimSpace(m.sh(`docker network inspect feed --format '{{or (index .Options "com.docker.network.driver.mtu") 1500}}'`))
	c := newNode(m.t, m.name+"-"+name)
	cable(m.node, name, c, "eth0")
	m.ip(fmt.Sprintf("link set %s mtu %s master %s", name, mtu, bridge))
	c.ip("link set eth0 mtu " + mtu)
	for subnet := range strings.FieldsSeq(m.sh("docker network inspect feed --format '{{range .IPAM.Config}}{{.Subnet}} {{end}}'")) {
		start, length, _ := strings.Cut(subnet, "/")
		h := &host{c, "eth0", addr(fmt.Sprint(strings.TrimSuffix(start, "0"), number))}
		c.ip(fmt.Sprintf("address add %s/%s dev eth0", h.address, length), "route add default via "+addr(start).Next().String())
		if h.address.Is6() {
			ipv6 = h
		} else {
			ipv4 = h
		}
	}
	return ipv4, ipv6
}

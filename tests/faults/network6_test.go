package faults_test

import (
	"fmt"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/mmsg"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	bidirGroup6  = "ff05::1:1"
	sparseGroup6 = "ff08::1:1"
	ssmGroup6    = "ff3e::8000:1"
	denseGroup6  = "ff04::1:1"
)

var (
	everyMode6 = []string{bidirGroup6, sparseGroup6, ssmGroup6, denseGroup6}
	unicast4   = regexp.MustCompile(`\b10\.(\d+)\.(\d+)\.(\d+)`)
)

// inIPv6 rewrites the addresses in a text: 10.0.12.1/24 becomes 2001:db8:0:12::1/64.
func inIPv6(text string) string {
	return strings.NewReplacer("/24", "/64", "/32", "/128").Replace(unicast4.ReplaceAllString(text, "2001:db8:$1:$2::$3"))
}

// addIPv6 repeats in that family the addresses and routes that the routers have so far, and adds a range in each mode.
func (n *network) addIPv6() {
	for _, r := range n.r[1:] {
		for _, settings := range r.interfaces {
			for i, s := range settings {
				if address, ok := strings.CutPrefix(s, "address: "); ok {
					settings[i] = fmt.Sprintf("address: [%s, %s]", address, inIPv6(address))
				}
			}
		}
		if routes := strings.Trim(r.sections["routes"], "[], "); routes != "" {
			r.add("routes", inIPv6(routes))
		}
		rp := inIPv6(fmt.Sprint("10.255.0.", len(n.r)-1))
		r.add("groups", "{range: ff05::/16, mode: bidir, rp: "+rp+"}")
		r.add("groups", "{range: ff08::/16, mode: sparse, rp: "+rp+"}")
		r.add("groups", "{range: ff04::/16, mode: dense}")
	}
}

// ipv6 gives a host an address in that family, and returns it as the sender from there.
func (h *host) ipv6() *host {
	h.t.Helper()
	address := addr(inIPv6(h.address.String()))
	h.ip(fmt.Sprintf("address add %s/64 dev %s", address, h.link), "route add ::/0 dev "+h.link)
	return &host{h.node, h.link, address}
}

// pair6 is h1 - r1 - r2 - h2 in both families, yet to start. The hosts send in IPv6.
func pair6(t *testing.T) (n *network, h1, h2 *host) {
	t.Helper()
	n = newNetwork(t, 2, "12")
	h1, h2 = n.host(1), n.host(2)
	n.routeStatically()
	n.addIPv6()
	return n, h1.ipv6(), h2.ipv6()
}

const ipv6Sysctls = "/proc/sys/net/ipv6/conf/"

func (n *node) sysctl6(name, value string) {
	n.t.Helper()
	n.do(func() error { return os.WriteFile(ipv6Sysctls+name, []byte(value), 0) })
}

// checkSlowly keeps a link's new addresses tentative for a second or two, or for longer than any test.
func (n *node) checkSlowly(link string, forEver bool) {
	n.t.Helper()
	if n.sysctl6(link+"/accept_dad", "1"); forEver {
		n.sysctl6(link+"/dad_transmits", "1000")
	}
}

func (r *router) row(name string) status.Interface {
	r.t.Helper()
	rows := r.show(status.Interfaces).Interfaces
	return rows[slices.IndexFunc(rows, func(i status.Interface) bool { return i.Name == name })]
}

func (r *router) awaitIPv6(name, state string) {
	r.t.Helper()
	await(r.t, fmt.Sprintf("IPv6 to be %s on %s of %s", state, name, r.name), func() bool {
		row := r.row(name).IPv6
		return row != nil && row.State == state
	})
}

// A capture keeps the IPv6 packets but those of UDP that a node receives.
type capture struct {
	mu      sync.Mutex
	packets [][]byte
}

func (n *node) capture() *capture {
	n.t.Helper()
	var fd int
	n.do(func() (err error) {
		fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, int(mmsg.Protocol(unix.ETH_P_IPV6)))
		return err
	})
	must(n.t, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 32<<20))
	c, socket := &capture{}, os.NewFile(uintptr(fd), "capture")
	n.t.Cleanup(func() { must(n.t, socket.Close()) })
	go func() {
		for buffer := make([]byte, 1<<16); ; {
			size, err := socket.Read(buffer)
			if err != nil {
				return
			}
			if c.mu.Lock(); size > ipv6.HeaderLen && buffer[6] != unix.IPPROTO_UDP {
				c.packets = append(c.packets, slices.Clone(buffer[:size]))
			}
			c.mu.Unlock()
		}
	}()
	return c
}

// A captured message is one of PIM or MLD whose checksum is right.
type captured struct {
	*ipv6.Header
	source  netip.Addr
	options []byte
	message wire.Message
}

// messagesIn lists those of one type.
func messagesIn[M wire.Message](c *capture) (list []captured) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, p := range c.packets {
		h, _ := ipv6.ParseHeader(p) // which is long enough
		m, to, rest := captured{Header: h, source: addr(h.Src.String())}, addr(h.Dst.String()), p[ipv6.HeaderLen:]
		switch h.NextHeader {
		case wire.ProtocolPIM:
			m.message, _ = wire.ParsePIM6(rest, m.source, to)
		case unix.IPPROTO_HOPOPTS:
			m.options = rest[:8]
			m.message, _ = wire.ParseMLD(rest[8:], m.source, to)
		}
		if _, ok := m.message.(M); ok {
			list = append(list, m)
		}
	}
	return list
}

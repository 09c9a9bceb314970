package faults_test

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/ipv4"

	"github.com/phloem-router/phloem/internal/status"
)

const discoveryGroup = "224.0.1.40"

// mappingTo is a message that holds for ever. It gives the RP r3 some ranges of 16 bits, and makes 225.0.0.0/8 negative.
func mappingTo(first byte, ranges int) []byte {
	b := []byte{0x12, 1, 0, 0, 0, 0, 0, 0, 10, 255, 0, 3, 2, byte(1 + ranges), 1, 8, 225, 0, 0, 0}
	for i := range ranges {
		b = append(b, 0, 16, first, byte(i), 0, 0)
	}
	return b
}

// sendMapping plays an agent that is no PIM router, with an ordinary socket.
func (n *node) sendMapping(link string, ttl int, message []byte) {
	n.t.Helper()
	n.do(func() error {
		conn, err := net.ListenPacket("udp4", ":0")
		if err != nil {
			return err
		}
		defer func() { _ = conn.Close() }()
		p := ipv4.NewPacketConn(conn)
		out, err := net.InterfaceByName(link)
		if err == nil {
			err = p.SetMulticastTTL(ttl)
		}
		if err == nil {
			_, err = p.WriteTo(message, &ipv4.ControlMessage{IfIndex: out.Index}, net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr(discoveryGroup), 496)))
		}
		return err
	})
}

func (r *router) awaitAutoRP(want int) time.Duration {
	r.t.Helper()
	return await(r.t, fmt.Sprint(r.name, " to have ", want, " mappings of Auto-RP"), func() bool {
		return len(slices.DeleteFunc(r.show(status.RP).RP, func(m status.Mapping) bool { return m.Origin != "auto-rp" })) == want
	})
}

func TestAutoRPCrossesListenersAndOutlivesACrash(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		n, h1, h3 := line(t)
		n.usePlane(plane)
		for _, r := range n.r[1:] {
			r.sections["groups"], r.sections["auto-rp"] = "[{range: 224.0.0.0/4, mode: sparse, rp: 10.99.0.1}]", "{listen: true}"
		}
		n.start()
		r1, r3 := n.r[1], n.r[3]
		n.r[2].awaitNeighbors(2)
		h1.sendMapping(h1.link, 16, mappingTo(236, 254)) // which IP has to fragment
		r3.awaitAutoRP(255)
		all := streams{join(h1, "236.1.1.1", h3).establish(), join(h1, "225.1.1.1", h3).establish(), join(h1, discoveryGroup, h3).establish()}
		if plane != "ebpf" { // which alone forwards through a crash
			all.expectWhole()
		}
		r1.crashAndRestart() // no neighbour sends back what it has had from here
		if r1.awaitAutoRP(255); plane == "ebpf" {
			r1.awaitTakeover()
			all.awaitFlowing()
			all.expectWhole()
		}
		r3.sections["auto-rp"] = "{listen: false}"
		r3.reload()
		r3.awaitAutoRP(0)
		r3.sections["auto-rp"] = "{listen: true}"
		r3.crashAndRestart() // with another configuration, and so without its restart state
		measured(t, "start to the mappings of Auto-RP", r3.awaitAutoRP(255))
	})
}

func TestAutoRPIsHeardAndSentOnEveryInterface(t *testing.T) {
	t.Parallel()
	const links = 24 // a socket can join 20 groups
	n := newNetwork(t, 1)
	r, h := n.r[1], newNode(t, "h")
	r.set("e*")
	r.start()
	r.sections["auto-rp"] = "{listen: true}"
	var near, far []string
	for i := range links {
		near = append(near, veth(fmt.Sprint("e", i), h, fmt.Sprint("e", i)), fmt.Sprintf("address add 10.9.%d.1/24 dev e%[1]d", i), fmt.Sprintf("link set e%d up", i))
		far = append(far, fmt.Sprintf("address add 10.9.%d.9/24 dev e%[1]d", i), fmt.Sprintf("link set e%d up", i))
	}
	r.ip(near[:3*links/2]...)
	h.ip(far[:links]...)
	r.reload()
	r.ip(near[3*links/2:]...)
	h.ip(far[links:]...)
	await(t, "every link", func() bool {
		return len(slices.DeleteFunc(r.show(status.Interfaces).Interfaces, func(i status.Interface) bool { return i.State != "up" })) == links+1
	})
	for i := range links {
		h.sendMapping(fmt.Sprint("e", i), 1, mappingTo(byte(233+i%2), 1))
	}
	h.sendMapping("e0", 1, mappingTo(233, 1)[:20])
	r.awaitDrop("truncated")
	await(t, "a mapping from each link", func() bool { return len(r.show(status.AutoRP).AutoRP.Mappings) == 2*links })

	var conn *net.UDPConn
	h.ip("route add default via 10.9.23.1")
	h.do(func() error {
		last, err := net.InterfaceByName("e23")
		if err == nil {
			conn, err = net.ListenMulticastUDP("udp4", last, net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr(discoveryGroup), 496)))
		}
		return err
	})
	defer func() { _ = conn.Close() }()
	r.sections["auto-rp"] = "{agent: {address: 10.255.0.1}, rp: [{address: 10.255.0.1, ranges: 236.0.0.0/8}]}"
	r.reload()
	got, want := make([]byte, 100), []byte{0x12, 1, 0, 181, 0, 0, 0, 0, 10, 255, 0, 1, 2, 1, 0, 8, 236, 0, 0, 0}
	must(t, conn.SetReadDeadline(time.Now().Add(time.Minute)))
	size, from, err := conn.ReadFromUDPAddrPort(got)
	if must(t, err); !slices.Equal(got[:size], want) || from.String() != "10.255.0.1:496" {
		t.Errorf("a host heard %x from %s, want %x", got[:size], from, want)
	}
	if sent := r.count("sent", "mapping"); sent == 0 || sent%links != 0 {
		t.Errorf("the agent sent %d mappings on %d links", sent, links)
	}
	r.end(syscall.SIGTERM)
	for withdrawal := slices.Concat(want[:13], []byte{0}); !slices.Equal(got[:size], withdrawal); {
		size, err = conn.Read(got)
		must(t, err)
	}
}

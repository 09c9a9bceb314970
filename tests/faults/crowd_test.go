package faults_test

import (
	"encoding/binary"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

// A crowd is one host's memberships of many groups on many interfaces, read by one socket.
type crowd struct {
	t      *testing.T
	groups []netip.Addr
	links  []int
	port   uint16

	mu    sync.Mutex
	round uint32
	heard map[membership]int // in this round
}

type membership struct {
	link  int
	group netip.Addr
}

// nth returns the address that is n after another.
func nth(first string, n int) netip.Addr {
	return netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, binary.BigEndian.Uint32(addr(first).AsSlice())+uint32(n))))
}

func groupsFrom(first string, count int) (groups []netip.Addr) {
	for n := range count {
		groups = append(groups, nth(first, n))
	}
	return groups
}

// udp opens a socket that lasts as long as the test.
func (n *node) udp(port uint16) *net.UDPConn { n.t.Helper(); return n.udpIn("udp4", port) }

func (n *node) udpIn(network string, port uint16) (conn *net.UDPConn) {
	n.t.Helper()
	n.do(func() (err error) { conn, err = net.ListenUDP(network, &net.UDPAddr{Port: int(port)}); return err })
	n.t.Cleanup(func() { _ = conn.Close() })
	setOption(n.t, conn, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 32<<20)
	if network == "udp6" {
		setOption(n.t, conn, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, 16)
	} else {
		setOption(n.t, conn, unix.IPPROTO_IP, unix.IP_MULTICAST_TTL, 16)
	}
	return conn
}

func setOption(t *testing.T, conn syscall.Conn, level, option, value int) {
	t.Helper()
	raw, err := conn.SyscallConn()
	must(t, err)
	must(t, raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, value) }))
	must(t, err)
}

func joinAll(h *node, groups []netip.Addr, links ...string) *crowd {
	const perSocket = 20 // Linux's default limit
	h.t.Helper()
	c := &crowd{t: h.t, groups: groups, port: newPort(), heard: map[membership]int{}}
	var member *ipv4.PacketConn
	for i, name := range links {
		c.links = append(c.links, h.index(name))
		for j, group := range groups {
			if (i*len(groups)+j)%perSocket == 0 {
				member = ipv4.NewPacketConn(h.udp(0))
			}
			must(h.t, member.JoinGroup(&net.Interface{Index: c.links[i]}, &net.UDPAddr{IP: group.AsSlice()}))
		}
	}
	reader := ipv4.NewPacketConn(h.udp(c.port))
	must(h.t, reader.SetControlMessage(ipv4.FlagInterface|ipv4.FlagDst, true))
	go c.read(reader)
	return c
}

func (c *crowd) read(reader *ipv4.PacketConn) {
	for round := make([]byte, 4); ; {
		_, about, _, err := reader.ReadFrom(round)
		if err != nil {
			return
		}
		group, _ := netip.AddrFromSlice(about.Dst.To4())
		c.mu.Lock()
		if binary.BigEndian.Uint32(round) == c.round {
			c.heard[membership{about.IfIndex, group}]++
		}
		c.mu.Unlock()
	}
}

// sendRound sends one packet to each group.
func (c *crowd) sendRound(from *net.UDPConn) {
	c.t.Helper()
	c.mu.Lock()
	c.round++
	clear(c.heard)
	c.mu.Unlock()
	for i, group := range c.groups {
		_, err := from.WriteToUDPAddrPort(binary.BigEndian.AppendUint32(nil, c.round), netip.AddrPortFrom(group, c.port))
		must(c.t, err)
		if (i+1)*len(c.links)%50 == 0 {
			time.Sleep(time.Millisecond)
		}
	}
}

func (c *crowd) tally() (missing, repeated int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, copies := range c.heard {
		repeated += copies - 1
	}
	return len(c.groups)*len(c.links) - len(c.heard), repeated
}

// expectServed waits for a round that reaches every membership, and returns how long
// that took. The next round must then reach each once.
func (c *crowd) expectServed(from *node) time.Duration {
	c.t.Helper()
	conn := from.udp(0)
	complete := func() bool { missing, _ := c.tally(); return missing == 0 }
	defer func() {
		if missing, repeated := c.tally(); missing+repeated > 0 {
			c.t.Errorf("%d memberships got nothing, and %d packets came twice", missing, repeated)
		}
	}()
	took := await(c.t, "a round to reach everybody", func() bool {
		c.sendRound(conn)
		time.Sleep(5 * glance)
		return complete()
	})
	c.sendRound(conn)
	await(c.t, "the next round", complete)
	time.Sleep(5 * glance) // for duplicates
	return took
}

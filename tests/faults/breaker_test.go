package faults_test

import (
	"encoding/binary"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/mmsg"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/traffic"
	"github.com/phloem-router/phloem/mcast/fib"
)

// A bridge port in hairpin mode sends the router's copies back to it.
func TestARouterDoesNotForwardItsOwnCopies(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		for _, lans := range []int{2, 3} {
			t.Run(fmt.Sprint(lans, " LANs"), func(t *testing.T) {
				n := newNetwork(t, 1)
				var hosts []*host
				for i := 1; i <= lans; i++ {
					n.lan(i, 1).ip("link set dev r1 type bridge_slave hairpin on")
					hosts = append(hosts, n.hostOn(i, 9))
				}
				n.usePlane(plane)
				n.start()
				r := n.r[1]
				for _, group := range everyMode {
					join(hosts[0], group, hosts[1:]...).establish().expectWhole()
				}
				r.awaitDrop("own-copy")
				if loops := r.count("dropped", "loop"); loops != 0 {
					t.Errorf("%d copies were taken for a loop", loops)
				}

				t.Log("the interface gets another address under a stream")
				s := join(hosts[0], bidirGroup, hosts[1:]...).establish()
				r.ip("link set dev lan2 address 02:00:00:00:02:02")
				s.expectWhole()
			})
		}
	})
}

// A relay copies the UDP datagrams of one flow from a link to another, and decrements their TTL. It knows no protocol.
type relay struct {
	mac    string
	copies atomic.Uint64
	stop   func()
}

func (n *node) relay(from, to string, flow traffic.SenderConfig) *relay {
	n.t.Helper()
	ip, protocolAt, udpAt, g := mmsg.Protocol(unix.ETH_P_IP), 9, 20, flow.Group.As16()
	mac := [8]byte{1, 0, 0x5e, g[13] & 0x7f, g[14], g[15]}
	if flow.Group.Is6() {
		ip, protocolAt, udpAt, mac = mmsg.Protocol(unix.ETH_P_IPV6), 6, 40, [8]byte{0x33, 0x33, g[12], g[13], g[14], g[15]}
	}
	var fd int
	var out *net.Interface
	n.do(func() (err error) {
		if out, err = net.InterfaceByName(to); err == nil {
			fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		}
		return err
	})
	must(n.t, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 32<<20))
	must(n.t, unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: ip, Ifindex: n.index(from)}))
	socket := os.NewFile(uintptr(fd), "relay")
	raw, err := socket.SyscallConn()
	must(n.t, err)
	r := &relay{mac: out.HardwareAddr.String()}
	var running sync.WaitGroup
	running.Go(func() {
		for buffer := make([]byte, 1500); ; {
			size, err := socket.Read(buffer)
			if err != nil {
				return
			}
			p, _ := fib.Hop(buffer[:size])
			if p == nil || p[protocolAt] != unix.IPPROTO_UDP || binary.BigEndian.Uint16(p[udpAt+2:]) != flow.Port {
				continue
			}
			clear(p[udpAt+6:][:2]) // the sender has left the checksum unfinished
			group := &unix.SockaddrLinklayer{Protocol: ip, Ifindex: out.Index, Halen: 6, Addr: mac}
			_ = raw.Control(func(fd uintptr) { // which fails once the relay has stopped
				if unix.Sendto(int(fd), p, 0, group) == nil {
					r.copies.Add(1)
				}
			})
		}
	})
	r.stop = sync.OnceFunc(func() {
		must(n.t, socket.Close())
		running.Wait()
	})
	n.t.Cleanup(r.stop)
	return r
}

// r2 forwards from lan1 to lan2 and lan3. Without the breaker each packet would pass the relay 31 times.
func TestALoopThroughARelayIsStoppedAndNamed(t *testing.T) {
	each(t, []string{"ebpf host", "userspace host", "ebpf neighbor", "userspace neighbor"}, func(t *testing.T, words string) {
		plane, where, _ := strings.Cut(words, " ")
		n := newNetwork(t, 2)
		n.lan(1, 2)
		n.lan(2, 1, 2)
		n.lan(3, 1, 2)
		sender, member, r2 := n.hostOn(1, 9), n.hostOn(2, 9), n.r[2]
		n.r[1].route("0.0.0.0/0", "10.2.0.2")
		at, back, groups := n.r[1].node, "lan3", []string{bidirGroup}
		if where == "host" {
			at, back, groups = newNode(t, "relay"), "lan1", everyMode
			plug(at, n.lans[1])
			plug(at, n.lans[2])
		}
		n.usePlane(plane)
		n.start()
		r2.awaitNeighbors(2)
		n.r[1].awaitDF("lan3", "10.3.0.2")

		for _, group := range groups {
			join(sender, group, member).establish().stop()
			f, before := join(sender, group, member), r2.count("dropped", "loop")
			relay := at.relay("lan2", back, f.config)
			s := f.send()
			who, peer := relay.mac+", which is not a PIM neighbour", "invalid IP"
			if where == "neighbor" {
				who, peer = "the neighbour 10.3.0.1", "10.3.0.1"
			}
			r2.awaitProblem(group, "loop", fmt.Sprintf("Packets from 10.1.0.9 that came in by lan1 return by %s, from %s.", back, who))
			if !slices.ContainsFunc(r2.problems(group), func(p status.Problem) bool {
				return p.Cause == "loop" && p.Interface == back && p.Peer.String() == peer
			}) {
				t.Errorf("the problems are %+v", r2.problems(group))
			}
			if out, _ := r2.try("", phloem, "explain", group, "--socket", r2.path("s")); !strings.Contains(strings.Join(strings.Fields(out), " "), who) {
				t.Errorf("phloem explain says:\n%s", out)
			}
			s.expectWhole()
			copies := s.sender.Sent()
			await(t, "each packet to be counted as a loop", func() bool { return r2.count("dropped", "loop") >= before+copies })
			if relay.stop(); relay.copies.Load() != copies {
				t.Errorf("%v: the relay had %d copies of %d packets", s, relay.copies.Load(), copies)
			}

			f.send().expectWhole()
			if more := r2.count("dropped", "loop") - before - copies; more != 0 {
				t.Errorf("%v: %d more were dropped once the relay had gone", s, more)
			}
		}
		r2.expectLogged("stopped a forwarding loop")
		r2.expectLogged(fmt.Sprintf("group=%s first=lan1 interface=%s", bidirGroup, back))
	})
}

package dataplane

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/breaker"
	"github.com/phloem-router/phloem/mcast/fib"
)

// A campus is three bridged LANs with a member on each, and a sender on the first. Its routers are
// bare planes whose tables loop, so nothing but the breaker stops a packet before its TTL of 64 does.
type campus struct {
	t       *testing.T
	choice  string
	bridges []netlink.Link
	members []*net.UDPConn
	sender  *net.UDPConn
	planes  []Plane
}

func newCampus(t *testing.T, choice string) *campus {
	t.Helper()
	c := &campus{t: t, choice: choice}
	for lan := range 3 {
		bridge := &netlink.Bridge{LinkAttrs: linkAttrs(1500), MulticastSnooping: new(false)}
		must(t, netlink.LinkAdd(bridge))
		must(t, netlink.LinkSetUp(bridge))
		c.bridges = append(c.bridges, bridge)
		c.members = append(c.members, c.host(lan, fmt.Sprintf("10.%d.0.2", lan)))
	}
	c.sender = c.host(0, "10.0.0.1")
	must(t, ipv4.NewPacketConn(c.sender).SetMulticastTTL(64))
	onOneProcessor(t)
	return c
}

func (c *campus) plug(index, lan int) {
	c.t.Helper()
	port := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: index}}
	must(c.t, netlink.LinkSetMaster(port, c.bridges[lan]))
}

func (c *campus) host(lan int, address string) *net.UDPConn {
	c.t.Helper()
	l := newVeth(c.t, 1500)
	conn := host(c.t, l, address)
	c.plug(l.Index, lan)
	return conn
}

// router adds one that floods between some LANs.
func (c *campus) router(lans ...int) (Plane, []*link) {
	c.t.Helper()
	var links []*link
	for _, lan := range lans {
		l := newVeth(c.t, 1500)
		c.plug(l.peer, lan)
		links = append(links, l)
	}
	c.planes = append(c.planes, flooding(c.t, c.choice, links...))
	return c.planes[len(c.planes)-1], links
}

// ring adds three routers, each of which forwards from one LAN to the next.
func (c *campus) ring() (links [][]*link) {
	c.t.Helper()
	for lan := range 3 {
		plane, own := c.router(lan, (lan+1)%3)
		must(c.t, plane.Apply(replacingTree(fib.Tree{Upstream: own[0].Index, OneWay: true})))
		links = append(links, own)
	}
	return links
}

func replacingTree(tree fib.Tree) fib.Changes {
	return fib.Changes{Trees: []fib.TreeChange{{ID: 1, Tree: &tree}}}
}

// settle waits for the counters to stand still, and adds them up.
func (c *campus) settle() (total counts) {
	c.t.Helper()
	still := func() bool {
		before := total
		time.Sleep(200 * time.Millisecond)
		total = counts{}
		for _, plane := range c.planes {
			for name, n := range readCounts(c.t, plane) {
				total[name] += n
			}
		}
		return total["received"] > 0 && maps.Equal(before, total)
	}
	if !eventually(still) {
		c.t.Fatalf("the counters keep rising: %v", total)
	}
	return total
}

// copies returns how many datagrams the member on each LAN has had since the last call.
func (c *campus) copies() (got [3]int) {
	c.t.Helper()
	c.settle()
	buf := make([]byte, maxPacket)
	for lan, conn := range c.members {
		for {
			must(c.t, conn.SetReadDeadline(time.Now().Add(100*time.Millisecond)))
			_, err := conn.Read(buf)
			if errors.Is(err, os.ErrDeadlineExceeded) {
				break
			}
			must(c.t, err)
			got[lan]++
		}
	}
	return got
}

func (c *campus) expectCopies(want [3]int) {
	c.t.Helper()
	if got := c.copies(); got != want {
		c.t.Errorf("the LANs had %v copies, want %v; the counters are %v", got, want, c.settle())
	}
}

// Each of two routers copies from every LAN to both others, which would double a packet 63 times.
// A LAN gets one copy from each, and a third if a router hears the other's before the original.
func TestAStormOnThreeLANsIsHeldToThreeCopies(t *testing.T) {
	t.Parallel()
	eachPlane(t, func(t *testing.T, choice string) {
		const packets, limit = 20, 3
		c := newCampus(t, choice)
		first, firsts := c.router(0, 1, 2)
		second, links := c.router(0, 1, 2)
		send := func() {
			for size := range packets {
				write(t, c.sender, size)
			}
		}
		send()
		for lan, copies := range c.copies() {
			if t.Logf("LAN %d had %d copies of %d packets", lan, copies, packets); copies < packets || copies > limit*packets {
				t.Errorf("that is not 1 to %d of each", limit)
			}
		}

		t.Log("nothing is lost once the loop is gone, also by a path on which packets had returned")
		must(t, second.Apply(replacingTree(fib.Tree{})))
		send()
		c.expectCopies([3]int{packets, packets, packets})
		must(t, second.Apply(replacingTree(fib.Tree{Forwarder: indexes(links[0], links[1])})))
		must(t, first.Apply(fib.Changes{Networks: []fib.NetworkChange{
			{Interface: firsts[0].Index, Closed: []fib.Key{{Group: netip.MustParsePrefix("239.0.0.0/8")}}},
		}}))
		send()
		c.expectCopies([3]int{packets, packets, packets})
	})
}

// The sender's LAN has each packet twice: as it was sent, and as it returns.
func TestAPacketGoesRoundARingOnce(t *testing.T) {
	t.Parallel()
	once := [3]int{2, 1, 1}
	eachPlane(t, func(t *testing.T, choice string) {
		c := newCampus(t, choice)
		links := c.ring()
		first := c.planes[0]
		write(t, c.sender, 100)
		c.expectCopies(once)
		u := nextUpcall(t, first)
		if in := links[0][0].Index; u.Event != fib.Looped || u.Interface != in || u.First != in || u.MAC != [6]byte(links[2][1].MAC) {
			t.Errorf("the notice is %+v", u)
		}
		drops, err := first.Drops(netip.MustParseAddr("239.1.1.1"))
		if must(t, err); len(drops) != 1 || drops[0].Reason != "loop" || drops[0].Packets != 1 || drops[0].Index != links[0][0].Index {
			t.Errorf("the drops are %+v", drops)
		}

		t.Log("in fragments")
		setOption(t, c.sender, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT)
		write(t, c.sender, 4000)
		// The sender's LAN may mix the two sets, and so reassemble only one.
		if got, total := c.copies(), c.settle(); got[1] != 1 || got[2] != 1 || total["loop"] != 1+3 {
			t.Errorf("the LANs had %v copies, and the counters are %v", got, total)
		}

		t.Log("with a UMP option that the last router inserts")
		must(t, c.planes[2].Apply(replacing(fib.Entry{Tree: 1})))
		must(t, c.planes[2].Apply(replacingTree(fib.Tree{
			Upstream: links[2][1].Index, Forwarder: indexes(links[2][0]), UMP: true, NextHop: netip.MustParseAddr("10.0.0.254"),
		})))
		write(t, c.sender, 100)
		c.expectCopies(once)

		t.Log("with one that the second router removes")
		must(t, c.planes[2].Apply(replacingTree(fib.Tree{Upstream: links[2][1].Index, Forwarder: indexes(links[2][0])})))
		must(t, c.planes[1].Apply(replacingTree(fib.Tree{Upstream: links[1][0].Index, Forwarder: indexes(links[1][1]), UMP: true})))
		setOptions := func(options []byte) {
			raw, err := c.sender.SyscallConn()
			must(t, err)
			must(t, raw.Control(func(fd uintptr) {
				must(t, unix.SetsockoptString(int(fd), unix.IPPROTO_IP, unix.IP_OPTIONS, string(options)))
			}))
		}
		setOptions(ump(netip.MustParseAddr("10.0.0.254")))
		write(t, c.sender, 100)
		c.expectCopies(once)
		setOptions(nil)

		for _, entry := range []fib.Entry{{Tree: 1, Divert: fib.Accepted}, {Divert: fib.Stray}} {
			t.Log("through an engine, by", entry)
			must(t, first.Apply(replacing(entry)))
			write(t, c.sender, 100)
			u := nextUpcall(t, first)
			for u.Packet == nil {
				u = nextUpcall(t, first)
			}
			packet, _ := fib.Hop(u.Packet)
			before := readCounts(t, first)
			first.Send(packet, indexes(links[0][1]))
			c.expectCopies(once)
			if after := readCounts(t, first); after["diverted"] != before["diverted"] || after["loop"] != before["loop"]+1 {
				t.Errorf("the counters went from %v to %v", before, after)
			}
		}
	})
}

// The first router knows only the first of the fragments that return, and lets the others go round once more.
func TestAPacketThatIsFragmentedInARingGoesRoundTwiceAtMost(t *testing.T) {
	t.Parallel()
	eachPlane(t, func(t *testing.T, choice string) {
		c := newCampus(t, choice)
		narrow := c.ring()[2][1].Port
		narrow.MTU = 576
		must(t, c.planes[2].SetPort(narrow))
		setOption(t, c.sender, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT)
		write(t, c.sender, 1400)
		c.settle()
		// The whole datagram, its three fragments, and the last two of those again.
		awaitCounts(t, c.planes[0], counts{"received": 6, "sent": 3, "loop": 3})
	})
}

// The test is the rest of the ring, and holds more packets than the small table has records.
func TestARingFullOfPacketsOfManyFlowsEmpties(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		const packets, flows, burst = 20_000, 4000, 500
		onOneProcessor(t)
		in, out := newVeth(t, 1500), newVeth(t, 1500)
		w, plane := newWires(t, out), flooding(t, choice, in, out)
		var ring [][]byte
		for i := range packets {
			ring = append(ring, plain(nthGroup(i%flows).String(), i).withTTL(64).frame(in))
		}
		copies := uint64(0)
		for len(ring) > 0 {
			var next [][]byte
			began := time.Now()
			for frames := range slices.Chunk(ring, burst) {
				before := readCounts(t, plane)["received"]
				for _, frame := range frames {
					w.inject(in, frame, offload{})
				}
				if !eventually(func() bool { return readCounts(t, plane)["received"] == before+uint64(len(frames)) }) {
					t.Fatalf("the counters are %v", readCounts(t, plane))
				}
				sent := readCounts(t, plane)["sent"]
				next, copies = append(next, w.collect(traffic{out.Index: make([][]byte, sent-copies)})[out.Index]...), sent
			}
			if took := time.Since(began); took > breaker.Memory*3/4 {
				t.Skipf("on this machine a round takes %v, which is near to how long the breaker remembers", took)
			}
			ring = next
		}
		if t.Logf("%d packets made %d copies", packets, copies); copies < packets || copies > 3*packets {
			t.Error("that is not 1 to 3 of each")
		}
	})
}

package faults_test

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

var (
	constantTTL = []int{20}
	fallingTTL  = []int{20, 19, 18, 17, 16, 15, 14}
	risingTTL   = []int{14, 15, 16, 17, 18, 19, 20}
)

// A repeater sends packets that differ at most in their TTL, to the socket of a member.
type repeater struct {
	t           *testing.T
	name        string
	ttls        []int
	sent, heard atomic.Int64
	// highest is the TTL of those that were heard since it was last reset.
	highest atomic.Int64
	stop    func()
}

// repeat sends with each TTL in turn, and each packet by all the given messages, until the test ends at the latest.
func repeat(from *host, group string, to *host, ttls []int, by ...*ipv4.ControlMessage) *repeater {
	t := from.t
	t.Helper()
	r, port := &repeater{t: t, name: fmt.Sprint(group, " with the TTLs ", ttls), ttls: ttls}, newPort()
	member := ipv4.NewPacketConn(to.udp(port)) // another socket has joined
	must(t, member.SetControlMessage(ipv4.FlagTTL, true))
	go r.listen(member)

	conn := from.udp(0)
	setOption(t, conn, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DO) // which makes every IP ID zero
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	if len(by) == 0 {
		by = append(by, nil)
	}
	go func() {
		done <- r.send(ctx, ipv4.NewPacketConn(conn), net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr(group), port)), by)
	}()
	r.stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			t.Errorf("%s: %v", r.name, err)
		}
	})
	t.Cleanup(r.stop)
	return r
}

func (r *repeater) send(ctx context.Context, conn *ipv4.PacketConn, to net.Addr, by []*ipv4.ControlMessage) error {
	for turn := 0; ctx.Err() == nil; turn++ {
		if err := conn.SetMulticastTTL(r.ttls[turn%len(r.ttls)]); err != nil {
			return err
		}
		for _, message := range by {
			if _, err := conn.WriteTo([]byte("the same"), message, to); err != nil {
				return err
			}
			r.sent.Add(1)
		}
		time.Sleep(10 * time.Millisecond)
	}
	return nil
}

func (r *repeater) listen(member *ipv4.PacketConn) {
	for buffer := make([]byte, 100); ; r.heard.Add(1) {
		_, about, _, err := member.ReadFrom(buffer)
		if err != nil {
			return
		}
		if ttl := int64(about.TTL); ttl > r.highest.Load() {
			r.highest.Store(ttl)
		}
	}
}

type repeaters []*repeater

func repeatEach(from *host, groups []string, to *host, sweeps ...[]int) (all repeaters) {
	from.t.Helper()
	for _, group := range groups {
		for _, ttls := range sweeps {
			all = append(all, repeat(from, group, to, ttls))
		}
	}
	return all
}

// awaitPath waits until the packets come through so many routers, and by no shorter way.
func (all repeaters) awaitPath(routers int) {
	t := all[0].t
	t.Helper()
	from := make([]int64, len(all))
	await(t, fmt.Sprint("packets to come through ", routers, " routers"), func() bool {
		arrived := true
		for i, r := range all {
			if from[i] == 0 || r.highest.Load() != int64(slices.Max(r.ttls)-routers) && r.heard.Load() > from[i]+10 {
				from[i] = r.heard.Load()
				r.highest.Store(0)
			}
			arrived = arrived && r.heard.Load() > from[i]+20
		}
		return arrived
	})
}

func (all repeaters) stop() {
	for _, r := range all {
		r.stop()
	}
}

func (all repeaters) expectWhole() {
	all[0].t.Helper()
	all.stop()
	for _, r := range all {
		await(r.t, "all packets of "+r.name, func() bool { return r.heard.Load() >= r.sent.Load() })
		if heard, sent := r.heard.Load(), r.sent.Load(); heard != sent {
			r.t.Errorf("%s: %d arrived of %d", r.name, heard, sent)
		}
	}
}

func (n *network) expectNoLoop(after string) {
	n.t.Helper()
	for _, r := range n.r[1:] {
		if dropped := r.count("dropped", "loop"); dropped != 0 || strings.Contains(r.log(), "forwarding loop") {
			n.t.Fatalf("after %s, %s has seen a loop, and dropped %d packets", after, r.name, dropped)
		}
	}
}

// The sender is at the RP r5, and the member at r3. The short way is by r1 and lan9. The long one is by r4 and r2, and
// then by lan9 or by a link of its own. What a change itself loses or repeats is left to other tests.
func TestIdenticalPacketsAreNoLoopWhenTheirPathGrowsLonger(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, start func(*network)) {
		const short, long = 3, 4
		n := newNetwork(t, 5, "15", "45", "24", "23")
		n.lan(9, 1, 2, 3)
		sender, member, r1, r3 := n.host(5), n.host(3), n.r[1], n.r[3]
		only := func(r *router, via string, metric int) {
			r.sections["routes"] = fmt.Sprintf("[{prefix: 0.0.0.0/0, via: %s, metric: %d}]", via, metric)
		}
		only(r1, "10.0.15.5", 10)
		only(n.r[2], "10.0.24.4", 20)
		only(n.r[4], "10.0.45.5", 10)
		only(r3, "10.9.0.1", 100)
		r3.sections["sparse"] = "{spt-switch: never}"
		start(n)
		r3.awaitDF("lan9", "10.9.0.1")
		for _, group := range everyMode {
			join(sender, group, member).establish().stop()
		}
		all := repeatEach(sender, everyMode, member, constantTTL, fallingTTL, risingTTL)
		all.awaitPath(short)
		all.expectWhole()

		all = repeatEach(sender, everyMode, member, constantTTL, fallingTTL, risingTTL)
		all.awaitPath(short)
		only(r3, "10.0.23.2", 100)
		r3.reload()
		all.awaitPath(long)
		only(r3, "10.9.0.1", 100)
		r3.reload()
		all.awaitPath(short)
		all.stop()
		n.expectNoLoop("two reroutes")

		all = repeatEach(sender, []string{sparseGroup}, member, constantTTL, fallingTTL, risingTTL)
		all.awaitPath(short)
		r3.route("10.5.0.0/24", "10.0.23.2")
		delete(r3.sections, "sparse")
		r3.reload()
		all.awaitPath(long)
		only(r3, "10.9.0.1", 100)
		r3.reload()
		all.awaitPath(short)
		all.stop()
		n.expectNoLoop("a switch to the source tree")

		all = repeatEach(sender, everyMode, member, constantTTL)
		all.awaitPath(short)
		only(r1, "10.0.15.5", 50)
		only(r3, "10.9.0.2", 100)
		r1.reload()
		r3.reload()
		all.awaitPath(long)
		n.expectNoLoop("a new DF and an Assert")
	})
}

func TestAHostMaySendTheSameDatagramOnTwoLANs(t *testing.T) {
	onBothPlanes(t, func(t *testing.T, start func(*network)) {
		n := newNetwork(t, 1)
		n.lan(2, 1)
		n.lan(3, 1)
		sender, member := n.hostOn(2, 9), n.host(1)
		plug(sender.node, n.lans[3])
		sender.ip("address add 10.3.0.9/24 dev lan3")
		start(n)
		join(sender, bidirGroup, member).establish().stop()
		first := &ipv4.ControlMessage{IfIndex: sender.index("lan2"), Src: net.IP{10, 2, 0, 9}}
		second := &ipv4.ControlMessage{IfIndex: sender.index("lan3"), Src: net.IP{10, 3, 0, 9}}
		all := repeaters{
			repeat(sender, bidirGroup, member, constantTTL, first, second),
			repeat(sender, bidirGroup, member, fallingTTL, first, second),
		}
		// With one address the host looks like a bridge, and the router closes lan3 for that source.
		const bridgedGroup = "239.1.1.2"
		join(sender, bridgedGroup, member).establish().stop()
		bridged := repeat(sender, bridgedGroup, member, constantTTL, first, &ipv4.ControlMessage{IfIndex: second.IfIndex, Src: first.Src})
		for range 5 { // which outlasts the patience with a router that is not heard
			all.awaitPath(1)
		}
		all.expectWhole()
		bridged.stop()
		await(t, "each datagram with one address to arrive once", func() bool { return bridged.heard.Load() >= bridged.sent.Load()/2 })
		n.expectNoLoop("that")
	})
}

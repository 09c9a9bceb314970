package dataplane

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

var udpGroup, udpGroup6 = &net.UDPAddr{IP: net.IPv4(239, 1, 1, 1), Port: 5000}, &net.UDPAddr{IP: net.ParseIP("ff05::1"), Port: 5000}

func isIPv6(conn *net.UDPConn) bool { return conn.LocalAddr().(*net.UDPAddr).IP.To4() == nil }

// member gives a link an address, and returns a socket that has joined udpGroup
// there and sends there with a TTL of 9.
func member(t *testing.T, name, address string) *net.UDPConn {
	t.Helper()
	device, err := netlink.LinkByName(name)
	must(t, err)
	addr, network, group := &netlink.Addr{IPNet: ipNet(address + "/8")}, "udp4", udpGroup
	if strings.Contains(address, ":") {
		addr, network, group = &netlink.Addr{IPNet: ipNet(address + "/64"), Flags: unix.IFA_F_NODAD}, "udp6", udpGroup6
	}
	must(t, netlink.AddrAdd(device, addr))
	t.Cleanup(func() { _ = netlink.AddrDel(device, addr) }) // a host's goes with its namespace
	bringUp(t, device.Attrs().Index)
	conn, err := net.ListenMulticastUDP(network, &net.Interface{Index: device.Attrs().Index}, group)
	must(t, err)
	t.Cleanup(func() { must(t, conn.Close()) })
	must(t, conn.SetReadBuffer(1<<20))
	if isIPv6(conn) {
		must(t, ipv6.NewPacketConn(conn).SetMulticastHopLimit(9))
		must(t, ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagHopLimit, true))
		return conn
	}
	must(t, ipv4.NewPacketConn(conn).SetMulticastTTL(9))
	must(t, ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagTTL, true))
	return conn
}

// newNamespace returns one that lasts as long as the test.
func newNamespace(t *testing.T) netns.NsHandle {
	t.Helper()
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	router, err := netns.Get()
	must(t, err)
	there, err := netns.New()
	must(t, err)
	t.Cleanup(func() { must(t, there.Close()) })
	must(t, errors.Join(netns.Set(router), router.Close()))
	return there
}

// host moves a link's far end to a new namespace and makes a member of it.
func host(t *testing.T, l *link, address string) *net.UDPConn {
	t.Helper()
	there := newNamespace(t)
	must(t, netlink.LinkSetNsFd(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: l.peer}}, int(there)))

	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	router, err := netns.Get()
	must(t, err)
	must(t, netns.Set(there))
	conn := member(t, l.Name+"-peer", address)
	must(t, netns.Set(router))
	must(t, router.Close())
	awaitCarrier(t, l.Index)
	return conn
}

func setOption(t *testing.T, conn *net.UDPConn, level, option, value int) {
	t.Helper()
	raw, err := conn.SyscallConn()
	must(t, err)
	must(t, raw.Control(func(fd uintptr) { must(t, unix.SetsockoptInt(int(fd), level, option, value)) }))
}

// write sends a payload in which no two neighbouring datagrams look alike.
func write(t *testing.T, conn *net.UDPConn, size int) []byte {
	t.Helper()
	payload := make([]byte, size)
	for i := range payload {
		payload[i] = byte(i%251 + size)
	}
	_, err := conn.WriteTo(payload, map[bool]*net.UDPAddr{false: udpGroup, true: udpGroup6}[isIPv6(conn)])
	must(t, err)
	return payload
}

// receives checks a socket's next datagrams, which may come in any order.
func receives(t *testing.T, conn *net.UDPConn, ttl int, want ...[]byte) {
	t.Helper()
	must(t, conn.SetReadDeadline(time.Now().Add(patience)))
	for want = slices.Clone(want); len(want) > 0; {
		buf, oob := make([]byte, maxPacket), make([]byte, unix.CmsgSpace(4))
		n, _, _, _, err := conn.ReadMsgUDP(buf, oob)
		must(t, err)
		got := int(binary.NativeEndian.Uint32(oob[unix.CmsgLen(0):]))
		i := slices.IndexFunc(want, func(payload []byte) bool { return bytes.Equal(payload, buf[:n]) })
		if i < 0 || got != ttl {
			t.Fatalf("unexpected datagram of %d bytes with TTL %d", n, got)
		}
		want = slices.Delete(want, i, i+1)
	}
}

func TestTheRoutersOwnPacketsAreRoutedOnceThoughTheyLoopBack(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		on, other := newVeth(t, 1500), newVeth(t, 1500)
		near, far, local := host(t, on, "10.0.0.1"), host(t, other, "10.0.0.2"), member(t, on.Name, "10.0.0.4")
		plane := flooding(t, choice, on, other)
		must(t, ipv4.NewPacketConn(local).SetMulticastLoopback(true))
		for _, size := range []int{10, 11} { // a second copy of the first would come before the second
			own := write(t, local, size)
			receives(t, local, 9, own)
			receives(t, near, 9, own)
			receives(t, far, 8, own)
		}
		awaitCounts(t, plane, counts{"received": 2, "sent": 2})
	})
}

// The hosts have offload on, as containers do.
func TestOrdinarySockets(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		in, wide, narrow := newVeth(t, 9500), newVeth(t, 9500), newVeth(t, 1500)
		sender := host(t, in, "10.0.0.1")
		onWide, onNarrow, local := host(t, wide, "10.0.0.2"), host(t, narrow, "10.0.0.3"), member(t, in.Name, "10.0.0.4")
		plane := flooding(t, choice, in, wide, narrow)
		allReceive := func(want ...[]byte) {
			t.Helper()
			receives(t, onWide, 8, want...)
			receives(t, onNarrow, 8, want...)
			receives(t, local, 9, want...)
		}

		t.Log("empty, odd and full-size datagrams")
		allReceive(write(t, sender, 0), write(t, sender, 33), write(t, sender, 1472))
		awaitCounts(t, plane, counts{"received": 3, "sent": 6})

		t.Log("one byte more, with DF set as Linux does by default")
		big := write(t, sender, 1473)
		receives(t, onWide, 8, big)
		receives(t, local, 9, big)
		awaitCounts(t, plane, counts{"received": 4, "sent": 7, "too-big": 1})

		t.Log("without DF, and then already in three fragments, of which the last fits")
		setOption(t, sender, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT)
		allReceive(write(t, sender, 9472))
		allReceive(write(t, sender, 20000))
		awaitCounts(t, plane, counts{"received": 8, "sent": 12, "fragmented": 3, "too-big": 1})

		t.Log("a bundle")
		setOption(t, sender, unix.IPPROTO_UDP, unix.UDP_SEGMENT, 1000)
		bundle := write(t, sender, 30500)
		if choice == nameUserspace && !describesBundles(t) {
			awaitCounts(t, plane, counts{"received": 8, "sent": 12, "fragmented": 3, "too-big": 1, "unsupported-offload": 1})
			return
		}
		allReceive(slices.Collect(slices.Chunk(bundle, 1000))...)
		awaitCounts(t, plane, counts{"received": 39, "sent": 74, "fragmented": 3, "too-big": 1})

		t.Log("a bundle whose datagrams need fragmenting")
		setOption(t, sender, unix.IPPROTO_UDP, unix.UDP_SEGMENT, 2000)
		bundle = write(t, sender, 4500)
		if !describesBundles(t) {
			awaitCounts(t, plane, counts{"received": 42, "sent": 77, "fragmented": 3, "too-big": 1, "unsupported-offload": 1})
			return
		}
		allReceive(slices.Collect(slices.Chunk(bundle, 2000))...)
		awaitCounts(t, plane, counts{"received": 42, "sent": 78, "fragmented": 5, "too-big": 1})
	})
}

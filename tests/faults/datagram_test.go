package faults_test

import (
	"bytes"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// A letterbox is a socket that sends, and one that receives, checked byte for byte.
type letterbox struct {
	t        *testing.T
	from, to *net.UDPConn
	group    netip.AddrPort
	dice     *rand.ChaCha8
}

// newLetterbox waits for the group's tree.
func newLetterbox(from *host, group string, to *host) *letterbox {
	t := from.t
	t.Helper()
	join(from, group, to).establish().expectWhole() // its membership serves every port
	network := map[bool]string{false: "udp4", true: "udp6"}[from.address.Is6()]
	b := &letterbox{t: t, from: from.udpIn(network, 0), group: netip.AddrPortFrom(addr(group), newPort()), dice: rand.NewChaCha8([32]byte{})}
	b.to = to.udpIn(network, b.group.Port())
	return b
}

// post sends so many bytes at once, for the kernel to cut into datagrams of a size.
func (b *letterbox) post(length, size int) (datagrams [][]byte) {
	b.t.Helper()
	data := make([]byte, length)
	_, _ = b.dice.Read(data)
	segment := 0
	if size < length {
		segment = size
	}
	setOption(b.t, b.from, unix.IPPROTO_UDP, unix.UDP_SEGMENT, segment)
	_, err := b.from.WriteToUDPAddrPort(data, b.group)
	must(b.t, err)
	return slices.Collect(slices.Chunk(data, size))
}

// expect takes these datagrams in any order, and no others.
func (b *letterbox) expect(datagrams [][]byte) {
	b.t.Helper()
	must(b.t, b.to.SetReadDeadline(time.Now().Add(patience)))
	for buffer := make([]byte, 1<<16); len(datagrams) > 0; {
		n, err := b.to.Read(buffer)
		i := slices.IndexFunc(datagrams, func(d []byte) bool { return bytes.Equal(d, buffer[:n]) })
		if err != nil || i < 0 {
			b.t.Fatalf("%v: read %d bytes (%v) with %d datagrams of %d due", b.group, n, err, len(datagrams), len(datagrams[0]))
		}
		datagrams = slices.Delete(datagrams, i, i+1)
	}
}

// Going from h1 to h3, the MTU falls from 9,000 by 1,500 to 1,280 and rises to 1,500.
// Links have offload on, as veth does by default.
func TestLargeDatagramsCrossLinksOfDifferentMTU(t *testing.T) {
	const headers = 28
	eachPlane(t, func(t *testing.T, plane string) {
		n, h1, h3 := line(t)
		n.usePlane(plane)
		h1.ip("link set r1 mtu 9000")
		n.r[1].ip("link set h1 mtu 9000")
		n.r[2].ip("link set r3 mtu 1280")
		n.r[3].ip("link set r2 mtu 1280")
		n.start()
		try := func(b *letterbox) {
			t.Helper()
			setOption(t, b.from, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT)
			for _, size := range []int{1280 - headers, 1281 - headers, 1500 - headers, 9000 - headers, 20_000, 65_507} {
				b.expect(b.post(size, size))
			}
			for _, size := range []int{200, 1280 - headers, 1500 - headers} {
				b.expect(b.post(20*size+7, size))
			}
			// With DF set, what fits every link must arrive, whatever a router adds to it.
			setOption(t, b.from, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DO)
			b.expect(b.post(1280-headers, 1280-headers))
			b.expect(b.post(5*(1280-headers), 1280-headers))
			b.expect(b.post(1, 1))
		}
		for _, group := range everyMode {
			try(newLetterbox(h1, group, h3))
			try(newLetterbox(h3, group, h1))
		}

		b := newLetterbox(h1, bidirGroup, h3)
		b.post(1500-headers, 1500-headers)
		n.r[2].awaitDrop("too-big")
		b.expect(b.post(1, 1))

		n.r[3].sections["sparse"] = "{spt-switch: never}"
		n.r[3].reload()
		before := n.r[3].count("received", "register")
		try(newLetterbox(h1, "238.1.1.2", h3))
		if got := n.r[3].count("received", "register") - before; got < 100 {
			t.Errorf("only %d Registers came", got)
		}
	})
}

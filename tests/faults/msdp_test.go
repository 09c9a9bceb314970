package faults_test

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
)

const anycastRP = "10.255.0.100"

func (r *router) useRP(rp string) {
	r.sections["groups"] = fmt.Sprintf("[{range: 238.0.0.0/8, mode: sparse, rp: %s}]", rp)
}

func (r *router) setMSDP(peers ...string) {
	r.sections["msdp"] = fmt.Sprintf("{peers: [{%s}]}", strings.Join(peers, "}, {"))
}

// loopbackPeer is an item for setMSDP.
func (r *router) loopbackPeer(other int, more string) string {
	return fmt.Sprintf("address: 10.255.0.%d, source: 10.255.0.%d, %s", other, r.number, more)
}

func (r *router) msdpPeers() []status.MSDPPeer { r.t.Helper(); return r.show(status.MSDP).MSDP.Peers }

func (r *router) awaitMSDP(want int) time.Duration {
	r.t.Helper()
	return await(r.t, fmt.Sprint(r.name, " to have ", want, " MSDP sessions"), func() bool {
		return len(slices.DeleteFunc(r.msdpPeers(), func(p status.MSDPPeer) bool { return p.State != status.Established })) == want
	})
}

func (r *router) awaitMSDPError(want string) {
	r.t.Helper()
	await(r.t, r.name+" to say "+want, func() bool { return strings.Contains(r.msdpPeers()[0].Error, want) })
}

func (r *router) awaitSAs(want int) {
	r.t.Helper()
	await(r.t, fmt.Sprint(r.name, " to cache ", want, " SAs"), func() bool { return *r.limit("sa-limit").Used == want })
}

func (r *router) awaitSharedTree(group string) {
	r.t.Helper()
	await(r.t, r.name+" to have members of "+group, func() bool {
		return slices.ContainsFunc(r.show(status.Routes).Routes, func(e status.Route) bool { return e.Group.Addr() == addr(group) && len(e.Out) > 0 })
	})
}

// threeDomains is line, in which each router is its own RP and a plain peer of its neighbours.
func threeDomains(t *testing.T) (n *network, h1, h3 *host) {
	n, h1, h3 = line(t)
	for _, r := range n.r[1:] {
		var peers []string
		n.eachNeighbor(r.number, func(other int, _ string) { peers = append(peers, r.loopbackPeer(other, "")) })
		r.useRP(fmt.Sprint("10.255.0.", r.number))
		r.setMSDP(peers...)
	}
	return n, h1, h3
}

func (n *network) startDomains() {
	n.start()
	for i, count := range []int{1, 2, 1} {
		n.r[i+1].awaitNeighbors(count)
	}
	n.r[2].awaitMSDP(2)
	n.r[3].awaitMSDP(1)
}

// The packets are longer than an SA may be, as they are on containerlab's links.
func TestMSDPLosesNoFirstPacketThroughATransitPeer(t *testing.T) {
	t.Parallel()
	n, h1, h3 := threeDomains(t)
	for _, link := range [][2]*node{{h1.node, n.r[1].node}, {n.r[1].node, n.r[2].node}, {n.r[2].node, n.r[3].node}, {n.r[3].node, h3.node}} {
		link[0].ip("link set mtu 9500 dev " + link[1].name)
		link[1].ip("link set mtu 9500 dev " + link[0].name)
	}
	n.startDomains()
	f := join(h1, sparseGroup, h3)
	f.config.Size, f.config.Rate = 9472, 200
	n.r[3].awaitSharedTree(sparseGroup)
	f.send().expectWhole()
	if n.r[3].count("received", "data") == 0 {
		t.Error("no packet came in an SA")
	}
}

func TestAnMSDPRPThatCrashesLosesNoPacket(t *testing.T) {
	if t.Parallel(); os.Getenv("PHLOEM_LONG") == "" {
		t.Skip("this waits for three takeovers; set PHLOEM_LONG=true")
	}
	n, h1, h3 := threeDomains(t)
	n.startDomains()
	s := join(h1, sparseGroup, h3).establish()
	await(t, "the data planes to have the stream", func() bool { return s.sender.Sent() > 3*rate })
	for _, r := range n.r[1:] {
		r.crashAndRestart()
		r.awaitTakeover()
		s.awaitFlowing()
	}
	s.expectWhole()
}

func TestAnMSDPSessionWaitsForItsAddressNeedsItsPasswordAndIsRedialed(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, 2, "12")
	r1, r2 := n.r[1], n.r[2]
	n.routeStatically()
	r1.setMSDP(r1.loopbackPeer(2, "password: sesame"))
	r2.setMSDP(r2.loopbackPeer(1, "password: barley"))
	r1.unset("lo", "address")
	r2.unset("lo", "address")
	n.start()
	for _, r := range n.r[1:] {
		r.awaitMSDPError("does not have the source address")
		r.ip(fmt.Sprintf("address add 10.255.0.%d/32 dev lo", r.number))
	}
	r1.awaitMSDPError("another password")
	r2.setMSDP(r2.loopbackPeer(1, "password: sesame"))
	r2.reload()
	r2.awaitMSDP(1)

	r2.setMSDP(r2.loopbackPeer(1, "password: sesame, sa-limit: 5"), r2.loopbackPeer(0, ""))
	if r2.reload(); r2.msdpPeers()[0].Sessions != 1 || r2.msdpPeers()[0].State != status.Established {
		t.Errorf("a reload has ended the session: %+v", r2.msdpPeers())
	}
	r2.end(syscall.SIGKILL)
	r2.start()
	measured(t, "an MSDP peer's restart, to its session", r2.awaitMSDP(1))
	if strings.Contains(r1.log()+r2.log(), "sesame") {
		t.Error("the password is in a log")
	}
}

// The source registers with r3, which is cut off. r2 has only its cache then, since r1 has been stopped.
func TestANewMemberGetsARunningStreamAfterItsMSDPAnycastRPDies(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, 4, "12", "13", "23", "24", "34")
	h1, h4 := n.host(1), n.host(4)
	r2, r3 := n.r[2], n.r[3]
	for _, r := range n.r[1:] {
		r.useRP(anycastRP)
	}
	for _, r := range []*router{r2, r3} {
		r.interfaces["lo"] = []string{fmt.Sprintf("address: [%s/32, 10.255.0.%d/32]", anycastRP, r.number)}
		r.setMSDP(r.loopbackPeer(5-r.number, "mesh-group: anycast"))
	}
	n.routeStatically()
	n.start()
	route := func(via int) {
		n.r[1].ip(fmt.Sprintf("route replace %s via 10.0.1%d.%[2]d", anycastRP, via))
		n.r[4].ip(fmt.Sprintf("route replace %s via 10.0.%d4.%[2]d", anycastRP, via))
	}
	route(3)
	for i, count := range []int{2, 3, 3, 2} {
		n.r[i+1].awaitNeighbors(count)
	}
	r3.awaitMSDP(1)
	unheard := join(h1, sparseGroup)
	s := unheard.send()
	await(t, "r1 to be stopped", func() bool { return n.r[1].count("received", "register-stop") > 0 })
	if r2.awaitSAs(1); r2.show(status.MSDP).MSDP.Cache[0].RP != addr("10.255.0.3") {
		t.Errorf("the cache is %+v", r2.show(status.MSDP).MSDP.Cache)
	}

	r3.end(syscall.SIGKILL)
	r3.ip("link set r1 down", "link set r2 down", "link set r4 down")
	r2.awaitMSDP(0)
	began := time.Now()
	route(2)
	s.flow = joinOn(h1, sparseGroup, unheard.config.Port, h4)
	await(t, "the new member to get a packet", func() bool { return s.heard(0).Received > 0 })
	measured(t, "the route to an MSDP anycast RP moved, to a new member's first packet", time.Since(began))
	if r2.count("received", "null-register")+r2.count("received", "register") > 0 {
		t.Error("r2 has had to wait for the first hop")
	}
	s.expectRecovered()
}

// dialMSDP makes the host a peer of its router, whose address has to be the higher.
func (h *host) dialMSDP(to string) (conn net.Conn) {
	h.t.Helper()
	await(h.t, "MSDP's port to open", func() bool {
		h.do(func() error { conn, _ = net.DialTimeout("tcp4", to+":639", time.Second); return nil })
		return conn != nil
	})
	h.t.Cleanup(func() { _ = conn.Close() })
	must(h.t, conn.SetDeadline(time.Now().Add(patience)))
	return conn
}

// sourceActives announces so many sources, as the entry function names them.
func sourceActives(rp netip.Addr, count int, entry func(i int) (source, group netip.Addr)) (stream []byte) {
	for i := 0; i < count; {
		entries := min(255, count-i)
		stream = append(binary.BigEndian.AppendUint16(append(stream, 1), uint16(8+12*entries)), byte(entries))
		stream = append(stream, rp.AsSlice()...)
		for end := i + entries; i < end; i++ {
			source, group := entry(i)
			stream = append(append(append(stream, 0, 0, 0, 32), group.AsSlice()...), source.AsSlice()...)
		}
	}
	return stream
}

// h1 is a peer of r1 that never reads. PIM's neighbours would be lost after 4 s without a Hello.
func floodWithSAs(t *testing.T, count int, entry func(i int) (source, group netip.Addr), settings ...string) {
	n, h1, h3 := threeDomains(t)
	r1 := n.r[1]
	r1.setMSDP(r1.loopbackPeer(2, ""), "address: 10.1.0.9, source: 10.255.0.1")
	n.setEverywhere(append(settings, "hello-interval: 1s")...)
	n.r[2].add("routes", "{prefix: 10.128.0.0/9, via: 10.0.12.1}")
	n.r[3].add("routes", "{prefix: 10.128.0.0/9, via: 10.0.23.2}")
	n.startDomains()
	running := join(h1, sparseGroup, h3).establish()

	h3.ip("route add 10.255.0.1 via 10.3.0.3")
	_, _ = io.Copy(io.Discard, h3.dialMSDP("10.255.0.1")) // until it is closed
	r1.awaitDrop("not-a-peer")
	h1.ip("route add 10.255.0.1 via 10.1.0.1")
	_, err := h1.dialMSDP("10.255.0.1").Write([]byte{1, 0, 1})
	must(t, err)
	r1.awaitDrop("malformed")

	conn, began := h1.dialMSDP("10.255.0.1"), time.Now()
	_, err = conn.Write(sourceActives(h1.address, count, entry))
	must(t, err)
	n.r[3].awaitSAs(count + 1)
	measured(t, fmt.Sprint(count, " SAs, to the cache of the third router"), time.Since(began))
	if got := len(n.r[3].show(status.MSDP).MSDP.Cache); got != count+1 {
		t.Errorf("r3 lists %d SAs", got)
	}
	running.expectWhole()
	for _, r := range n.r[1:] {
		if strings.Contains(r.log(), "neighbour down") || r.msdpPeers()[0].Sessions != 1 {
			t.Errorf("%s has lost a neighbour or a peer", r.name)
		}
		r.expectNoBFDFailure()
		measured(t, "the longest turn of "+r.name, time.Duration(float64(r.show(status.Counters).LongestStall)*float64(time.Second)))
	}
}

func TestAHundredThousandSAsCostNoPacketOrNeighbour(t *testing.T) {
	floodWithSAs(t, 100_000, func(i int) (_, _ netip.Addr) { return nth("10.1.0.10", i%200), nth("238.2.0.0", i) })
}

// The last RP joins each of them, through the other routers, whose BFD sessions must stay up.
func TestAHundredThousandSAsOfAWantedGroupCostNoPacketOrNeighbour(t *testing.T) {
	if os.Getenv("PHLOEM_LONG") == "" {
		t.Skip("this keeps the processors busy for a while; set PHLOEM_LONG=true")
	}
	floodWithSAs(t, 100_000, func(i int) (_, _ netip.Addr) { return nth("10.128.0.0", i), addr(sparseGroup) }, quickBFD)
}

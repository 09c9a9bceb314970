package sockets

import (
	"encoding/binary"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var (
	ownAddress, neighbor = netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2")

	hello     = []byte{0x20, 0, 0xdf, 0x93, 0, 1, 0, 2, 0, 105}
	joinPrune = []byte{0x23, 0, 0xdc, 0xff}
)

func nthMAC(n int) [6]byte { return [6]byte{2, 0, 0, 0, byte(n >> 8), byte(n)} }

// pim makes a datagram for all PIM routers.
func pim(source netip.Addr, id int, options, message []byte) []byte {
	size := 20 + len(options)
	header := slices.Concat([]byte{0x40 | byte(size/4), 0, 0, byte(size + len(message)), byte(id >> 8), byte(id), 0, 0, 1, wire.ProtocolPIM, 0, 0},
		source.AsSlice(), []byte{224, 0, 0, 13}, options)
	binary.BigEndian.PutUint16(header[10:], ^onesum.Add(0, header))
	return append(header, message...)
}

// listening adds a link, and returns sockets that serve it.
func listening(t *testing.T, link netlink.Link) *Sockets {
	t.Helper()
	must(t, netlink.LinkAdd(link))
	must(t, netlink.AddrAdd(link, &netlink.Addr{IPNet: &net.IPNet{IP: ownAddress.AsSlice(), Mask: net.CIDRMask(24, 32)}}))
	must(t, netlink.LinkSetUp(link))
	s, err := Open(vrf.VRF{}, true)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	must(t, s.Listen(link.Attrs().Index))
	s.SetAddresses(link.Attrs().Index, []netip.Prefix{netip.PrefixFrom(ownAddress, 24)})
	return s
}

// onEthernet also returns a function that sends from the link's far end.
func onEthernet(t *testing.T) (*Sockets, func(from [6]byte, datagram []byte)) {
	t.Helper()
	attrs := netlink.NewLinkAttrs()
	attrs.Name = "near"
	veth := netlink.NewVeth(attrs)
	veth.PeerName = "far"
	s := listening(t, veth)
	far, err := netlink.LinkByName(veth.PeerName)
	must(t, err)
	must(t, netlink.LinkSetUp(far))
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW, 0)
	must(t, err)
	t.Cleanup(func() { must(t, unix.Close(fd)) })
	must(t, unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_QDISC_BYPASS, 1)) // which need not be ready yet
	return s, func(from [6]byte, datagram []byte) {
		t.Helper()
		frame := slices.Concat([]byte{1, 0, 0x5e, 0, 0, 13}, from[:], []byte{8, 0}, datagram)
		must(t, unix.Sendto(fd, frame, 0, &unix.SockaddrLinklayer{Ifindex: far.Attrs().Index}))
	}
}

func nextPIM(t *testing.T, s *Sockets) mcast.Packet {
	t.Helper()
	for {
		select {
		case <-s.Ready():
			if p, _ := s.Next(); p.Protocol == wire.ProtocolPIM {
				return p
			}
		case <-time.After(20 * time.Second):
			t.Fatal("no packet came")
		}
	}
}

func expectMAC(t *testing.T, s *Sockets, want [6]byte) {
	t.Helper()
	if p := nextPIM(t, s); p.MAC != want {
		t.Fatalf("%x came from %x, want %x", p.Payload, p.MAC, want)
	}
}

func TestHellosCarryTheirEthernetSource(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	s, send := onEthernet(t)

	t.Log("the same Hello from a new address each time")
	for n := range 2000 {
		send(nthMAC(n), pim(neighbor, 0, nil, hello))
		expectMAC(t, s, nthMAC(n))
	}

	t.Log("one with IP options, one of our own, and another message")
	send(nthMAC(1), pim(neighbor, 0, []byte{148, 4, 0, 0}, hello))
	expectMAC(t, s, nthMAC(1))
	send(nthMAC(2), pim(ownAddress, 0, nil, hello))
	expectMAC(t, s, nthMAC(2))
	send(nthMAC(3), pim(neighbor, 0, nil, joinPrune))
	expectMAC(t, s, [6]byte{})

	t.Log("a burst that outruns the reader, with each Hello twice")
	const burst = 512
	for n := range 2 * burst {
		send(nthMAC(n/2), pim(netip.AddrFrom4([4]byte{10, 1, byte(n / 2 >> 8), byte(n / 2)}), 0, nil, hello))
	}
	for range 2 * burst {
		p := nextPIM(t, s)
		if source := p.Source.As4(); p.MAC != nthMAC(int(binary.BigEndian.Uint16(source[2:]))) {
			t.Fatalf("%v came from %x", p.Source, p.MAC)
		}
	}
}

func TestHellosThatTheStackRefusesAreNeitherDeliveredNorHoarded(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	s, send := onEthernet(t)
	for id := range 3 * maxSeen {
		refused := pim(neighbor, id, nil, hello)
		refused[10] ^= 0x55
		send(nthMAC(1), refused)
		if id%1024 == 1023 {
			send(nthMAC(2), pim(neighbor, id, nil, hello))
			expectMAC(t, s, nthMAC(2))
		}
	}
	if held := len(s.senders.Load().recent) + len(s.senders.Load().older); held == 0 || held > 2*maxSeen {
		t.Errorf("%d frames are remembered", held)
	}
}

func TestHellosWithoutEthernetHaveNoSource(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	if _, err := os.Stat("/dev/net/tun"); err != nil {
		testenv.Missing(t, "needs tun devices: %v", err)
	}
	tun := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: "tun"}, Mode: netlink.TUNTAP_MODE_TUN, Flags: netlink.TUNTAP_NO_PI, Queues: 1}
	s := listening(t, tun)
	_, err := tun.Fds[0].Write(pim(neighbor, 0, nil, hello))
	must(t, err)
	expectMAC(t, s, [6]byte{})
}

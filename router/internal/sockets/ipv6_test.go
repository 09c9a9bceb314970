package sockets

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/mmsg"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
)

var addr = netip.MustParseAddr

// dualStack returns sockets that serve both ends of a link, on which Linux makes no addresses of its own.
func dualStack(t *testing.T) (s *Sockets, near, far int) {
	t.Helper()
	testenv.NeedTool(t, "ip")
	shell(t, `
		echo 1 >/proc/sys/net/ipv6/conf/default/addr_gen_mode
		ip link set lo up
		ip link add near index 10 up type veth peer name far index 11
		ip link set far up
		ip address add fe80::1/64 dev near nodad
		ip address add fe80::2/64 dev far nodad
		ip address add 2001:db8::1/64 dev near nodad
		ip neighbour add 2001:db8::2 lladdr 2:0:0:0:0:1 dev near
		until ip -6 route show table local dev near | grep -q 2001:db8::1; do sleep 0.02; done`)
	s, err := Open(vrf.VRF{}, false)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	must(t, s.SetIPv6(true))
	must(t, s.ListenIPv6(11, true))
	return s, 10, 11
}

func shell(t *testing.T, script string) {
	t.Helper()
	if out, err := exec.CommandContext(t.Context(), "sh", "-ec", script).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
}

// nextOn skips the reports that Linux sends, for the sockets' groups and for its own.
func nextOn(t *testing.T, s *Sockets, index int) mcast.Packet {
	t.Helper()
	for {
		select {
		case <-s.Ready():
			if p, _ := s.Next(); p.Interface == index && p.Destination != addr("ff02::16") {
				return p
			}
		case <-time.After(20 * time.Second):
			t.Fatal("no packet came")
		}
	}
}

func TestAMessageInIPv6ArrivesAsItWasSent(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	s, near, far := dualStack(t)
	for range 2 {
		for _, p := range []mcast.Packet{
			{Source: addr("fe80::1"), Destination: addr("ff02::d"), Protocol: wire.ProtocolPIM, TTL: 1, TOS: 0xc0, Payload: hello},
			{Source: addr("fe80::dead"), Destination: addr("ff02::d"), Protocol: wire.ProtocolPIM, TTL: 7, Payload: hello}, // an address that is gone
			{Source: addr("fe80::1"), Destination: addr("ff05::9"), Protocol: wire.ProtocolICMPv6, TTL: 1, TOS: 0xc0, Payload: []byte{130, 0, 0, 0}},
		} {
			p.Interface = near
			must(t, s.Send(p))
			p.Interface = far
			if got := nextOn(t, s, far); fmt.Sprint(got) != fmt.Sprint(p) {
				t.Errorf("got %+v, want %+v", got, p)
			}
		}
		must(t, s.SetIPv6(false))
		if s.Send(mcast.Packet{Interface: near, Source: addr("fe80::1"), Destination: addr("ff02::d"), Protocol: wire.ProtocolPIM}) == nil {
			t.Error("sent with IPv6 off")
		}
		must(t, s.SetIPv6(true))
		must(t, s.ListenIPv6(far, true))
	}
	select {
	case err := <-s.Failed():
		t.Errorf("closing counts as the failure %v", err)
	default:
	}
}

// mldDatagram has extension headers, of which the first is of a type.
func mldDatagram(source string, first byte, headers string, kind byte) []byte {
	d := datagram6(mcast.Packet{Source: addr(source), Destination: addr("ff05::9"), TTL: 1, Payload: append([]byte(headers), kind, 0, 0, 0)})
	d[nextHeaderOffset] = first
	return d
}

const alerted = "\x3a\x00" + routerAlert6 + pad2

func TestMLDIsHeardForAnyGroupAndFromAnySource(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	s, near, far := dualStack(t)
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM, 0)
	must(t, err)
	t.Cleanup(func() { must(t, unix.Close(fd)) })
	send := func(datagram []byte) {
		to := &unix.SockaddrLinklayer{Protocol: mmsg.Protocol(unix.ETH_P_IPV6), Ifindex: near, Halen: 6, Addr: [8]byte{0x33, 0x33, 0, 0, 0, 9}}
		must(t, unix.Sendto(fd, append(datagram, 0, 0, 0), 0, to)) // with Ethernet's padding
	}
	for _, kind := range []byte{128, 129, 133, 135, 142, 144} {
		send(mldDatagram("fe80::9", 0, alerted, kind))
	}
	send(mldDatagram("fe80::9", 0, "\x11\x00"+routerAlert6+pad2, 130))
	send(mldDatagram("::ffff:10.0.0.1", 0, alerted, 131))
	send(mldDatagram("fe80::9", 0, "\x3a\x00\x05\x09\x00\x00\x00\x00", 131))
	send(mldDatagram("fe80::9", 0, "\x3a\x00"+routerAlert6+"\x80\x00", 131))
	for _, c := range []struct {
		source  string
		first   byte
		headers string
		kind    byte
		alert   bool
	}{
		{"fe80::9", 0, alerted, 130, true},
		{"fe80::9", 0, "\x3a\x00\x00\x00" + routerAlert6, 131, true},
		{"fe80::9", 0, "\x3a\x01\x01\x08" + strings.Repeat("\x00", 8) + routerAlert6, 132, true},
		{"::", 0, "\x3c" + alerted[1:] + "\x3a\x00\x01\x04\x00\x00\x00\x00", 143, true},
		{"fe80::9", wire.ProtocolICMPv6, "", 143, false},
		{"fe80::9", unix.IPPROTO_DSTOPTS, alerted, 143, false},
		{"fe80::9", 0, "\x3a\x00\x05\x02\x00\x01" + pad2, 143, false}, // RSVP's
	} {
		send(mldDatagram(c.source, c.first, c.headers, c.kind))
		if p := nextOn(t, s, far); p.Source != addr(c.source) || p.NoRouterAlert == c.alert || !bytes.Equal(p.Payload, []byte{c.kind, 0, 0, 0}) {
			t.Errorf("%+v arrives as %+v", c, p)
		}
	}
	rows, err := s.Counters()
	if want := (status.Counter{Protocol: "mld", Event: "dropped", Detail: "bad-ip-header", Packets: 3}); err != nil || !slices.Equal(rows, []status.Counter{want}) {
		t.Errorf("the counters are %v, %v", rows, err)
	}
}

func TestARoutedMessageThatExceedsItsLinkIsCutToFitAnyPath(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	s, _, far := dualStack(t)
	shell(t, "ip link set far address 2:0:0:0:0:1")
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM, 0)
	must(t, err)
	t.Cleanup(func() { must(t, unix.Close(fd)) })
	must(t, unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: mmsg.Protocol(unix.ETH_P_IPV6), Ifindex: far}))
	for _, size := range []int{1508, 9008} {
		must(t, s.Send(mcast.Packet{Source: addr("2001:db8::1"), Destination: addr("2001:db8::2"), Protocol: wire.ProtocolPIM, TOS: 0x28, Payload: make([]byte, size)}))
		for buffer, got := make([]byte, 2000), 0; got < size; {
			n, err := unix.Read(fd, buffer)
			must(t, err)
			if !net.IP(buffer[24:40]).Equal(addr("2001:db8::2").AsSlice()) {
				continue
			}
			if got += n - 48; n > 1280 || binary.BigEndian.Uint16(buffer)>>4 != 0x628 {
				t.Fatalf("a message of %d bytes leaves in %d, which begin with %x", size, n, buffer[:8])
			}
		}
	}
}

func TestAChecksumFollowsATranslatedAddress(t *testing.T) {
	inner, outer, rp := addr("2001:db8:1::1"), addr("2001:db8:ffff::ffff"), addr("2001:db8::2")
	m := &wire.RegisterStop{Group: addr("ff05::1"), Source: inner}
	message := wire.Marshal6(m, inner, rp)
	if moveChecksum(message, inner, outer); !bytes.Equal(message, wire.Marshal6(m, outer, rp)) {
		t.Errorf("got %x", message)
	}
}

func FuzzParseMLD(f *testing.F) {
	f.Add(mldDatagram("fe80::9", 0, alerted, 130))
	f.Add(mldDatagram("::", 0, "\x3c"+alerted[1:]+alerted, 143))
	f.Fuzz(func(t *testing.T, b []byte) {
		if p, ok := parseMLD(b); ok && (!p.Source.Is6() || !bytes.Contains(b, p.Payload) || !p.NoRouterAlert && !bytes.Contains(b, []byte(routerAlert6))) {
			t.Errorf("%x reads as %+v", b, p)
		}
	})
}

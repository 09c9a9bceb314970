package traffic

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/net/ipv6"

	"github.com/phloem-router/phloem/internal/testenv"
)

var group6 = netip.MustParseAddr("ff05::1:1")

// The addresses are still tentative when the first sender is made.
func TestIPv6StreamsComeFromGlobalAddressesWithTheirHopLimit(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	w := newWire(t)
	second, onLink := netip.MustParseAddr("2001:db8::2"), netip.MustParseAddr("ff02::1:1")
	all := newReceiver(t, ReceiverConfig{Group: group6, Count: 50})
	specific := newReceiver(t, ReceiverConfig{Group: group6, Source: second, Count: 30})
	local := newReceiver(t, ReceiverConfig{Group: onLink, Count: 5})
	near, err := net.InterfaceByName("near")
	must(t, err)
	plain, err := net.ListenMulticastUDP("udp6", near, net.UDPAddrFromAddrPort(netip.AddrPortFrom(group6, 6000)))
	must(t, err)
	conn := ipv6.NewPacketConn(plain)
	must(t, conn.SetControlMessage(ipv6.FlagHopLimit, true))
	must(t, conn.SetReadDeadline(time.Now().Add(time.Minute)))

	w.atFarEnd(func() { configure(t, "far", "2001:db8::1/64") })
	w.send(SenderConfig{Group: group6, Name: "a", Count: 20})
	w.atFarEnd(func() { configure(t, "far", "2001:db8::2/64") })
	w.send(SenderConfig{Group: group6, Name: "b", Count: 30, Source: second, Size: 4000})
	c := w.send(SenderConfig{Group: onLink, Name: "c", Count: 5})
	w.send(SenderConfig{Group: group6, Count: 1, Port: 6000, TTL: 3})

	for r, want := range map[*Receiver]string{
		all: "a 2001:db8::1 20+0, b 2001:db8::2 30+0", specific: "b 2001:db8::2 30+0", local: fmt.Sprintf("c %s 5+0", c.Source()),
	} {
		if got := heard(t, r); got != want {
			t.Errorf("heard %q, want %q", got, want)
		}
	}
	_, control, _, err := conn.ReadFrom(make([]byte, 2000))
	must(t, err)
	if control.HopLimit != 3 {
		t.Errorf("the hop limit is %d", control.HopLimit)
	}
}

func TestAHostThatCannotSendInIPv6SaysWhy(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	for _, g := range []netip.Addr{group6, netip.MustParseAddr("ff02::1:1")} {
		_, sendErr := NewSender(SenderConfig{Group: g})
		_, joinErr := NewReceiver(ReceiverConfig{Group: g})
		if !errors.Is(sendErr, ErrNoRoute) && !errors.Is(sendErr, errNoSource) || !errors.Is(joinErr, ErrNoRoute) {
			t.Errorf("%s with no route: %v; %v", g, sendErr, joinErr)
		}
	}
	must(t, netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "bare"}, PeerName: "peer"}))
	configure(t, "peer")
	configure(t, "bare", "fe80::1/64")
	const want = "bare has no global IPv6 address to send from"
	if _, err := NewSender(SenderConfig{Group: group6, Interface: "bare"}); !strings.HasPrefix(fmt.Sprint(err), want) {
		t.Errorf("got %v, want %s", err, want)
	}
}

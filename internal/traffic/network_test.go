package traffic

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/net/ipv4"

	"github.com/phloem-router/phloem/internal/testenv"
)

var (
	group      = netip.MustParseAddr("239.1.1.1")
	otherGroup = netip.MustParseAddr("239.1.1.2")
	secondHost = netip.MustParseAddr("10.0.0.2")
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func configure(t *testing.T, name string, addresses ...string) {
	t.Helper()
	link, err := netlink.LinkByName(name)
	must(t, err)
	for _, text := range addresses {
		address, err := netlink.ParseAddr(text)
		must(t, err)
		must(t, netlink.AddrAdd(link, address))
	}
	must(t, netlink.LinkSetUp(link))
}

// A wire joins "near", in the test's namespace, to "far" in another. Senders are
// made at the far end.
type wire struct {
	t         *testing.T
	near, far netns.NsHandle
}

func newWire(t *testing.T) wire {
	t.Helper()
	// Never unlocked: the thread ends with the test, wherever it then is.
	runtime.LockOSThread()
	near, err := netns.Get()
	must(t, err)
	far, err := netns.New()
	must(t, err)
	must(t, netns.Set(near))
	w := wire{t, near, far}
	must(t, netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "near"}, PeerName: "far", PeerNamespace: netlink.NsFd(far)}))
	// The end that comes up second can send at once.
	configure(t, "near", "10.0.0.9/24")
	w.atFarEnd(func() { configure(t, "far", "10.0.0.1/24", "10.0.0.2/24") })
	return w
}

func (w wire) atFarEnd(do func()) {
	must(w.t, netns.Set(w.far))
	do()
	must(w.t, netns.Set(w.near))
}

// send makes a sender at the far end, and runs it from the near one.
func (w wire) send(c SenderConfig) (s *Sender) {
	w.t.Helper()
	c.Interface, c.Rate = "far", MaxRate
	w.atFarEnd(func() { s = newSender(w.t, c) })
	must(w.t, s.Run(w.t.Context()))
	return s
}

func newSender(t *testing.T, c SenderConfig) *Sender {
	t.Helper()
	s, err := NewSender(c)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func newReceiver(t *testing.T, c ReceiverConfig) *Receiver {
	t.Helper()
	c.Interface = "near"
	r, err := NewReceiver(c)
	must(t, err)
	t.Cleanup(func() { _ = r.Close() })
	return r
}

// heard runs a receiver to its count, and lists each stream and its packets.
func heard(t *testing.T, r *Receiver) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	must(t, r.Run(ctx))
	var streams []string
	for _, s := range r.Report().Streams {
		streams = append(streams, fmt.Sprintf("%s %s %d+%d", s.Name, s.Source, s.Received, s.Duplicates))
	}
	return strings.Join(streams, ", ")
}

func TestEachReceiverHearsOnlyWhatItJoined(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	w := newWire(t)
	var announced []string
	all := newReceiver(t, ReceiverConfig{Group: group, Count: 50, OnStream: func(s Stream) { announced = append(announced, s.Name) }})
	specific := newReceiver(t, ReceiverConfig{Group: group, Source: secondHost, Count: 30})
	other := newReceiver(t, ReceiverConfig{Group: otherGroup, Count: 5})
	otherPort := newReceiver(t, ReceiverConfig{Group: group, Port: 6000, Count: 1})

	a := w.send(SenderConfig{Group: group, Name: "a", Count: 20})
	w.send(SenderConfig{Group: group, Name: "b", Count: 30, Source: secondHost})
	w.send(SenderConfig{Group: otherGroup, Name: "big", Count: 5, Size: MaxSize})
	w.send(SenderConfig{Group: group, Name: "small", Count: 1, Port: 6000, Size: HeaderSize + 5})

	for r, want := range map[*Receiver]string{
		all: "a 10.0.0.1 20+0, b 10.0.0.2 30+0", specific: "b 10.0.0.2 30+0", other: "big 10.0.0.1 5+0", otherPort: "small 10.0.0.1 1+0",
	} {
		if got := heard(t, r); got != want {
			t.Errorf("heard %q, want %q", got, want)
		}
	}
	if s := all.Report().Streams[0]; s.ID != a.ID() || s.Source != a.Source() || s.Total != 20 || a.Sent() != 20 || fmt.Sprint(announced) != "[a b]" {
		t.Errorf("sent %d, announced %v, heard %+v", a.Sent(), announced, s)
	}
}

func TestPacketsHaveTheirTTLAndSize(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	w := newWire(t)
	near, err := net.InterfaceByName("near")
	must(t, err)
	plain, err := net.ListenMulticastUDP("udp4", near, net.UDPAddrFromAddrPort(netip.AddrPortFrom(group, DefaultPort)))
	must(t, err)
	conn := ipv4.NewPacketConn(plain)
	must(t, conn.SetControlMessage(ipv4.FlagTTL, true))
	must(t, conn.SetReadDeadline(time.Now().Add(time.Minute)))
	for c, want := range map[SenderConfig][2]int{{}: {64, 128}, {TTL: 3, Size: 1000}: {3, 1000}} {
		c.Group, c.Count = group, 1
		w.send(c)
		n, control, _, err := conn.ReadFrom(make([]byte, 2000))
		must(t, err)
		if got := [2]int{control.TTL, n}; got != want {
			t.Errorf("TTL and size are %v, want %v", got, want)
		}
	}
}

func TestLoopbackIsOffUnlessAsked(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	newWire(t)
	r := newReceiver(t, ReceiverConfig{Group: group, Count: 1})
	must(t, newSender(t, SenderConfig{Group: group, Interface: "near", Name: "off"}).Send())
	must(t, newSender(t, SenderConfig{Group: group, Interface: "near", Name: "on", Loopback: true}).Send())
	if got := heard(t, r); got != "on 10.0.0.9 1+0" {
		t.Errorf("heard %q", got)
	}
}

func TestOverflowAccountsForWhatTheSocketDropped(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	w := newWire(t)
	r := newReceiver(t, ReceiverConfig{Group: group})
	must(t, r.conn.SetReadBuffer(4096))
	const count = 200
	witness := newReceiver(t, ReceiverConfig{Group: group, Count: count})
	w.send(SenderConfig{Group: group, Count: count})
	heard(t, witness)
	done := make(chan error)
	go func() { done <- r.Run(t.Context()) }()
	deadline := time.Now().Add(time.Minute)
	for report := r.Report(); report.Received()+report.Overflow != count; report = r.Report() {
		if time.Sleep(time.Millisecond); time.Now().After(deadline) {
			t.Fatalf("got %+v", report)
		}
	}
	must(t, r.Close())
	must(t, <-done)
	if report := r.Report(); report.Overflow == 0 || report.Received() == 0 {
		t.Errorf("after closing: %+v", report)
	}
}

func TestCancellingKeepsWhatHasArrived(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	w := newWire(t)
	r, witness := newReceiver(t, ReceiverConfig{Group: group}), newReceiver(t, ReceiverConfig{Group: group, Count: 500})
	w.send(SenderConfig{Group: group, Count: 500})
	heard(t, witness)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	must(t, r.Run(ctx))
	if got := r.Report().Received(); got != 500 {
		t.Errorf("received %d", got)
	}
}

func TestCancellingEndsAWaitingSender(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	newWire(t)
	r := newReceiver(t, ReceiverConfig{Group: group, Count: 1})
	s := newSender(t, SenderConfig{Group: group, Interface: "near", Rate: MinRate, Loopback: true})
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- s.Run(ctx) }()
	heard(t, r)
	cancel()
	must(t, <-done)
	if s.Sent() != 1 {
		t.Errorf("sent %d", s.Sent())
	}
}

func TestAHostThatCannotSendSaysWhy(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	_, sendErr := NewSender(SenderConfig{Group: group})
	_, joinErr := NewReceiver(ReceiverConfig{Group: group})
	_, sourceErr := NewReceiver(ReceiverConfig{Group: group, Source: host})
	if !errors.Is(sendErr, ErrNoRoute) || !errors.Is(joinErr, ErrNoRoute) || !errors.Is(sourceErr, ErrNoRoute) {
		t.Errorf("with no route: %v; %v; %v", sendErr, joinErr, sourceErr)
	}
	must(t, netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "bare"}, PeerName: "down"}))
	configure(t, "bare")
	for c, want := range map[SenderConfig]string{
		{Interface: "eth9"}:               `there is no interface "eth9"; this host has lo, `,
		{Interface: "down"}:               "down is down; bring it up with: ip link set dev down up",
		{Interface: "bare"}:               "bare has no IPv4 address to send from",
		{Interface: "bare", Source: host}: "10.0.0.1 is not an address of this host",
	} {
		c.Group = group
		if _, err := NewSender(c); !strings.HasPrefix(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestCheck(t *testing.T) {
	for want, c := range map[string]SenderConfig{
		"<nil>": {Group: group},
		"10.0.0.1 is not a multicast group (224.0.0.0/4 or ff00::/8)":                  {Group: host},
		"the source 239.1.1.1 is not an IPv4 unicast address":                          {Group: group, Source: group},
		`the name "a\nb" is not printable text of at most 64 bytes`:                    {Group: group, Name: "a\nb"},
		"a TTL of 256 is out of range; use 1 to 255":                                   {Group: group, TTL: 256},
		`a size of 49 is out of range; use 50 (the header and the name "h1") to 65507`: {Group: group, Name: "h1", Size: 49},
		"a rate of NaN is out of range; use 0.001 to 10000000 packets a second":        {Group: group, Rate: math.NaN()},
	} {
		if got := fmt.Sprint(c.Check()); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

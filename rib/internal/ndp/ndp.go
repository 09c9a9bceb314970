// Package ndp lets two routers on a link learn each other's link-local addresses from router
// advertisements (RFC 4861), as FRR does for a BGP neighbour that is named by its interface.
//
// The advertisements have no prefix and a lifetime of zero, so no host takes an address or a route from them.
package ndp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/notify"
	"github.com/phloem-router/phloem/internal/sockopt"
)

const (
	// hopLimit proves that a message has crossed no router.
	hopLimit = 255
	// The lengths of the messages without options (sections 4.1 and 4.2).
	solicitationLength, advertisementLength = 8, 16
	optionSourceAddress                     = 1

	// The first few messages of each kind go a gap apart, and then only advertisements, at the interval.
	initialMessages = 3
	gap             = time.Second
	interval        = 10 * time.Second
	// answerGap is the least time between two answers to solicitations.
	answerGap = 20 * time.Millisecond
)

var allNodes, allRouters = netip.IPv6LinkLocalAllNodes(), netip.IPv6LinkLocalAllRouters()

// An Advertiser sends and hears the advertisements of one link. Its methods do not block, but for Stop.
type Advertiser struct {
	conn  *ipv6.PacketConn
	index int
	local netip.Addr

	advertise, solicit chan struct{}
	cancel             context.CancelFunc
	running            sync.WaitGroup
}

// Start advertises a local address on a link. It calls heard, from another goroutine, for each advertisement there.
func Start(index int, local netip.Addr, heard func(from netip.Addr)) (*Advertiser, error) {
	config := net.ListenConfig{Control: func(_, _ string, c syscall.RawConn) error {
		return sockopt.Control(c, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, index) })
	}}
	conn, err := config.ListenPacket(context.Background(), "ip6:58", "::")
	if err != nil {
		return nil, err
	}
	a := &Advertiser{
		conn: ipv6.NewPacketConn(conn), index: index, local: local,
		advertise: make(chan struct{}, 1), solicit: make(chan struct{}, 1),
	}
	var filter ipv6.ICMPFilter
	filter.SetAll(true)
	filter.Accept(ipv6.ICMPTypeRouterAdvertisement)
	filter.Accept(ipv6.ICMPTypeRouterSolicitation)
	if err := errors.Join(a.conn.SetICMPFilter(&filter), a.conn.SetControlMessage(ipv6.FlagHopLimit|ipv6.FlagInterface, true), a.conn.SetMulticastLoopback(false),
		a.conn.JoinGroup(&net.Interface{Index: index}, &net.IPAddr{IP: allRouters.AsSlice()})); err != nil {
		return nil, errors.Join(fmt.Errorf("listen for router advertisements: %w", err), conn.Close())
	}
	ctx, cancel := context.WithCancel(context.Background())
	a.cancel = cancel
	a.running.Go(func() { a.listen(heard) })
	a.running.Go(func() { repeat(ctx, a.advertise, time.Tick(interval), func() { a.sendAdvertisement(allNodes) }) })
	a.running.Go(func() { repeat(ctx, a.solicit, nil, a.sendSolicitation) })
	return a, nil
}

// Stop waits until heard has been called for the last time.
func (a *Advertiser) Stop() {
	a.cancel()
	_ = a.conn.Close() // Nothing is waiting to be written.
	a.running.Wait()
}

// Advertise sends an advertisement as soon as one may go.
func (a *Advertiser) Advertise() { notify.Send(a.advertise) }

// Solicit does the same with a solicitation.
func (a *Advertiser) Solicit() { notify.Send(a.solicit) }

// repeat sends the initial messages, and then one for each request or tick. A single request is served
// at once, since a router that has just appeared has missed all before.
func repeat(ctx context.Context, requests <-chan struct{}, ticks <-chan time.Time, send func()) {
	var lastRequested time.Time
	for sent := 1; ; sent++ {
		send()
		var initial <-chan time.Time
		if sent < initialMessages {
			initial = time.After(gap)
		}
		select {
		case <-ctx.Done():
			return
		case <-initial:
		case <-ticks:
		case <-requests:
			select {
			case <-ctx.Done():
				return
			case <-time.After(time.Until(lastRequested.Add(gap))):
				lastRequested = time.Now()
			}
		}
	}
}

func (a *Advertiser) listen(heard func(netip.Addr)) {
	var answered time.Time
	for buffer := make([]byte, 1<<16); ; {
		n, control, source, err := a.conn.ReadFrom(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		sender, _ := source.(*net.IPAddr)
		if err != nil || sender == nil || control == nil || control.IfIndex != a.index {
			continue
		}
		from, _ := netip.AddrFromSlice(sender.IP)
		switch kind := validate(buffer[:n], from, control.HopLimit); {
		case kind == ipv6.ICMPTypeRouterAdvertisement:
			heard(from)
		case kind == ipv6.ICMPTypeRouterSolicitation && time.Since(answered) >= answerGap:
			answered = time.Now()
			a.sendAdvertisement(from)
		}
	}
}

// validate makes the checks of section 6.1 that Linux has not, and returns the message's type or zero.
// Only a link-local address can be a peer's, so a solicitation from any other needs no answer.
func validate(m []byte, from netip.Addr, hops int) ipv6.ICMPType {
	if len(m) < solicitationLength || m[1] != 0 || hops != hopLimit || !from.IsLinkLocalUnicast() {
		return 0
	}
	kind, length := ipv6.ICMPType(m[0]), solicitationLength
	if kind == ipv6.ICMPTypeRouterAdvertisement {
		length = advertisementLength
	}
	for length+1 < len(m) && m[length+1] > 0 {
		length += 8 * int(m[length+1])
	}
	if length != len(m) {
		return 0
	}
	return kind
}

func (a *Advertiser) sendAdvertisement(to netip.Addr) {
	a.send(ipv6.ICMPTypeRouterAdvertisement, advertisementLength, to)
}

func (a *Advertiser) sendSolicitation() {
	a.send(ipv6.ICMPTypeRouterSolicitation, solicitationLength, allRouters)
}

// send leaves every field zero, which stands for "unspecified".
func (a *Advertiser) send(kind ipv6.ICMPType, length int, to netip.Addr) {
	m := make([]byte, length)
	m[0] = byte(kind)
	if mac, ok := a.mac(); ok {
		m = append(append(m, optionSourceAddress, 1), mac[:]...)
	}
	_ = a.conn.SetWriteDeadline(time.Now().Add(gap))
	control := &ipv6.ControlMessage{HopLimit: hopLimit, Src: a.local.AsSlice(), IfIndex: a.index}
	_, _ = a.conn.WriteTo(m, control, &net.IPAddr{IP: to.AsSlice()}) // It fails when the link goes, and is repeated otherwise.
}

// mac is asked for each time, since it can change under a link that stays up.
func (a *Advertiser) mac() (mac [6]byte, ok bool) {
	link, err := netlink.LinkByIndex(a.index)
	if err != nil || link.Attrs().EncapType != "ether" || len(link.Attrs().HardwareAddr) != len(mac) {
		return mac, false
	}
	return [6]byte(link.Attrs().HardwareAddr), true
}

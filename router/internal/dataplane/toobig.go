package dataplane

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/sockopt"
	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/mcast/fib"
)

// The Packet Too Big message (RFC 4443, section 3.2).
const (
	typePacketTooBig = 2
	// maxQuoted makes the message fill the least MTU.
	maxQuoted = 1280 - ipheader.Len6 - 8

	// In each interval, a flow is told once of each MTU, and so many messages go in all.
	tooBigInterval    = 100 * time.Millisecond
	tooBigPerInterval = 16
)

// A tooBigSender tells the sources of IPv6 packets that do not fit a link. The system
// routes the message, gives it a source of its destination's scope, and sums it.
type tooBigSender struct {
	mu  sync.Mutex
	vrf vrf.VRF
	// isOpen says whether there is a socket.
	isOpen bool
	socket int
	// told holds the messages of the interval that lasts until end.
	told []refusal
	end  time.Duration
}

type refusal struct {
	source, group netip.Addr
	mtu           int
}

func (t *tooBigSender) setOpen(open bool) (err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if open && !t.isOpen {
		t.socket, err = openICMPv6(t.vrf)
	} else if !open && t.isOpen {
		err = unix.Close(t.socket)
	}
	t.isOpen = open && err == nil
	return err
}

// openICMPv6 returns a socket that receives nothing.
func openICMPv6(v vrf.VRF) (int, error) {
	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.IPPROTO_ICMPV6)
	if err != nil {
		return 0, fmt.Errorf("opening an ICMPv6 socket, which needs a kernel with IPv6 and CAP_NET_RAW: %w", err)
	}
	if err := errors.Join(v.Bind(fd), sockopt.Filter(fd, []bpf.Instruction{bpf.RetConstant{Val: 0}})); err != nil {
		return 0, fmt.Errorf("setting up the ICMPv6 socket: %w", errors.Join(err, unix.Close(fd)))
	}
	return fd, nil
}

// tell takes a whole packet of either family.
func (t *tooBigSender) tell(now time.Duration, packet []byte, mtu int) {
	source, group := fib.Addresses(packet)
	if !source.Is6() || source.Is4In6() || !source.IsGlobalUnicast() || isICMPv6Error(packet) {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if now >= t.end {
		t.told, t.end = t.told[:0], now+tooBigInterval
	}
	r := refusal{source, group, mtu}
	if !t.isOpen || len(t.told) == tooBigPerInterval || slices.Contains(t.told, r) {
		return
	}
	t.told = append(t.told, r)
	egress, err := t.vrf.Egress(source)
	if err != nil {
		return
	}
	message := binary.BigEndian.AppendUint32([]byte{typePacketTooBig, 0, 0, 0}, uint32(mtu))
	message = append(message, packet[:min(len(packet), maxQuoted)]...)
	_ = unix.Sendmsg(t.socket, message, unix.PktInfo6(&unix.Inet6Pktinfo{Ifindex: uint32(egress)}), &unix.SockaddrInet6{Addr: source.As16()}, 0) // the copy is counted either way
}

// isICMPv6Error reports whether a packet is one to which no error may answer (section 2.4).
func isICMPv6Error(packet []byte) bool {
	const firstInformational, redirect = 128, 137
	p := ipheader.PayloadOf(packet)
	return p.Protocol == unix.IPPROTO_ICMPV6 && p.Offset == 0 && p.Start < len(packet) && (packet[p.Start] < firstInformational || packet[p.Start] == redirect)
}

package dataplane

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/mmsg"
	"github.com/phloem-router/phloem/internal/recent"
	"github.com/phloem-router/phloem/internal/sockopt"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/datagram"
)

const (
	sampleInterval = 200 * time.Millisecond
	// A tap's buffer holds about a hundred packets. The kernel discards the rest cheaply.
	tapBuffer  = 64 << 10
	maxSamples = 256
	// sampleLen has room for the extension header of MLD.
	sampleLen = ethernetLen + ipheader.Len6 + 8
)

// taps samples the multicast that reaches links before tcx and tc do. What the forwarder
// has not seen of that, somebody has dropped.
type taps struct {
	mu   sync.Mutex
	seen recent.Log[flow, time.Time]
}

type flow struct {
	source, group netip.Addr
	index         int
}

// A tap is for one family on one link.
type tap struct {
	index int
	ipv6  bool
}

// run keeps taps on each of the wanted links.
func (t *taps) run(ctx context.Context, ipv6 *atomic.Bool, wanted func() map[int]bool) {
	sockets := map[tap]int{}
	var closing sync.WaitGroup // each takes milliseconds
	defer closing.Wait()
	for last := time.Now(); ctx.Err() == nil; {
		due := map[tap]bool{}
		select {
		case <-ctx.Done():
		case <-time.After(sampleInterval):
			for index := range wanted() {
				due[tap{index, false}], due[tap{index, ipv6.Load()}] = true, true
			}
		}
		now := time.Now()
		for at, fd := range sockets {
			if t.read(fd, at.ipv6, last); !due[at] {
				delete(sockets, at)
				closing.Go(func() { _ = unix.Close(fd) })
			}
		}
		for at := range due {
			if _, open := sockets[at]; !open {
				if fd, err := openTap(at); err == nil { // or else it is tried again
					sockets[at] = fd
				}
			}
		}
		last = now
	}
}

func openTap(at tap) (int, error) {
	fd, err := openPacketSocket()
	if err != nil {
		return 0, err
	}
	err = errors.Join(
		sockopt.Filter(fd, ifMulticast(at.ipv6,
			bpf.LoadExtension{Num: bpf.ExtProto},
			bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: uint32(frameType(at.ipv6)), SkipTrue: 3},
			bpf.LoadExtension{Num: bpf.ExtVLANTag},
			bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: 0xfff, SkipTrue: 1},
			bpf.RetConstant{Val: sampleLen},
			bpf.RetConstant{Val: 0},
		)),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, tapBuffer),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: mmsg.Protocol(unix.ETH_P_ALL), Ifindex: at.index}),
	)
	if err != nil {
		return 0, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

// read dates the samples as early as they can have come, so that none seems later than what the forwarder took.
func (t *taps) read(fd int, ipv6 bool, since time.Time) {
	var frame [sampleLen]byte
	for range maxSamples {
		n, from, err := unix.Recvfrom(fd, frame[:], 0)
		link, ok := from.(*unix.SockaddrLinklayer)
		if err != nil || !ok {
			return
		}
		packet := frame[:n]
		if link.Hatype == unix.ARPHRD_ETHER || link.Hatype == unix.ARPHRD_LOOPBACK {
			packet = packet[min(n, ethernetLen):]
		}
		if datagram.Admit(packet, ipv6) && !mayBeMembership(packet) {
			source, group := fib.Addresses(packet)
			t.mu.Lock()
			*t.seen.At(flow{source, group, link.Ifindex}) = since
			t.mu.Unlock()
		}
	}
}

func mayBeMembership(packet []byte) bool {
	protocol := ipheader.PayloadOf(packet).Protocol
	return protocol == unix.IPPROTO_IGMP || protocol == unix.IPPROTO_ICMPV6
}

func (t *taps) of(group netip.Addr) (samples []Drop) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for f, at := range t.seen.All() {
		if f.group == group {
			samples = append(samples, Drop{status.Drop{Protocol: "data", From: f.source, Age: status.SecondsOf(time.Since(at))}, f.index})
		}
	}
	return samples
}

package dataplane

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/mmsg"
	"github.com/phloem-router/phloem/internal/recent"
	"github.com/phloem-router/phloem/internal/sockopt"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/router/internal/dataplane/datagram"
)

const (
	sampleInterval = 200 * time.Millisecond
	// A tap's buffer holds about a hundred packets. The kernel discards the rest cheaply.
	tapBuffer  = 64 << 10
	maxSamples = 256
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

// run keeps a tap on each of the wanted links.
func (t *taps) run(ctx context.Context, wanted func() map[int]bool) {
	sockets := map[int]int{}
	var closing sync.WaitGroup // each takes milliseconds
	defer closing.Wait()
	for last := time.Now(); ctx.Err() == nil; {
		var links map[int]bool
		select {
		case <-ctx.Done():
		case <-time.After(sampleInterval):
			links = wanted()
		}
		now := time.Now()
		for index, fd := range sockets {
			if t.read(fd, last); !links[index] {
				delete(sockets, index)
				closing.Go(func() { _ = unix.Close(fd) })
			}
		}
		for index := range links {
			if _, open := sockets[index]; !open {
				if fd, err := openTap(index); err == nil { // or else it is tried again
					sockets[index] = fd
				}
			}
		}
		last = now
	}
}

func openTap(index int) (int, error) {
	fd, err := openPacketSocket()
	if err != nil {
		return 0, err
	}
	const protocolOffset = 9
	err = errors.Join(
		sockopt.Filter(fd, ifMulticast(
			bpf.LoadExtension{Num: bpf.ExtProto},
			bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: unix.ETH_P_IP, SkipTrue: 5},
			bpf.LoadExtension{Num: bpf.ExtVLANTag},
			bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: 0xfff, SkipTrue: 3},
			bpf.LoadIndirect{Off: protocolOffset, Size: 1},
			bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.IPPROTO_IGMP, SkipTrue: 1},
			bpf.RetConstant{Val: ethernetLen + ipv4.HeaderLen},
			bpf.RetConstant{Val: 0},
		)),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, tapBuffer),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: mmsg.Protocol(unix.ETH_P_ALL), Ifindex: index}),
	)
	if err != nil {
		return 0, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

// read dates the samples as early as they can have come, so that none seems later than what the forwarder took.
func (t *taps) read(fd int, since time.Time) {
	var frame [ethernetLen + ipv4.HeaderLen]byte
	for range maxSamples {
		n, from, err := unix.Recvfrom(fd, frame[:], 0)
		link, ok := from.(*unix.SockaddrLinklayer)
		if err != nil || !ok {
			return
		}
		packet := frame[:n]
		if link.Hatype == unix.ARPHRD_ETHER {
			packet = packet[min(n, ethernetLen):]
		}
		if len(packet) >= ipv4.HeaderLen {
			source, group := datagram.Addresses(packet)
			t.mu.Lock()
			*t.seen.At(flow{source, group, link.Ifindex}) = since
			t.mu.Unlock()
		}
	}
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

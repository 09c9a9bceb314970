package bfd

import (
	"context"
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/mmsg"
)

// The words of classic BPF.
const (
	ancillary            = 0xfffff000 // SKF_AD_OFF
	protocol, packetType = ancillary, ancillary + 4
	word, octet          = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, unix.BPF_LD | unix.BPF_B | unix.BPF_ABS
	equal, atLeast       = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, unix.BPF_JMP | unix.BPF_JGE | unix.BPF_K
	mask, verdict        = unix.BPF_ALU | unix.BPF_AND | unix.BPF_K, unix.BPF_RET | unix.BPF_K
)

// tap passes on the IP packets that a filter accepts, on one interface or with zero on all, until
// the function returns false or the context ends. Every packet there costs a copy meanwhile.
func tap(ctx context.Context, index int, filter []unix.SockFilter, use func(index int, packet []byte) (more bool)) error {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	if err := errors.Join(attach(fd, filter), unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: mmsg.Protocol(unix.ETH_P_ALL), Ifindex: index})); err != nil {
		return errors.Join(err, unix.Close(fd))
	}
	file := os.NewFile(uintptr(fd), "tap")
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = file.Close() }) // which takes a while
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	buffer := make([]byte, 256)
	return raw.Read(func(fd uintptr) (done bool) {
		for ctx.Err() == nil {
			size, from, err := unix.Recvfrom(int(fd), buffer, 0)
			link, ok := from.(*unix.SockaddrLinklayer)
			if err != nil || !ok {
				return false
			}
			if !use(link.Ifindex, buffer[:size]) {
				break
			}
		}
		return true
	})
}

// AwaitData returns when a packet for a routable group has come in by an interface, whatever
// the data plane makes of it. That tells a router whose neighbours are dead from one that is cut off.
func AwaitData(ctx context.Context, index int) error {
	return tap(ctx, index, []unix.SockFilter{
		{Code: word, K: packetType},
		{Code: equal, K: unix.PACKET_OUTGOING, Jt: 12},
		{Code: word, K: protocol},
		{Code: equal, K: unix.ETH_P_IP, Jf: 3},
		{Code: word, K: 16}, // IPv4's destination
		{Code: atLeast, K: 0xf0000000, Jt: 8},
		{Code: atLeast, K: 0xe0000100, Jt: 6, Jf: 7},
		{Code: equal, K: unix.ETH_P_IPV6, Jf: 6},
		{Code: octet, K: 24}, // IPv6's
		{Code: equal, K: 0xff, Jf: 4},
		{Code: octet, K: 25},
		{Code: mask, K: 0x0f},
		{Code: atLeast, K: 3, Jf: 1}, // its scope
		{Code: verdict, K: 1},
		{Code: verdict},
	}, func(int, []byte) bool { return false })
}

// An attempt is a packet from this host that says Down.
type attempt struct {
	Key
	discriminator uint32
}

// watchAttempts tells of them until the context ends.
func watchAttempts(ctx context.Context, seen func(attempt)) error {
	return tap(ctx, 0, []unix.SockFilter{
		{Code: word, K: packetType},
		{Code: equal, K: unix.PACKET_OUTGOING, Jf: 15},
		{Code: word, K: protocol},
		{Code: equal, K: unix.ETH_P_IP, Jf: 3},
		{Code: unix.BPF_LDX | unix.BPF_B | unix.BPF_MSH},
		{Code: octet, K: 9},
		{Code: unix.BPF_JMP | unix.BPF_JA, K: 3},
		{Code: equal, K: unix.ETH_P_IPV6, Jf: 9},
		{Code: unix.BPF_LDX | unix.BPF_IMM, K: 40},
		{Code: octet, K: 6},
		{Code: equal, K: unix.IPPROTO_UDP, Jf: 6},
		{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_IND, K: 2},
		{Code: equal, K: port, Jf: 4},
		{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_IND, K: udpSize + 1},
		{Code: mask, K: 0xc0},
		{Code: equal, K: uint32(down) << 6, Jf: 1},
		{Code: verdict, K: 256},
		{Code: verdict},
	}, func(index int, b []byte) bool {
		if start := ipheader.Len(b) + udpSize; start < len(b) && *ipheader.TTL(b) == hopLimit {
			if p, drop := parse(b[start:]); drop == "" || drop == "authentication" {
				seen(attempt{Key{index, ipheader.Source(b), ipheader.Destination(b)}, p.mine})
			}
		}
		return true
	})
}

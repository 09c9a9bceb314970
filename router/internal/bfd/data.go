package bfd

import (
	"context"
	"encoding/binary"
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// AwaitData returns when a packet for a routable group has come in by an interface, whatever
// the data plane makes of it. That tells a router whose neighbours are dead from one that is cut off.
func AwaitData(ctx context.Context, index int) error {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	const (
		ancillary            = 0xfffff000 // SKF_AD_OFF
		protocol, packetType = ancillary, ancillary + 4
		word, octet          = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, unix.BPF_LD | unix.BPF_B | unix.BPF_ABS
		equal, atLeast       = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, unix.BPF_JMP | unix.BPF_JGE | unix.BPF_K
	)
	filter := []unix.SockFilter{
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
		{Code: unix.BPF_ALU | unix.BPF_AND | unix.BPF_K, K: 0x0f},
		{Code: atLeast, K: 3, Jf: 1}, // its scope
		{Code: unix.BPF_RET | unix.BPF_K, K: 1},
		{Code: unix.BPF_RET | unix.BPF_K},
	}
	all := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	if err := errors.Join(attach(fd, filter), unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: index})); err != nil {
		return errors.Join(err, unix.Close(fd))
	}
	file := os.NewFile(uintptr(fd), "data")
	closeFile := func() { _ = file.Close() } // which takes a while
	stop := context.AfterFunc(ctx, closeFile)
	if _, err = file.Read(make([]byte, 1)); stop() {
		go closeFile()
	}
	return err
}

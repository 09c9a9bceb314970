package kernel

import (
	"errors"
	"fmt"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// markFactor is MARK_FACTOR in bpf/packet.h.
const markFactor = 0x9e3779b1

// markSalt is the same for every process in a network namespace, and differs between
// namespaces, whose interfaces may have the same indexes.
func markSalt() (uint64, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, fmt.Errorf("opening a socket: %w", err)
	}
	cookie, err := unix.GetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_NETNS_COOKIE)
	if err = errors.Join(err, unix.Close(fd)); err != nil {
		return 0, fmt.Errorf("reading the network namespace's cookie, which needs Linux 5.14: %w", err)
	}
	return cookie * markFactor, nil
}

// OnlyUnseen ends a socket's filter. It accepts a packet that lacks the program's mark, given
// the offset of its IP header in register X, and where in that its addresses start and end.
func (f *Forwarder) OnlyUnseen(start, end, accept uint32) []bpf.Instruction {
	f.mu.Lock()
	defer f.mu.Unlock()
	const header, sum = 0, 1 // places in the scratch memory
	add := bpf.ALUOpX{Op: bpf.ALUOpAdd}
	filter := []bpf.Instruction{bpf.StoreScratch{Src: bpf.RegX, N: header}, bpf.LoadConstant{Dst: bpf.RegA}}
	for at := start; at < end; at += wordLen {
		filter = append(filter,
			bpf.StoreScratch{Src: bpf.RegA, N: sum},
			bpf.LoadScratch{Dst: bpf.RegX, N: header},
			bpf.LoadIndirect{Off: at, Size: wordLen},
			bpf.LoadScratch{Dst: bpf.RegX, N: sum},
			add,
			bpf.ALUOpConstant{Op: bpf.ALUOpMul, Val: markFactor},
		)
	}
	return append(filter,
		bpf.TAX{},
		bpf.LoadExtension{Num: bpf.ExtInterfaceIndex},
		add,
		bpf.ALUOpConstant{Op: bpf.ALUOpAdd, Val: uint32(f.flowCache.MarkSalt)},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: 0, SkipTrue: 1},
		bpf.LoadConstant{Dst: bpf.RegA, Val: 1}, // since a packet with no hash has zero
		bpf.TAX{},
		bpf.LoadExtension{Num: bpf.ExtRXHash},
		bpf.JumpIfX{Cond: bpf.JumpEqual, SkipTrue: 1},
		bpf.RetConstant{Val: accept},
		bpf.RetConstant{Val: 0},
	)
}

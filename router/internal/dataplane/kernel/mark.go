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

// These are of mark_of_clone in bpf/packet.h.
const cloneBit, originatedClone, deliveredClone = 1 << 31, 1, 2

// OnlyUnseen ends a socket's filter. It accepts a packet that lacks every mark of the programs', given
// the offset of its IP header in register X, and where in that its addresses start and end.
func (f *Forwarder) OnlyUnseen(start, end, accept uint32) []bpf.Instruction {
	return f.sortByMark(start, end, accept, 0)
}

// OnlyOriginated is the like for the egress program's clones of what programs on the router send.
func (f *Forwarder) OnlyOriginated(start, end, accept uint32) []bpf.Instruction {
	return f.sortByMark(start, end, 0, accept)
}

func (f *Forwarder) sortByMark(start, end, unseen, originated uint32) []bpf.Instruction {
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
		bpf.StoreScratch{Src: bpf.RegA, N: sum},
		bpf.LoadExtension{Num: bpf.ExtRXHash},
		bpf.TAX{},
		bpf.LoadScratch{Dst: bpf.RegA, N: sum},
		bpf.JumpIfX{Cond: bpf.JumpEqual, SkipTrue: 6},
		bpf.ALUOpConstant{Op: bpf.ALUOpOr, Val: cloneBit},
		bpf.ALUOpX{Op: bpf.ALUOpXor},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: deliveredClone, SkipTrue: 3},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: originatedClone, SkipTrue: 1},
		bpf.RetConstant{Val: unseen},
		bpf.RetConstant{Val: originated},
		bpf.RetConstant{Val: 0},
	)
}

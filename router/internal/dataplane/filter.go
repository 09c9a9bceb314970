package dataplane

import (
	"slices"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/ipheader"
)

func frameType(ipv6 bool) uint16 {
	if ipv6 {
		return unix.ETH_P_IPV6
	}
	return unix.ETH_P_IP
}

// addressesIn returns where in an IP header the source starts and the destination ends.
func addressesIn(ipv6 bool) (start, end uint32) {
	if ipv6 {
		return ipheader.Len6 - 2*16, ipheader.Len6
	}
	return ipheader.Len4 - 2*4, ipheader.Len4
}

// These end a filter unless the destination is a group that may leave its link, or may be that of PIM's Hellos.
var (
	ifGroup4 = []bpf.Instruction{
		bpf.LoadIndirect{Off: 16, Size: 4},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: 0xe000000d, SkipTrue: 3},
		bpf.JumpIf{Cond: bpf.JumpLessThan, Val: 0xe0000100, SkipTrue: 1},
		bpf.JumpIf{Cond: bpf.JumpLessOrEqual, Val: 0xefffffff, SkipTrue: 1},
		bpf.RetConstant{Val: 0},
	}
	ifGroup6 = []bpf.Instruction{
		bpf.LoadIndirect{Off: 24, Size: 2},
		bpf.JumpIf{Cond: bpf.JumpLessThan, Val: 0xff00, SkipTrue: 4},
		bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: 0xf},
		bpf.JumpIf{Cond: bpf.JumpGreaterOrEqual, Val: groupaddr.NarrowestScope, SkipTrue: 3},
		bpf.LoadIndirect{Off: 36, Size: 4},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: 0xd, SkipTrue: 1},
		bpf.RetConstant{Val: 0},
	}
)

// ifMulticast makes a socket's filter, which goes on only with frames that are meant for this
// host and carry such a group. The kernel has by then marked frames of unknown VLANs as
// meant for other hosts. Register X has the IP header's offset.
//
// Offsets count from the frame's start, because older kernels cannot follow
// those from the network header into the pages of a large frame.
func ifMulticast(ipv6 bool, then ...bpf.Instruction) []bpf.Instruction {
	ifGroup := ifGroup4
	if ipv6 {
		ifGroup = ifGroup6
	}
	return slices.Concat([]bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtType},
		bpf.JumpIf{Cond: bpf.JumpGreaterThan, Val: unix.PACKET_MULTICAST, SkipTrue: uint8(len(findHeader) + len(ifGroup) - 1)},
	}, findHeader, ifGroup, then)
}

// findHeader puts the IP header's offset in register X.
var findHeader = []bpf.Instruction{
	bpf.LoadConstant{Dst: bpf.RegX, Val: ethernetLen},
	bpf.LoadExtension{Num: bpf.ExtLinkLayerType},
	bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.ARPHRD_ETHER, SkipTrue: 2},
	bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.ARPHRD_LOOPBACK, SkipTrue: 1},
	bpf.LoadConstant{Dst: bpf.RegX, Val: 0},
}

package main

import (
	"errors"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/labs/internal/topology"
	"github.com/phloem-router/phloem/mcast/wire"
)

// registers is RFC 3918's encapsulation and decapsulation, one after the other.
func registers(s *session) {
	const registerLen = ipLen + 8
	build := func(software topology.Software) *load {
		n := s.network(software)
		n.mode, n.neverSwitch = "sparse", true
		to, from := n.line(2)
		n.start()
		if software == topology.Pimd {
			n.rp.ports[0].far.ignoreJoins()
		}
		l := newLoad(from, to)
		l.burst = 64 // fits pimd's socket
		l.expectOverhead(n.rp.ports[0], registerLen)
		return l
	}
	peer := build(topology.Pimd)
	s.compareSizes("Encapsulation and decapsulation rate", atLeast(ofRatio, 3), phloem, build(topology.Phloem), "pimd", peer)
}

// ignoreJoins drops them as they arrive, as a border of the UMP draft does. No setting
// keeps a pimd RP from joining the source, which would end the Registers.
func (p *port) ignoreJoins() {
	const joinPrune = 0x23 // PIM version 2, type 3
	program := p.node.s.program(ebpf.SchedCLS,
		asm.Mov.Reg(asm.R6, asm.R1),
		asm.LoadAbs(ethernetLen+9, asm.Byte), asm.JNE.Imm(asm.R0, wire.ProtocolPIM, "pass"),
		asm.LoadAbs(ethernetLen+ipLen, asm.Byte), asm.JNE.Imm(asm.R0, joinPrune, "pass"),
		asm.Mov.Imm(asm.R0, int32(netlink.TC_ACT_SHOT)), asm.Return(),
		asm.Mov.Imm(asm.R0, int32(netlink.TC_ACT_OK)).WithSymbol("pass"),
	)
	index, h := p.link().Attrs().Index, p.node.netlink()
	p.node.s.must(errors.Join(
		h.QdiscAdd(&netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT}}),
		h.FilterAdd(&netlink.BpfFilter{
			FilterAttrs: netlink.FilterAttrs{LinkIndex: index, Parent: netlink.HANDLE_MIN_INGRESS, Protocol: unix.ETH_P_IP, Priority: 1},
			Fd:          program.FD(), DirectAction: true,
		}),
	))
}

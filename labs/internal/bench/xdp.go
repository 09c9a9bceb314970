package main

import (
	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"

	"github.com/phloem-router/phloem/labs/internal/topology"
)

// besideXDP asks whether a data plane on XDP could be faster. The program here only
// broadcasts to a device map: it has no table, and leaves TTL and MAC addresses alone.
// A router could not do less.
func besideXDP(s *session) {
	for _, mode := range []link.XDPAttachFlags{link.XDPGenericMode, link.XDPDriverMode} {
		name := map[link.XDPAttachFlags]string{link.XDPGenericMode: "generic XDP", link.XDPDriverMode: "native XDP"}[mode]
		broadcast := contender{name, func(outputs int) *load {
			n := s.network("")
			centre := n.add("x", "")
			hosts := n.star(centre, outputs)
			n.start()
			centre.ports[0].attach(s.broadcaster(centre), mode)
			// A veth takes frames from native XDP only if its peer has a program too.
			for _, h := range hosts[1:] {
				if mode == link.XDPDriverMode {
					h.ports[0].attach(s.program(ebpf.XDP, asm.Mov.Imm(asm.R0, xdpPass)), mode)
				}
			}
			return newLoad(hosts[0], hosts[1:]...)
		}}
		s.compareRates(broadcast, s.routed(phloem, topology.Phloem, "ebpf"), nil, sized(s, []int{8, 32}, []int{2})...)
	}
}

const (
	xdpPass       = 2
	flagBroadcast = 1 << 3
)

// broadcaster copies every frame to all of a node's ports but the first.
func (s *session) broadcaster(n *node) *ebpf.Program {
	devices, err := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.DevMap, KeySize: 4, ValueSize: 4, MaxEntries: uint32(len(n.ports) - 1)})
	s.must(err)
	s.later(func() { _ = devices.Close() })
	for i, p := range n.ports[1:] {
		index := uint32(p.link().Attrs().Index)
		n.do(func() error { return devices.Put(uint32(i), index) })
	}
	return s.program(ebpf.XDP, asm.LoadMapPtr(asm.R1, devices.FD()), asm.Mov.Imm(asm.R2, 0), asm.Mov.Imm(asm.R3, flagBroadcast), asm.FnRedirectMap.Call())
}

func (s *session) program(kind ebpf.ProgramType, body ...asm.Instruction) *ebpf.Program {
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: kind, Instructions: append(body, asm.Return())})
	s.must(err)
	s.later(func() { _ = program.Close() })
	return program
}

func (p *port) attach(program *ebpf.Program, mode link.XDPAttachFlags) {
	index := p.link().Attrs().Index
	var attached link.Link
	p.node.do(func() (err error) {
		attached, err = link.AttachXDP(link.XDPOptions{Program: program, Interface: index, Flags: mode})
		return err
	})
	p.node.s.later(func() { _ = attached.Close() })
}

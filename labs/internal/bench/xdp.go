package main

import (
	"bytes"
	"encoding/binary"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
)

const (
	xdpPass       = 2
	flagBroadcast = 1 << 3
)

// besideXDP asks whether a data plane on XDP could be faster. The program here does the least that a router must: one
// lookup, the TTL, and each output's MAC. It has no lease, loop breaker, counters or local delivery.
func besideXDP(s *session) {
	for _, mode := range []link.XDPAttachFlags{link.XDPGenericMode, link.XDPDriverMode} {
		name := map[link.XDPAttachFlags]string{link.XDPGenericMode: "generic XDP", link.XDPDriverMode: "native XDP"}[mode]
		build := func(outputs int) *load {
			n := s.network("")
			centre := n.add("x", "")
			hosts := n.star(centre, outputs)
			n.start()
			centre.ports[0].attach(s.xdpRouter(centre), mode)
			// A veth takes frames from native XDP only if its peer has a program too.
			for _, h := range hosts[1:] {
				if mode == link.XDPDriverMode {
					h.ports[0].attach(s.program(ebpf.XDP, asm.Mov.Imm(asm.R0, xdpPass)), mode)
				}
			}
			return newLoad(hosts[0], hosts[1:]...)
		}
		s.compareRates(forwardingRate, contender{name, build}, s.onEBPF(), nil, sized(s, []int{1, 8}, []int{2})...)
		s.scope(func() {
			s.report(table{{name, [][]float64{{build(8).wrongSources()}}}}, 0, "Copies of one packet to 8 outputs that have another link's source MAC", "copies", nil)
		})
	}
}

// wrongSources sends a packet, and counts the receivers that do not get it from the far end of their link.
func (l *load) wrongSources() (count float64) {
	var listeners []*tester
	for _, h := range l.to {
		listeners = append(listeners, h.listener())
	}
	l.from.send(l.marker(smallFrame, 0))
	for i, t := range listeners {
		var source []byte
		t.receiveFrames(time.Second, func(frame []byte) { source = bytes.Clone(frame[6:12]) })
		if !bytes.Equal(source, l.to[i].ports[0].far.link().Attrs().HardwareAddr) {
			count++
		}
	}
	return count
}

// withHeaders starts an XDP program. It leaves the frame in R6, or passes one that is too short.
func withHeaders(body ...asm.Instruction) asm.Instructions {
	return append(append(asm.Instructions{
		asm.LoadMem(asm.R6, asm.R1, 0, asm.Word), asm.LoadMem(asm.R2, asm.R1, 4, asm.Word),
		asm.Mov.Reg(asm.R3, asm.R6), asm.Add.Imm(asm.R3, ethernetLen+ipLen), asm.JGT.Reg(asm.R3, asm.R2, "pass"),
	}, body...), asm.Mov.Imm(asm.R0, xdpPass).WithSymbol("pass"))
}

func (s *session) newMap(kind ebpf.MapType, valueSize, entries int) *ebpf.Map {
	m, err := ebpf.NewMap(&ebpf.MapSpec{Type: kind, KeySize: 4, ValueSize: uint32(valueSize), MaxEntries: uint32(entries)})
	s.must(err)
	s.later(func() { _ = m.Close() })
	return m
}

// xdpRouter forwards loadGroup to all of a node's ports but the first.
func (s *session) xdpRouter(n *node) *ebpf.Program {
	const ttl, checksum, group = ethernetLen + 8, ethernetLen + 10, ethernetLen + 16
	groups, devices := s.newMap(ebpf.Hash, 4, 1), s.newMap(ebpf.DevMap, 8, len(n.ports)-1)
	s.must(groups.Put(loadGroup().As4(), uint32(0)))
	for i, p := range n.ports[1:] {
		output := p.link().Attrs()
		var body asm.Instructions
		for at := 0; at < 6; at += 2 {
			body = append(body, asm.StoreImm(asm.R6, int16(6+at), int64(binary.NativeEndian.Uint16(output.HardwareAddr[at:])), asm.Half))
		}
		writer := s.load(&ebpf.ProgramSpec{Type: ebpf.XDP, AttachType: ebpf.AttachXDPDevMap, Instructions: withHeaders(body...)})
		n.do(func() error { return devices.Put(uint32(i), [2]uint32{uint32(output.Index), uint32(writer.FD())}) })
	}
	return s.program(ebpf.XDP, withHeaders(
		asm.LoadMem(asm.R2, asm.R6, group, asm.Word), asm.StoreMem(asm.RFP, -4, asm.R2, asm.Word),
		asm.LoadMapPtr(asm.R1, groups.FD()), asm.Mov.Reg(asm.R2, asm.RFP), asm.Add.Imm(asm.R2, -4), asm.FnMapLookupElem.Call(), asm.JEq.Imm(asm.R0, 0, "pass"),
		asm.LoadMem(asm.R2, asm.R6, ttl, asm.Byte), asm.JLE.Imm(asm.R2, 1, "pass"), asm.Sub.Imm(asm.R2, 1), asm.StoreMem(asm.R6, ttl, asm.R2, asm.Byte),
		// RFC 1624, with the carry added back.
		asm.LoadMem(asm.R2, asm.R6, checksum, asm.Half), asm.Add.Imm(asm.R2, int32(binary.NativeEndian.Uint16([]byte{1, 0}))),
		asm.Mov.Reg(asm.R3, asm.R2), asm.RSh.Imm(asm.R3, 16), asm.Add.Reg(asm.R2, asm.R3), asm.StoreMem(asm.R6, checksum, asm.R2, asm.Half),
		asm.LoadMapPtr(asm.R1, devices.FD()), asm.Mov.Imm(asm.R2, 0), asm.Mov.Imm(asm.R3, flagBroadcast), asm.FnRedirectMap.Call(), asm.Return(),
	)...)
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

package main

import (
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/labs/internal/ipcmd"
	"github.com/phloem-router/phloem/labs/internal/topology"
	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	phloem = string(topology.Phloem)

	forwardingRounds = 9
	largeFrame       = 1400
)

// star puts hosts around one node. The first sends.
func (n *network) star(centre *node, outputs int) []*node {
	hosts := make([]*node, 1+outputs)
	for i := range hosts {
		hosts[i] = n.host(centre)
	}
	return hosts
}

// A contender builds a network with some number of outputs.
type contender struct {
	name  string
	build func(outputs int) *load
}

func (s *session) routed(name string, software topology.Software, dataplane string) contender {
	return contender{name, func(outputs int) *load {
		n := s.network(software)
		n.dataplane = dataplane
		return n.throughOneRouter(outputs)
	}}
}

func (n *network) throughOneRouter(outputs int) *load {
	hosts := n.star(n.router(), outputs)
	n.start()
	return newLoad(hosts[0], hosts[1:]...)
}

// compareRates reports small and large frames for each number of outputs.
func (s *session) compareRates(ours, peer contender, goal *target, outputs ...int) {
	for _, count := range outputs {
		s.scope(func() {
			s.compareSizes("Forwarding rate, "+plural(count, "output"), goal, ours.name, ours.build(count), peer.name, peer.build(count))
		})
	}
}

func (s *session) compareSizes(title string, goal *target, ourName string, ours *load, peerName string, peer *load) {
	small := smallFrame
	if ours.from.address.Is6() {
		small = smallFrame6
	}
	for _, size := range []int{small, largeFrame} {
		rounds := forwardingRounds
		if goal == nil {
			rounds = 3 // which is enough to tell differences this large
		}
		t := s.interleave(rounds, ours.at(ourName, size), peer.at(peerName, size))
		s.report(t, 0, fmt.Sprintf("%s, %s", title, plural(size, "byte")), rateUnit, goal)
	}
}

func besideFRR(s *session) {
	s.compareRates(s.routed(phloem, topology.Phloem, "ebpf"), s.routed("FRR", topology.FRR, ""), atLeast(ofRatio, 1.2), sized(s, []int{1, 8}, []int{2})...)
}

func inUserspace(s *session) {
	s.compareRates(s.routed("userspace", topology.Phloem, "userspace"), s.routed("ebpf", topology.Phloem, "ebpf"), nil, 1, 8)
}

// inIPv6 compares frames of the same size, so IPv6's have the shorter payload.
func inIPv6(s *session) {
	for _, dataplane := range []string{"ebpf", "userspace"} {
		build := func(ipv6 bool, outputs int) *load {
			n := s.network(topology.Phloem)
			n.dataplane, n.ipv6 = dataplane, ipv6
			return n.throughOneRouter(outputs)
		}
		for _, outputs := range sized(s, []int{1, 8}, []int{2}) {
			s.scope(func() {
				title := fmt.Sprintf("Forwarding rate, %s, %s", dataplane, plural(outputs, "output"))
				s.compareSizes(title, atLeast(ofRatio, 0.9), "IPv6", build(true, outputs), "IPv4", build(false, outputs))
			})
		}
	}
}

func besideBridge(s *session) {
	bridge := contender{"bridge", func(outputs int) *load {
		n := s.network("")
		centre := n.add("b", "")
		hosts := n.star(centre, outputs)
		centre.Exec = nil // a bridge's ports have no addresses
		centre.exec("ip link add name br0 type bridge mcast_snooping 0")
		centre.exec("ip link set br0 up")
		for _, p := range centre.ports {
			centre.exec("ip link set %s master br0", p.device)
		}
		// The bridge would otherwise take each frame through the IP firewall's hooks.
		if s.hasSysctl("net/bridge") {
			centre.Sysctls = append(centre.Sysctls, ipcmd.Sysctl{Key: "net.bridge.bridge-nf-call-iptables", Value: "0"})
		}
		n.start()
		return newLoad(hosts[0], hosts[1:]...)
	}}
	s.compareRates(s.routed(phloem, topology.Phloem, "ebpf"), bridge, atLeast(ofRatio, 0.9), 1, 8)
}

// withOption sends toward the RP. If a host stands for the next router, it sees the option. A
// router that is the RP removes it again.
func withOption(s *session) {
	for i, title := range []string{"UMP option inserted", "UMP option inserted and removed"} {
		build := func(mode string, overhead uint64) *load {
			n := s.network(topology.Phloem)
			n.mode = mode
			to, from := n.line(i + 1)
			watched := n.rp.ports[0]
			if i == 0 {
				n.rp, watched = to, to.ports[0]
			}
			n.start()
			l := newLoad(from, to)
			l.expectOverhead(watched, overhead)
			return l
		}
		s.scope(func() {
			s.compareSizes("Forwarding rate, "+title, atLeast(ofRatio, 0.85), "bidir-ump", build("bidir-ump", 8), "bidir", build("bidir", 0))
		})
	}
}

// amongGroups is RFC 3918's scaled group forwarding matrix, at its two ends.
func amongGroups(s *session) {
	build := func(groups int) (l *load, flows []flow) {
		n := s.network(topology.Phloem)
		from, to := n.line(1)
		n.start()
		l = newLoad(from, to)
		flows = l.from.flows(groups)
		s.scope(func() { newProbe(from, to).join(flows) })
		n.settle()
		return l, flows
	}
	groups := sized(s, 100_000, 500)
	many, all := build(groups)
	one, single := build(1)
	one.flows = single
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	for _, active := range []int{1, groups} {
		many.flows, one.frames = all[:active], active
		t := s.interleave(forwardingRounds, many.at(plural(groups, "group"), smallFrame), one.at("1 group", smallFrame))
		s.report(t, 0, "Scaled group forwarding, traffic to "+plural(active, "group"), rateUnit, atLeast(ofRatio, 0.9))
	}
}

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

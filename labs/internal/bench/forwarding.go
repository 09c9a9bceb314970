package main

import (
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/labs/internal/ipcmd"
	"github.com/phloem-router/phloem/labs/internal/topology"
	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	phloem         = string(topology.Phloem)
	forwardingRate = "Forwarding rate"

	// A ratio that has a target takes more rounds than one that only informs.
	forwardingRounds, fewRounds = 25, 9
	largeFrame                  = 1400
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

func (s *session) routed(name string, software topology.Software, dataplane string, ipv6 bool) contender {
	return contender{name, func(outputs int) *load {
		n := s.network(software)
		n.dataplane, n.ipv6 = dataplane, ipv6
		return n.throughOneRouter(outputs)
	}}
}

func (n *network) throughOneRouter(outputs int) *load {
	hosts := n.star(n.router(), outputs)
	n.start()
	l := newLoad(hosts[0], hosts[1:]...)
	if n.rp.IsFRR() {
		n.s.await("FRR to leave the packets to the kernel", func() bool { return l.delivers(smallFrame6) && !n.rp.registers() })
	}
	return l
}

// compareRates reports small and large frames for each number of outputs.
func (s *session) compareRates(title string, ours, peer contender, goal *target, outputs ...int) {
	for _, count := range outputs {
		s.scope(func() {
			s.compareSizes(title+", "+plural(count, "output"), goal, ours.name, ours.build(count), peer.name, peer.build(count))
		})
	}
}

func (s *session) compareSizes(title string, goal *target, ourName string, ours *load, peerName string, peer *load) {
	for _, size := range []int{ours.from.smallest(), largeFrame} {
		rounds := forwardingRounds
		if goal == nil {
			rounds = fewRounds
		}
		t := s.interleave(rounds, ours.at(ourName, size), peer.at(peerName, size))
		s.report(t, 0, fmt.Sprintf("%s, %s", title, plural(size, "byte")), rateUnit, goal)
	}
}

func (s *session) onEBPF() contender { return s.routed(phloem, topology.Phloem, "ebpf", false) }

func familyName(ipv6 bool) string { return map[bool]string{false: "IPv4", true: "IPv6"}[ipv6] }

func besideFRR(s *session) {
	for _, ipv6 := range []bool{false, true} {
		s.compareRates(forwardingRate+", "+familyName(ipv6), s.routed(phloem, topology.Phloem, "ebpf", ipv6), s.routed("FRR", topology.FRR, "", ipv6),
			atLeast(ofRatio, 1.3), sized(s, []int{1, 8}, []int{2})...)
	}
}

func inUserspace(s *session) {
	s.compareRates(forwardingRate, s.routed("userspace", topology.Phloem, "userspace", false), s.routed("ebpf", topology.Phloem, "ebpf", false), atLeast(ofRatio, 0.6), 1, 8)
}

// inIPv6 compares frames of the same size, so IPv6's have the shorter payload.
func inIPv6(s *session) {
	for _, dataplane := range []string{"ebpf", "userspace"} {
		s.compareRates(forwardingRate+", "+dataplane, s.routed("IPv6", topology.Phloem, dataplane, true), s.routed("IPv4", topology.Phloem, dataplane, false),
			nil, sized(s, []int{1, 8}, []int{2})...)
	}
}

// bridged starts a star whose centre is a Linux bridge that floods, but not to the first few hosts.
func (s *session) bridged(ipv6 bool, senders, outputs int) []*node {
	n := s.network("")
	n.ipv6 = ipv6
	centre := n.add("b", "")
	hosts := n.star(centre, senders-1+outputs)
	centre.Exec = nil // a bridge's ports have no addresses
	centre.exec("ip link add name br0 type bridge mcast_snooping 0")
	centre.exec("ip link set br0 up")
	for _, p := range centre.ports {
		centre.exec("ip link set %s master br0", p.device)
	}
	// The bridge would otherwise take each frame through the IP firewall's hooks.
	if s.hasSysctl("net/bridge") {
		centre.Sysctls = append(centre.Sysctls, ipcmd.Sysctl{Key: "net.bridge.bridge-nf-call-iptables", Value: "0"}, ipcmd.Sysctl{Key: "net.bridge.bridge-nf-call-ip6tables", Value: "0"})
	}
	n.start()
	for _, p := range centre.ports[:senders] {
		s.must(centre.netlink().LinkSetIsolated(p.link(), true))
	}
	return hosts
}

func besideBridge(s *session) {
	for _, ipv6 := range []bool{false, true} {
		bridge := contender{"bridge", func(outputs int) *load {
			hosts := s.bridged(ipv6, 1, outputs)
			return newLoad(hosts[0], hosts[1:]...)
		}}
		title, ours := forwardingRate+", "+familyName(ipv6), s.routed(phloem, topology.Phloem, "ebpf", ipv6)
		s.compareRates(title, ours, bridge, atLeast(ofRatio, 1.05), 1)
		s.compareRates(title, ours, bridge, atLeast(ofRatio, 1), sized(s, []int{8}, nil)...)
	}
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
			s.compareSizes(forwardingRate+", "+title, atLeast(ofRatio, 0.9), "bidir-ump", build("bidir-ump", 8), "bidir", build("bidir", 0))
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

func (s *session) program(kind ebpf.ProgramType, body ...asm.Instruction) *ebpf.Program {
	return s.load(&ebpf.ProgramSpec{Type: kind, Instructions: body})
}

// load ends a program with its return.
func (s *session) load(spec *ebpf.ProgramSpec) *ebpf.Program {
	spec.Instructions = append(spec.Instructions, asm.Return())
	program, err := ebpf.NewProgram(spec)
	s.must(err)
	s.later(func() { _ = program.Close() })
	return program
}

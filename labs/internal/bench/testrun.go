package main

import (
	"fmt"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/labs/internal/topology"
)

// programCost has the kernel time a running router's program alone, by BPF_PROG_TEST_RUN. That includes the
// clones as far as their receivers' queues, and not the sending of an original. An empty program shows what the clock costs.
func programCost(s *session) {
	empty := s.program(ebpf.SchedCLS, asm.Mov.Imm(asm.R0, 0))
	for _, ipv6 := range []bool{false, true} {
		for _, outputs := range sized(s, []int{1, 8}, []int{2}) {
			s.scope(func() {
				l := s.routed(phloem, topology.Phloem, "ebpf", ipv6).build(outputs)
				in := l.to[0].rp.ports[0]
				t := s.interleave(fewRounds, l.testRuns(phloem, in.node.program(), in), l.testRuns("empty program", empty, in))
				s.report(t, 0, fmt.Sprintf("The program's own cost, %s, %s", familyName(ipv6), plural(outputs, "output")), "ns per packet", nil)
			})
		}
	}
}

// program returns the ingress program that a router has loaded last, which is IPv6's if that is on.
func (r *node) program() (latest *ebpf.Program) {
	for _, id := range r.descriptorFields("prog_id") {
		p, err := ebpf.NewProgramFromID(ebpf.ProgramID(id))
		r.s.must(err)
		r.s.later(func() { _ = p.Close() })
		if info, err := p.Info(); err == nil && info.Name == "forward" {
			latest = p
		}
	}
	if latest == nil {
		r.s.failf("%s has no eBPF program", r.Name)
	}
	return latest
}

// testRuns gives a program each packet afresh, since the kernel's own repetitions would share one.
func (l *load) testRuns(name string, program *ebpf.Program, in *port) subject {
	frame, index := l.from.datagram(l.flows[0], dataPort, l.from.smallest(), 0), uint32(in.link().Attrs().Index)
	context := &[11]uint32{9: index, 10: index} // struct __sk_buff, up to its ingress_ifindex and ifindex
	var serial uint16
	run := func(span time.Duration) (mean float64, err error) {
		var sum, count float64
		for began := time.Now(); count == 0 || time.Since(began) < span; count++ {
			serial++
			l.from.number(frame, serial)
			request := struct {
				program, verdict, size, sizeOut     uint32
				data, dataOut                       uint64
				repeat, nanoseconds, contextSize, _ uint32
				context                             uint64
			}{
				program: uint32(program.FD()), size: uint32(len(frame)), data: uint64(uintptr(unsafe.Pointer(&frame[0]))),
				contextSize: uint32(unsafe.Sizeof(*context)), context: uint64(uintptr(unsafe.Pointer(context))),
			}
			if _, _, errno := unix.RawSyscall(unix.SYS_BPF, unix.BPF_PROG_TEST_RUN, uintptr(unsafe.Pointer(&request)), unsafe.Sizeof(request)); errno != 0 && errno != unix.EINTR {
				return 0, fmt.Errorf("running the program: %w", errno)
			}
			sum += float64(request.nanoseconds)
		}
		return sum / count, nil
	}
	return subject{name, func() []float64 {
		var mean float64
		in.node.do(func() (err error) {
			if _, err = run(sized(l.s, warmUpTime, 0)); err == nil {
				mean, err = run(sized(l.s, turnTime, 0))
			}
			return err
		})
		return []float64{mean}
	}}
}

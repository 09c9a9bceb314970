package dataplane

import (
	"fmt"
	"net"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/mmsg"
	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/mcast/fib"
)

// BenchmarkForwarding sends small packets through one output. It reports the CPU time of the whole
// process, the sender's included. Packets that differ each touch another part of the breaker's history.
func BenchmarkForwarding(b *testing.B) {
	testenv.NeedRoot(b)
	if links, err := net.Interfaces(); err != nil || len(links) > 1 {
		b.Skip("needs an empty network namespace: use unshare -n")
	}
	in, out := newVeth(b, 1500), newVeth(b, 1500)
	for _, choice := range []string{NameEBPF, nameUserspace} {
		for _, distinct := range []int{1, 1 << 16} {
			b.Run(fmt.Sprintf("%s/%d-distinct", choice, distinct), func(b *testing.B) { benchmarkForwarding(b, choice, "239.1.1.1", in, out, distinct, nil) })
			b.Run(fmt.Sprintf("%s/%d-distinct-ipv6", choice, distinct), func(b *testing.B) { benchmarkForwarding(b, choice, "ff05::1", in, out, distinct, nil) })
		}
		allow := fib.Rules{{Allow: true, Group: groupKey("239.0.0.0/8").Group}}
		b.Run(choice+"/rules", func(b *testing.B) { benchmarkForwarding(b, choice, "239.1.1.1", in, out, 1, allow) })
	}
}

func benchmarkForwarding(b *testing.B, choice, group string, in, out *link, distinct int, rules fib.Rules) {
	const burst = 1024
	ipv6, start := plain(group, 0).group.Is6(), flooding
	if ipv6 {
		start = floodingBoth
	}
	plane, fd, batch := start(b, choice, in, out), packetSocket(b, 0), mmsg.New(burst)
	must(b, plane.Apply(fib.Changes{Networks: []fib.NetworkChange{{Interface: in.Index, Rules: rules}, {Interface: out.Index, Rules: rules}}}))
	frames := make([][]byte, 1<<16)
	for i := range frames {
		s := plain(group, i%distinct)
		s.payload = make([]byte, 22)
		frames[i] = s.frame(in)
	}
	var sent uint64
	before := cpuTime(b)
	for b.Loop() {
		for i := range burst {
			batch.Set(i, frames[(int(sent)+i)%len(frames)])
			batch.Links[i] = unix.RawSockaddrLinklayer{Family: unix.AF_PACKET, Ifindex: int32(in.peer), Protocol: mmsg.Protocol(frameType(ipv6))}
		}
		n, _ := batch.Send(fd, 0, burst)
		sent += uint64(n)
		if choice == nameUserspace && !eventually(func() bool { return readCounts(b, plane)["sent"] == sent }) {
			break
		}
	}
	b.ReportMetric(float64(cpuTime(b)-before)/float64(sent), "cpu-ns/packet")
	awaitCounts(b, plane, counts{"received": sent, "sent": sent})
}

func cpuTime(b *testing.B) time.Duration {
	var t unix.Timespec
	must(b, unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &t))
	return time.Duration(t.Nano())
}

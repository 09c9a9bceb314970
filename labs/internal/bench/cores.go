package main

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/labs/internal/topology"
)

// onTwoCores has two hosts send to one group and one receiver, each from a core of its own. A
// bridge shows how far the machine and the rest of Linux let anything scale.
func onTwoCores(s *session) {
	cores := s.cores()
	compare := func(name string, hosts []*node, goal *target) {
		loads := []*load{newLoad(hosts[0], hosts[2]), newLoad(hosts[1], hosts[2])}
		// No socket joins that group, since the two would take turns at the lock of the receiver's membership.
		for i, l := range loads {
			l.flows = l.from.flows(1)
			s.scope(func() { newProbe(hosts[i], hosts[2]).join(l.flows) })
		}
		senders := []func(time.Duration) uint64{loads[0].bursts(smallFrame), loads[1].bursts(smallFrame)}
		sending := func(count int) subject {
			return subject{plural(count, "sender"), func() []float64 {
				return loads[0].rate(smallFrame, func(span time.Duration) uint64 {
					var sent atomic.Uint64
					var running sync.WaitGroup
					for i, send := range senders[:count] {
						running.Go(func() {
							runtime.LockOSThread() // which ends with the goroutine
							s.must(unix.SchedSetaffinity(0, setOf(cores[i%len(cores)])))
							sent.Add(send(span))
						})
					}
					running.Wait()
					return sent.Load()
				})
			}}
		}
		s.report(s.interleave(forwardingRounds, sending(2), sending(1)), 0, forwardingRate+", "+name, "packets per second", goal)
	}
	n := s.network(topology.Phloem)
	hosts := n.star(n.router(), 2)
	n.start()
	compare(phloem, hosts, atLeast(ofRatio, 1.8))
	compare("bridge", s.bridged(false, 2, 1), nil)
}

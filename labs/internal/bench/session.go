package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/progress"
)

// A measure builds networks, and reports figures.
type measure struct {
	name, kernel, about string
	run                 func(*session)
}

// soakName is that of the one measure that is taken only when it is named.
const soakName = "soak"

func measures() []measure {
	return []measure{
		{"bridge", host, "forwarding, beside a Linux bridge", pinned(besideBridge)},
		{"program", host, "the eBPF program's own cost for a packet", pinned(programCost)},
		{"ump", host, "forwarding with the UMP option, beside bidir", pinned(withOption)},
		{"groups", host, "forwarding with 100,000 groups, beside one", pinned(amongGroups)},
		{"cores", host, "two senders on two cores, beside one", onTwoCores},
		{"userspace", host, "the userspace forwarder, beside eBPF", pinned(inUserspace)},
		{"ipv6", host, "forwarding IPv6, beside IPv4, with each forwarder", pinned(inIPv6)},
		{"xdp", host, "the least that a router on XDP would do, beside Phloem", pinned(besideXDP)},
		{"capacity", host, "joining 100,000 groups, beside 10,000", capacity},
		{"million", host, "joining a million groups", million},
		{"join-delay", host, "from IGMP report to first packet", joinDelay},
		{"cut", host, "the outage when an uplink is cut", uplinkCut},
		{"routes", host, "100,000 BGP routes under traffic", routeFlood},
		{"lab", host, "a lab of 100 routers", largeLab},
		{soakName, host, "30 minutes of joins, leaves, flaps and reloads; only when named", soak},
		{"frr-forwarding", guest, "forwarding, beside FRR", pinned(besideFRR)},
		{"registers", guest, "steady Registers, beside pimd", pinned(registers)},
		{"frr-capacity", guest, "10,000 joins, beside FRR", capacityBesideFRR},
		{"frr-senders", guest, "1,000 senders to 100 groups, beside FRR", manySenders},
		{"frr-join-delay", guest, "from IGMP report to first packet, beside FRR", joinDelay},
		{"frr-cut", guest, "the outage when an uplink is cut, beside FRR", uplinkCut},
	}
}

func pinned(run func(*session)) func(*session) {
	return func(s *session) {
		s.pin()
		run(s)
	}
}

// A session is one measure being taken. Like a test, it ends at its first failure.
type session struct {
	options
	ctx      context.Context
	name     string
	figures  *json.Encoder
	cleanups []func()
	failure  error
	networks int    // so far
	frr      string // its version, once a network has had it
}

func take(ctx context.Context, o options, m measure, figures io.Writer) error {
	s := &session{options: o, ctx: ctx, name: m.name, figures: json.NewEncoder(figures)}
	done := make(chan struct{})
	go func() {
		defer close(done)
		s.scope(func() { m.run(s) })
	}()
	<-done
	return s.failure
}

func (s *session) must(err error) {
	if err != nil {
		s.failure = cmp.Or(s.failure, err)
		runtime.Goexit()
	}
}

func (s *session) failf(format string, args ...any) { s.must(fmt.Errorf(format, args...)) }

// later leaves something to the end of the present scope.
func (s *session) later(cleanup func()) { s.cleanups = append(s.cleanups, cleanup) }

// scope removes the networks and sockets that f has made.
func (s *session) scope(f func()) {
	outer := s.cleanups
	s.cleanups = nil
	defer func() {
		inner := s.cleanups
		s.cleanups = outer
		for _, cleanup := range slices.Backward(inner) {
			cleanup()
		}
	}()
	f()
}

// waitLimit bounds a wait for something that must happen.
const waitLimit = 3 * time.Minute

func (s *session) await(what string, holds func() bool) {
	for began := time.Now(); !holds(); time.Sleep(min(5*time.Millisecond+time.Since(began)/20, 200*time.Millisecond)) {
		if time.Since(began) > waitLimit {
			s.failf("waited in vain for %s", what)
		}
	}
}

// sized chooses between a measure's real size and that for --tiny.
func sized[T any](s *session, full, tiny T) T {
	if s.tiny {
		return tiny
	}
	return full
}

// A subject is Phloem or a peer. Each trial gives one sample for each of some figures.
type subject struct {
	name  string
	trial func() []float64
}

// A table holds samples by subject, figure and round.
type table []column

type column struct {
	name    string
	samples [][]float64
}

// interleave lets the subjects take turns, in an order that reverses with each round,
// so that a machine whose speed drifts favours none.
func (s *session) interleave(rounds int, subjects ...subject) table {
	t := make(table, len(subjects))
	for round := range cmp.Or(s.rounds, sized(s, rounds, 1)) {
		for i := range subjects {
			if round%2 == 1 {
				i = len(subjects) - 1 - i
			}
			var values []float64
			s.scope(func() {
				s.later(progress.Begin(os.Stderr, fmt.Sprintf("%s, round %d: %s", s.name, round+1, subjects[i].name)))
				values = subjects[i].trial()
			})
			if round == 0 {
				t[i] = column{subjects[i].name, make([][]float64, len(values))}
			}
			for at, value := range values {
				t[i].samples[at] = append(t[i].samples[at], value)
			}
		}
	}
	return t
}

// report passes on one of a table's figures. The goal may be nil.
func (s *session) report(t table, at int, title, unit string, goal *target) {
	f := summarize(t, at, goal)
	f.Measure, f.Title, f.Unit, f.Kernel, f.Release = s.name, title, unit, s.kernel, kernelRelease()
	f.Accelerator, f.FRR = guestAccelerator(), s.frr
	s.must(s.figures.Encode(f))
}

package faults_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/traffic"
)

const rate = 1000 // packets a second

// lastPort keeps apart the streams of one group.
var lastPort atomic.Uint32

func newPort() uint16 { return uint16(5000 + lastPort.Add(1)) }

// A flow is a sender and the members that listen to it.
type flow struct {
	t         *testing.T
	from      *host
	config    traffic.SenderConfig
	to        []*host
	receivers []*traffic.Receiver
}

func join(from *host, group string, to ...*host) *flow {
	from.t.Helper()
	return joinOn(from, group, newPort(), to...)
}

// joinOn is join for a stream that may be running already.
func joinOn(from *host, group string, port uint16, to ...*host) *flow {
	t := from.t
	t.Helper()
	f := &flow{t: t, from: from, to: to, config: traffic.SenderConfig{Group: addr(group), Port: port, Source: from.address, Rate: rate}}
	config := traffic.ReceiverConfig{Group: f.config.Group, Port: f.config.Port}
	if strings.HasPrefix(group, "232.") || strings.HasPrefix(group, "ff3") {
		config.Source = from.address
	}
	f.config.Interface = from.named()
	for _, h := range to {
		var r *traffic.Receiver
		config.Interface = h.named()
		h.do(func() (err error) { r, err = traffic.NewReceiver(config); return err })
		go func() { _ = r.Run(t.Context()) }() // a failure shows as loss
		t.Cleanup(func() { _ = r.Close() })
		f.receivers = append(f.receivers, r)
	}
	return f
}

func (f *flow) String() string { return f.from.name + " to " + f.config.Group.String() }

func (f *flow) leave() {
	for _, r := range f.receivers {
		must(f.t, r.Close())
	}
}

// A stream is a flow's numbered packets. It ends with the test at the latest.
type stream struct {
	*flow
	sender *traffic.Sender
	stop   func()
}

func (f *flow) send() *stream {
	f.t.Helper()
	s := &stream{flow: f}
	f.from.do(func() (err error) { s.sender, err = traffic.NewSender(f.config); return err })
	ctx, cancel := context.WithCancel(f.t.Context())
	done := make(chan error)
	go func() { done <- s.sender.Run(ctx) }()
	s.stop = sync.OnceFunc(func() {
		cancel()
		if err := errors.Join(<-done, s.sender.Close()); err != nil {
			f.t.Errorf("%v: %v", f, err)
		}
	})
	f.t.Cleanup(s.stop)
	return s
}

func (s *stream) heard(receiver int) traffic.Stream {
	for _, heard := range s.receivers[receiver].Report().Streams {
		if heard.ID == s.sender.ID() {
			return heard
		}
	}
	return traffic.Stream{}
}

// awaitFlowing waits until every member has had a run of packets, all sent from now on,
// with none missing or repeated.
func (s *stream) awaitFlowing() {
	s.t.Helper()
	const run = 100
	from := make([]traffic.Stream, len(s.to))
	sent := s.sender.Sent()
	await(s.t, fmt.Sprint(s, " to flow"), func() bool {
		all := true
		for i := range s.to {
			now := s.heard(i)
			if from[i].Last <= sent || now.Lost != from[i].Lost || now.Duplicates != from[i].Duplicates {
				from[i] = now
			}
			all = all && now.Last >= from[i].Last+run
		}
		return all
	})
}

// establish returns a stream that began after its tree was complete.
func (f *flow) establish() *stream {
	f.t.Helper()
	probe := f.send()
	probe.awaitFlowing()
	probe.stop()
	return f.send()
}

// finish ends a stream that must be flowing, and returns what each member heard.
func (s *stream) finish() []traffic.Stream {
	s.t.Helper()
	s.awaitFlowing()
	s.stop()
	return s.awaitLast()
}

// awaitLast is for a stream that has stopped.
func (s *stream) awaitLast() (heard []traffic.Stream) {
	s.t.Helper()
	for i, h := range s.to {
		await(s.t, fmt.Sprint(h.name, " to get the last packet of ", s), func() bool { return s.heard(i).Last == s.sender.Sent() })
		heard = append(heard, s.heard(i))
	}
	return heard
}

// expectWhole requires that every member got every packet once.
func (s *stream) expectWhole() {
	s.t.Helper()
	s.finish()
	s.expectAllSent()
}

// expectAllSent is expectWhole for a stream that has stopped.
func (s *stream) expectAllSent() {
	s.t.Helper()
	for i, heard := range s.awaitLast() {
		if heard.Received != s.sender.Sent() || heard.Duplicates != 0 {
			s.t.Errorf("%v: %s got %d of %d and %d duplicates; the first was %d, and missing are %v",
				s, s.to[i].name, heard.Received, s.sender.Sent(), heard.Duplicates, heard.First, heard.Missing)
		}
	}
}

// expectRecovered allows loss but no duplicate, and returns the time for which packets were lost.
func (s *stream) expectRecovered() (outage time.Duration) {
	s.t.Helper()
	for i, heard := range s.finish() {
		if heard.Duplicates != 0 {
			s.t.Errorf("%v: %s got %d duplicates", s, s.to[i].name, heard.Duplicates)
		}
		outage = max(outage, time.Duration(s.sender.Sent()-heard.Received)*time.Second/rate)
	}
	return outage
}

// expectSilence requires that nothing arrives of the next hundred packets.
func (f *flow) expectSilence() {
	f.t.Helper()
	s := f.send()
	await(f.t, "packets to be sent", func() bool { return s.sender.Sent() > 100 })
	s.stop()
	for i, h := range f.to {
		if got := s.heard(i).Received; got != 0 {
			f.t.Errorf("%v: %s got %d packets", f, h.name, got)
		}
	}
}

// streams are several that run at once.
type streams []*stream

// bothWays establishes a stream each way in each group.
func bothWays(a, b *host, groups ...string) (all streams) {
	a.t.Helper()
	for _, group := range groups {
		all = append(all, join(a, group, b).send(), join(b, group, a).send())
	}
	all.awaitFlowing()
	for i, probe := range all {
		probe.stop()
		all[i] = probe.send()
	}
	return all
}

func (all streams) awaitFlowing() {
	all[0].t.Helper()
	for _, s := range all {
		s.awaitFlowing()
	}
}

func (all streams) expectWhole() {
	all[0].t.Helper()
	for _, s := range all {
		s.expectWhole()
	}
}

func (all streams) expectRecovered() (outage time.Duration) {
	all[0].t.Helper()
	for _, s := range all {
		outage = max(outage, s.expectRecovered())
	}
	return outage
}

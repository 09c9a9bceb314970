package traffic

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/terminal"
)

// These bound a receiver's memory to some 50 MB, whatever it is sent.
const (
	maxStreams = 4096
	maxGaps    = 512
)

// overdueAfter is how long after its time a packet counts as overdue.
const overdueAfter = time.Second

// A Report is what a receiver has heard.
type Report struct {
	// Streams are in the order of their first packets.
	Streams []Stream
	// Foreign counts datagrams for the group and port that are not test traffic.
	Foreign uint64
	// Untracked counts packets of streams beyond the first 4096.
	Untracked uint64
	// Overflow counts datagrams that reached the socket and were dropped there,
	// for want of room or, rarely, for a wrong checksum. Their streams miss them too.
	Overflow uint64
}

// Received returns the number of different packets in all streams.
func (r Report) Received() uint64 {
	var sum uint64
	for _, s := range r.Streams {
		sum += s.Received
	}
	return sum
}

// A Stream is what has been heard from one Sender.
type Stream struct {
	ID uint64
	// Name is safe to print: one with control characters comes quoted.
	Name   string
	Source netip.Addr
	// Total is the announced length of the stream, or 0.
	Total uint64
	// First and Last are the lowest and highest sequence numbers heard. A
	// stream starts at 1.
	First, Last uint64

	// Received counts each packet once.
	Received uint64
	// Lost counts the packets missing between First and Last. A caller that
	// knows how many were sent to it should subtract Received from that.
	Lost uint64
	// Missing holds the latest 512 runs of Lost packets, in order.
	Missing []Run
	// Overdue counts the packets after Last that were announced, and were due
	// more than a second ago. They were lost, or the sender was stopped.
	Overdue    uint64
	Duplicates uint64
	// Reordered counts packets that came after one with a higher number.
	Reordered uint64
	// Stale counts packets from before the runs in Missing, once older runs have
	// been forgotten. Each was either a duplicate or very late.
	Stale uint64

	// LongestGap is the longest time between two received packets.
	LongestGap time.Duration
	// Delays compare the sender's clock with the receiver's.
	MinDelay, MeanDelay, MaxDelay time.Duration
}

// A Run is the sequence numbers from First to Last, both included.
type Run struct{ First, Last uint64 }

// Label writes "7", or "7-9".
func (r Run) Label() string {
	if r.First == r.Last {
		return fmt.Sprint(r.First)
	}
	return fmt.Sprintf("%d-%d", r.First, r.Last)
}

type streamKey struct {
	id     uint64
	source netip.Addr
}

// counters sort datagrams into streams.
type counters struct {
	limit, received    uint64
	foreign, untracked uint64
	byKey              map[streamKey]*streamCounters
	streams            []*streamCounters
}

func newCounters(limit uint64) *counters {
	return &counters{limit: limit, byKey: map[streamKey]*streamCounters{}}
}

func (t *counters) full() bool { return t.limit != 0 && t.received >= t.limit }

// add counts a datagram, and returns its stream if it is the first of one. Full
// counters let no stream begin or advance.
func (t *counters) add(data []byte, from netip.Addr, arrived time.Time) (first Stream, isNew bool) {
	p, ok := parsePayload(data)
	if !ok {
		t.foreign++
		return Stream{}, false
	}
	key := streamKey{p.stream, from}
	switch s := t.byKey[key]; {
	case t.full() && (s == nil || p.sequence > s.Last):
	case s != nil:
		if s.add(p, arrived) {
			t.received++
		}
	case len(t.streams) == maxStreams:
		t.untracked++
	default:
		s = newStreamCounters(p, from, arrived)
		t.byKey[key] = s
		t.streams = append(t.streams, s)
		t.received++
		return s.report(arrived), true
	}
	return Stream{}, false
}

func (t *counters) report(now time.Time) Report {
	r := Report{Foreign: t.foreign, Untracked: t.untracked}
	for _, s := range t.streams {
		stream := s.report(now)
		if t.full() {
			stream.Overdue = 0
		}
		r.Streams = append(r.Streams, stream)
	}
	return r
}

type streamCounters struct {
	Stream
	interval    time.Duration
	lastArrival time.Time
	delaySum    float64
	// forgotten is the end of the last run dropped from Missing.
	forgotten uint64
}

func newStreamCounters(p payload, from netip.Addr, arrived time.Time) *streamCounters {
	delay := arrived.Sub(p.sent)
	return &streamCounters{
		Stream: Stream{
			ID: p.stream, Name: terminal.Printable(string(p.name)), Source: from, Total: p.total,
			First: p.sequence, Last: p.sequence, Received: 1, MinDelay: delay, MaxDelay: delay,
		},
		interval: p.interval, lastArrival: arrived, delaySum: float64(delay),
	}
}

// add reports whether the packet is one that had not been received.
func (s *streamCounters) add(p payload, arrived time.Time) bool {
	switch n := p.sequence; {
	case n > s.Last:
		s.miss(len(s.Missing), Run{s.Last + 1, n - 1})
		s.Last = n
	case n <= s.forgotten:
		s.Stale++
		return false
	case n < s.First:
		s.miss(0, Run{n + 1, s.First - 1})
		s.First = n
		s.Reordered++
	case s.fill(n):
		s.Reordered++
	default:
		s.Duplicates++
		return false
	}
	s.Received++
	s.LongestGap = max(s.LongestGap, arrived.Sub(s.lastArrival))
	s.lastArrival = arrived
	delay := arrived.Sub(p.sent)
	s.MinDelay, s.MaxDelay = min(s.MinDelay, delay), max(s.MaxDelay, delay)
	s.delaySum += float64(delay)
	return true
}

// miss inserts a run into Missing, unless it is empty.
func (s *streamCounters) miss(at int, run Run) {
	if run.First > run.Last {
		return
	}
	s.Missing = slices.Insert(s.Missing, at, run)
	if len(s.Missing) > maxGaps {
		s.forgotten = s.Missing[0].Last
		s.Missing = slices.Delete(s.Missing, 0, 1)
	}
}

// fill takes n out of Missing, and reports whether it was there.
func (s *streamCounters) fill(n uint64) bool {
	i, _ := slices.BinarySearchFunc(s.Missing, n, func(r Run, n uint64) int { return cmp.Compare(r.Last, n) })
	if i == len(s.Missing) || s.Missing[i].First > n {
		return false
	}
	switch run := s.Missing[i]; run.First {
	case run.Last:
		s.Missing = slices.Delete(s.Missing, i, i+1)
	case n:
		s.Missing[i].First++
	default:
		s.Missing[i].Last = n - 1
		s.miss(i+1, Run{n + 1, run.Last})
	}
	return true
}

func (s *streamCounters) report(now time.Time) Stream {
	r := s.Stream
	r.Missing = slices.Clone(s.Missing)
	r.Lost = s.Last - s.First + 1 - s.Received
	r.MeanDelay = time.Duration(s.delaySum / float64(s.Received))
	if silence := now.Sub(s.lastArrival) - overdueAfter; silence > 0 && s.interval > 0 && s.Total > s.Last {
		r.Overdue = min(s.Total-s.Last, uint64(silence/s.interval))
	}
	return r
}

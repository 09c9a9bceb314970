package breaker_test

import (
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
)

const (
	ms      = time.Millisecond
	timeout = 20 * ms
)

// A path brings a stream to one interface, but for the packets that are sent while it is cut.
type path struct {
	in    int
	delay time.Duration
	cuts  [][2]time.Duration
}

// A trial sends packets at some times, and gives the tree other paths at some.
type trial struct {
	sent      []time.Duration
	paths     []path
	trees     map[time.Duration][2]int
	identical bool
}

type outcome struct {
	lost, repeated int
	// active lists the interfaces that have been so.
	active []int
}

func every(gap, from, until time.Duration) (times []time.Duration) {
	for ; from < until; from += gap {
		times = append(times, from)
	}
	return times
}

func (r *router) protect(paths [2]int) {
	trees := []fib.TreeChange{{ID: 1, Tree: &fib.Tree{OneWay: true, Upstream: paths[0], Standby: paths[1], Timeout: timeout}}}
	r.Table.Apply(fib.Changes{Trees: trees})
	r.Follow(trees)
}

func (tr trial) run(t *testing.T) (o outcome) {
	t.Helper()
	type event struct {
		at time.Duration
		do func()
	}
	var events []event
	r, passed, total := newRouter(), make([]int, len(tr.sent)), 0
	r.Table.Apply(fib.Changes{Entries: []fib.EntryChange{{Key: r.Table.Contents().Entries[0].Key, Entry: &fib.Entry{Tree: 1, Out: []int{9}}}}})
	r.protect([2]int{1, 2})
	for at, paths := range tr.trees {
		events = append(events, event{at, func() { r.protect(paths) }})
	}
	for number, at := range tr.sent {
		for _, p := range tr.paths {
			if slices.ContainsFunc(p.cuts, func(cut [2]time.Duration) bool { return at >= cut[0] && at < cut[1] }) {
				continue
			}
			events = append(events, event{at + p.delay, func() {
				payload := binary.BigEndian.AppendUint32(nil, uint32(number))
				if tr.identical {
					payload = nil
				}
				packet := udp(0, byte(20-p.in), 0, payload)
				if r.receive(p.in, [6]byte{4, byte(p.in)}, packet) == 0 && packet[8] < byte(20-p.in) {
					passed[number]++
					total++
				}
			}})
		}
	}
	slices.SortStableFunc(events, func(a, b event) int { return cmp.Compare(a.at, b.at) })
	for _, e := range events {
		r.now = e.at
		e.do()
	}
	for _, n := range passed {
		o.lost, o.repeated = o.lost+max(0, 1-n), o.repeated+max(0, n-1)
	}
	if tr.identical {
		o.lost, o.repeated = max(0, len(tr.sent)-total), max(0, total-len(tr.sent))
	}
	for _, u := range r.notices {
		if u.Event != fib.Selected {
			t.Errorf("the notice %+v", u)
		}
		o.active = append(o.active, u.Interface)
	}
	o.active = slices.Compact(o.active)
	return o
}

func TestAProtectedTreePassesEachPacketOnce(t *testing.T) {
	steady := every(ms, 0, 3000*ms)
	bursts := slices.Concat(every(ms, 0, 100*ms), every(ms, 500*ms, 600*ms), every(ms, 3000*ms, 3100*ms))
	cut := func(from, until time.Duration) [][2]time.Duration { return [][2]time.Duration{{from, until}} }
	for name, c := range map[string]struct {
		trial
		lost   int
		active []int
	}{
		"the first falls silent and heals": {trial{sent: steady, paths: []path{{1, 0, cut(1000*ms, 2000*ms)}, {2, 0, nil}}}, 20, []int{1, 2}},
		"the second is slower":             {trial{sent: steady, paths: []path{{1, 0, cut(1000*ms, 2000*ms)}, {2, 80 * ms, nil}}}, 20, []int{1, 2}},
		"the second is faster":             {trial{sent: steady, paths: []path{{1, 10 * ms, cut(1000*ms, 2000*ms)}, {2, 0, nil}}}, 29, []int{1, 2}},
		"the second falls silent":          {trial{sent: steady, paths: []path{{1, 0, nil}, {2, 0, cut(1000*ms, 2000*ms)}}}, 0, []int{1}},
		"each fails in turn": {
			trial{sent: steady, paths: []path{{1, 0, cut(500*ms, 1000*ms)}, {2, 0, cut(2000*ms, 2500*ms)}}}, 40, []int{1, 2, 1},
		},
		"a short gap":                     {trial{sent: steady, paths: []path{{1, 0, cut(500*ms, 510*ms)}, {2, 0, nil}}}, 10, []int{1}},
		"pauses, with a slower second":    {trial{sent: bursts, paths: []path{{1, 0, nil}, {2, 80 * ms, nil}}}, 0, []int{1}},
		"pauses, with a faster second":    {trial{sent: bursts, paths: []path{{1, 10 * ms, nil}, {2, 0, nil}}}, 0, []int{1}},
		"pauses, with a far faster one":   {trial{sent: bursts, paths: []path{{1, 80 * ms, nil}, {2, 0, nil}}}, 0, []int{1, 2}},
		"a slow source, first by second":  {trial{sent: every(700*ms, 0, 9000*ms), paths: []path{{1, 80 * ms, nil}, {2, 0, nil}}}, 0, []int{1}},
		"a slow source, and a failure":    {trial{sent: every(700*ms, 0, 9000*ms), paths: []path{{1, 0, cut(2000*ms, time.Hour)}, {2, ms, nil}}}, 1, []int{1, 2}},
		"identical packets, with pauses":  {trial{sent: bursts, identical: true, paths: []path{{1, 0, nil}, {2, 80 * ms, nil}}}, 0, []int{1}},
		"identical packets, with failure": {trial{sent: steady, identical: true, paths: []path{{1, 0, cut(1000*ms, 2000*ms)}, {2, 80 * ms, nil}}}, 20, []int{1, 2}},
		"the first leaves the tree": {
			trial{sent: steady, paths: []path{{1, 0, nil}, {2, 80 * ms, nil}}, trees: map[time.Duration][2]int{1000 * ms: {2, 0}}}, 0, []int{1, 2},
		},
		"the two change places": {
			trial{sent: steady, paths: []path{{1, 0, nil}, {2, 80 * ms, nil}}, trees: map[time.Duration][2]int{1000 * ms: {2, 1}}}, 0, []int{1},
		},
		"both give way to a slower third": {
			trial{sent: steady, paths: []path{{1, 0, nil}, {2, 5 * ms, nil}, {3, 80 * ms, nil}}, trees: map[time.Duration][2]int{1000 * ms: {3, 0}}}, 0, []int{1, 3},
		},
	} {
		if o := c.run(t); o.lost != c.lost || o.repeated != 0 || !slices.Equal(o.active, c.active) {
			t.Errorf("%s: got %+v, want %d lost, none repeated, and the active interfaces %v", name, o, c.lost, c.active)
		}
	}
}

func TestNoFlappingOfPathsOrRoutesRepeatsAPacket(t *testing.T) {
	switches := 0
	for seed := range uint64(60) {
		dice := rand.New(rand.NewPCG(seed, 0))
		upTo := func(d time.Duration) time.Duration { return time.Duration(dice.Int64N(int64(d))) }
		tr := trial{trees: map[time.Duration][2]int{}}
		for at := time.Duration(0); at < 3000*ms; at += upTo([]time.Duration{2 * ms, 300 * ms}[dice.IntN(100)/99]) {
			tr.sent = append(tr.sent, at)
		}
		for in := 1; in <= 3; in++ {
			p := path{in: in, delay: upTo(200 * ms)}
			for range 6 {
				from := upTo(3000 * ms)
				p.cuts = append(p.cuts, [2]time.Duration{from, from + upTo(300*ms)})
			}
			tr.paths = append(tr.paths, p)
		}
		for range dice.IntN(20) {
			tr.trees[upTo(3000*ms)] = [2]int(dice.Perm(4))
		}
		o := tr.run(t)
		if switches += len(o.active) - 1; o.repeated > 0 {
			t.Errorf("seed %d: %d packets passed twice", seed, o.repeated)
		}
	}
	if switches < 200 {
		t.Errorf("only %d switches were tried", switches)
	}
}

package traffic

import (
	"encoding/hex"
	"maps"
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"github.com/phloem-router/phloem/internal/terminal"
)

var (
	epoch = time.Unix(1_000_000, 0)
	host  = netip.MustParseAddr("10.0.0.1")
)

func encode(p payload) []byte {
	b := make([]byte, HeaderSize+len(p.name))
	p.put(b)
	return b
}

// hear counts packets of one stream.
func hear(t *counters, sequences ...uint64) {
	for _, n := range sequences {
		t.add(encode(payload{sequence: n, sent: epoch}), host, epoch)
	}
}

func TestThePayloadsLayoutIsFixed(t *testing.T) {
	got := hex.EncodeToString(encode(payload{stream: 0xa1, sequence: 2, total: 3, sent: time.Unix(0, 4), interval: 5, name: []byte("h1")}))
	const want = "50484c4d" + "01020000" + "00000000000000a1" + "0000000000000002" + "0000000000000003" + "0000000000000004" + "0000000000000005" + "6831"
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestOtherDatagramsAreForeign(t *testing.T) {
	good := encode(payload{sequence: 1, name: []byte("h1")})
	newer := slices.Clone(good)
	newer[4]++
	counters := newCounters(0)
	bad := [][]byte{
		nil, []byte("hello"), make([]byte, 100), newer, good[:len(good)-1],
		encode(payload{sequence: 0}), encode(payload{sequence: 2, total: 1}), encode(payload{sequence: 1, name: make([]byte, MaxName+1)}),
	}
	for _, data := range bad {
		counters.add(data, host, epoch)
	}
	if r := counters.report(epoch); r.Foreign != uint64(len(bad)) || len(r.Streams) != 0 {
		t.Errorf("got %+v", r)
	}
}

func TestAStreamJoinedLate(t *testing.T) {
	const ms = time.Millisecond
	counters := newCounters(0)
	for _, c := range []struct {
		n           uint64
		sent, delay time.Duration
	}{{5, 50 * ms, ms}, {6, 60 * ms, ms}, {10, 100 * ms, ms}, {9, 90 * ms, 13 * ms}, {6, 60 * ms, 44 * ms}} {
		p := payload{stream: 7, sequence: c.n, total: 20, sent: epoch.Add(c.sent), interval: 10 * ms, name: []byte("h1\x1b[2J")}
		if _, isNew := counters.add(encode(p), host, p.sent.Add(c.delay)); isNew != (c.n == 5) {
			t.Errorf("packet %d: new stream is %v", c.n, isNew)
		}
	}
	want := Stream{
		ID: 7, Name: `"h1\x1b[2J"`, Source: host, Total: 20, First: 5, Last: 10,
		Received: 4, Lost: 2, Missing: []Run{{7, 8}}, Duplicates: 1, Reordered: 1,
		LongestGap: 40 * ms, MinDelay: ms, MeanDelay: 4 * ms, MaxDelay: 13 * ms,
	}
	for after, overdue := range map[time.Duration]uint64{time.Second: 0, 1135 * ms: 3, time.Hour: 10} {
		want.Overdue = overdue
		if diff := cmp.Diff([]Stream{want}, counters.report(epoch.Add(after)).Streams, cmpopts.EquateComparable(netip.Addr{})); diff != "" {
			t.Errorf("after %v: %s", after, diff)
		}
	}
}

func TestTheCountersAgreeWithASet(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		base := rapid.SampledFrom([]uint64{0, math.MaxUint64 - 40}).Draw(t, "base")
		sequences := rapid.SliceOfN(rapid.Uint64Range(base+1, base+40), 1, 80).Draw(t, "sequences")
		var want Stream
		seen := map[uint64]bool{}
		for _, n := range sequences {
			if seen[n] {
				want.Duplicates++
			} else if n < want.Last {
				want.Reordered++
			}
			seen[n], want.Last = true, max(want.Last, n)
		}
		sorted := slices.Sorted(maps.Keys(seen))
		want.First, want.Received = sorted[0], uint64(len(sorted))
		for i, n := range sorted[1:] {
			if gap := n - sorted[i] - 1; gap > 0 {
				want.Missing, want.Lost = append(want.Missing, Run{sorted[i] + 1, n - 1}), want.Lost+gap
			}
		}

		counters := newCounters(0)
		hear(counters, sequences...)
		if diff := cmp.Diff(want, counters.report(epoch).Streams[0], cmpopts.IgnoreFields(Stream{}, "Source"), cmpopts.EquateEmpty()); diff != "" {
			t.Fatal(diff)
		}
	})
}

func TestMemoryIsBounded(t *testing.T) {
	counters := newCounters(0)
	for n := uint64(1); n <= 4001; n += 2 {
		hear(counters, n)
	}
	hear(counters, 2, 4000, 4001)
	for id := range uint64(maxStreams + 9) {
		counters.add(encode(payload{stream: id + 1, sequence: 1}), host, epoch)
	}
	r := counters.report(epoch)
	if len(r.Streams) != maxStreams || r.Untracked != 10 {
		t.Errorf("%d streams and %d untracked packets", len(r.Streams), r.Untracked)
	}
	if s := r.Streams[0]; len(s.Missing) != maxGaps-1 || s.Lost != 1999 || s.Stale != 1 || s.Reordered != 1 || s.Duplicates != 1 {
		t.Errorf("got %+v", s)
	}
}

func TestFullCountersCountOnlyDuplicatesAndStragglers(t *testing.T) {
	counters := newCounters(3)
	hear(counters, 1, 2, 4, 5, 4, 3)
	counters.add(encode(payload{stream: 1, sequence: 1}), host, epoch)
	r := counters.report(epoch)
	if s := r.Streams[0]; len(r.Streams) != 1 || s.Last != 4 || s.Received != 4 || s.Lost != 0 || s.Duplicates != 1 {
		t.Errorf("got %+v", r)
	}
}

func FuzzCounters(f *testing.F) {
	f.Add(encode(payload{sequence: 1, name: []byte("h1")}), encode(payload{sequence: 9, total: 9}))
	f.Fuzz(func(t *testing.T, a, b []byte) {
		counters := newCounters(0)
		counters.add(a, host, epoch)
		counters.add(b, host, epoch)
		r := counters.report(epoch.Add(time.Hour))
		counted := r.Foreign
		for _, s := range r.Streams {
			counted += s.Received + s.Duplicates
			if s.Name != terminal.Printable(s.Name) {
				t.Errorf("unsafe name %q", s.Name)
			}
		}
		if counted != 2 {
			t.Errorf("counted %d of 2 datagrams: %+v", counted, r)
		}
	})
}

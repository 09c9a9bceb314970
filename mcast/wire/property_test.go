package wire_test

import (
	"errors"
	"flag"
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/phloem-router/phloem/mcast/wire"
)

// TestMain makes the properties repeatable. Pass -rapid.seed=0 to vary them.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "7761"); err != nil {
		panic(err)
	}
	m.Run()
}

func anyAddr(size int) *rapid.Generator[netip.Addr] {
	return rapid.Map(rapid.SliceOfN(rapid.Byte(), size, size), func(b []byte) netip.Addr {
		a, _ := netip.AddrFromSlice(b)
		return a
	})
}

func anyIPv4() *rapid.Generator[netip.Addr] { return anyAddr(4) }

func anyTime(unit time.Duration, limit int) *rapid.Generator[time.Duration] {
	return rapid.Map(rapid.IntRange(0, limit), func(n int) time.Duration { return time.Duration(n) * unit })
}

func anyHello(t *rapid.T, addr *rapid.Generator[netip.Addr]) wire.Message {
	delay := rapid.Custom(func(t *rapid.T) wire.PruneDelay {
		return wire.PruneDelay{
			Tracking:    rapid.Bool().Draw(t, "tracking"),
			Propagation: anyTime(time.Millisecond, math.MaxInt16).Draw(t, "propagation"),
			Override:    anyTime(time.Millisecond, math.MaxUint16).Draw(t, "override"),
		}
	})
	return &wire.Hello{
		HoldTime:     anyTime(time.Second, math.MaxUint16).Draw(t, "hold time"),
		PruneDelay:   rapid.Ptr(delay, true).Draw(t, "delay"),
		DRPriority:   rapid.Ptr(rapid.Uint32(), true).Draw(t, "priority"),
		GenerationID: rapid.Ptr(rapid.Uint32(), true).Draw(t, "generation"),
		Bidir:        rapid.Bool().Draw(t, "bidir"),
		Addresses:    rapid.SliceOfN(addr, 0, 4).Draw(t, "addresses"),
	}
}

func anyJoinPrune(t *rapid.T, addr *rapid.Generator[netip.Addr]) wire.Message {
	sources := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) wire.Source {
		bits := rapid.SliceOfN(rapid.Bool(), 3, 3).Draw(t, "flags")
		return wire.Source{Addr: addr.Draw(t, "source"), Sparse: bits[0], Wildcard: bits[1], RPT: bits[2]}
	}), 0, 4)
	m := &wire.JoinPrune{Upstream: addr.Draw(t, "upstream"), HoldTime: anyTime(time.Second, math.MaxUint16).Draw(t, "hold time")}
	for range rapid.IntRange(0, 4).Draw(t, "groups") {
		m.Groups = append(m.Groups, wire.GroupSet{
			Group: netip.PrefixFrom(addr.Draw(t, "group"), rapid.IntRange(0, m.Upstream.BitLen()).Draw(t, "mask")),
			Bidir: rapid.Bool().Draw(t, "bidir"), Joins: sources.Draw(t, "joins"), Prunes: sources.Draw(t, "prunes"),
		})
	}
	return m
}

func anyElection(t *rapid.T, addr *rapid.Generator[netip.Addr]) wire.Message {
	metric := rapid.Make[wire.Metric]()
	m := &wire.Election{Kind: wire.ElectionKind(rapid.IntRange(1, 4).Draw(t, "kind")), RP: addr.Draw(t, "rp"), Metric: metric.Draw(t, "metric")}
	if m.Kind >= wire.Backoff {
		m.Target, m.TargetMetric = addr.Draw(t, "target"), metric.Draw(t, "target's metric")
	}
	if m.Kind == wire.Backoff {
		m.Interval = anyTime(time.Millisecond, math.MaxUint16).Draw(t, "interval")
	}
	return m
}

func anyQuery(t *rapid.T) wire.Message {
	return &wire.Query{
		Version:     3,
		Group:       anyIPv4().Filter(func(a netip.Addr) bool { return !a.IsUnspecified() }).Draw(t, "group"),
		Sources:     rapid.SliceOfN(anyIPv4(), 0, 4).Draw(t, "sources"),
		MaxResponse: anyTime(time.Second/10, 128).Draw(t, "response"),
		Suppress:    rapid.Bool().Draw(t, "suppress"),
		Robustness:  rapid.IntRange(0, 7).Draw(t, "robustness"),
		Interval:    anyTime(time.Second, 128).Draw(t, "interval"),
	}
}

func anyReport(t *rapid.T) wire.Message {
	m := &wire.Report{Version: 3}
	for range rapid.IntRange(0, 4).Draw(t, "records") {
		m.Records = append(m.Records, wire.Record{
			Type:    wire.RecordType(rapid.Uint8().Draw(t, "type")),
			Group:   anyIPv4().Draw(t, "group"),
			Sources: rapid.SliceOfN(anyIPv4(), 0, 4).Draw(t, "sources"),
		})
	}
	return m
}

func anyMessages(t *rapid.T) []wire.Message {
	addr := anyAddr(rapid.SampledFrom([]int{4, 16}).Draw(t, "address size"))
	return []wire.Message{anyHello(t, addr), anyJoinPrune(t, addr), anyElection(t, addr), anyQuery(t), anyReport(t)}
}

func TestAnyMessageSurvivesARoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for _, m := range anyMessages(t) {
			got, err := parse(protocolOf(m), m.Marshal())
			if d := diff(m, got); err != nil || d != "" {
				t.Fatalf("error %v (-sent +parsed):\n%s", err, d)
			}
		}
	})
}

func TestAnyFlippedBitIsNoticed(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for _, m := range anyMessages(t) {
			b := m.Marshal()
			bit := rapid.IntRange(0, 8*len(b)-1).Draw(t, "bit")
			b[bit/8] ^= 1 << (bit % 8)
			if got, err := parse(protocolOf(m), b); err == nil {
				t.Fatalf("read %+v", got)
			}
		}
	})
}

func TestAnyMessageCutShortIsTruncated(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for _, m := range anyMessages(t) {
			whole := m.Marshal()
			for n := range whole {
				b := slices.Clone(whole[:n])
				repairChecksum(b)
				// A Hello may end after any option, and older queries after 8 bytes.
				mayEnd := m.Name() == "hello" || m.Name() == "query" && n == 8
				if _, err := parse(protocolOf(m), b); !errors.Is(err, wire.ErrTruncated) && (err != nil || !mayEnd) {
					t.Fatalf("%d of %d bytes of %+v: error %v", n, len(whole), m, err)
				}
			}
		}
	})
}

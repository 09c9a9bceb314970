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
	hearing := rapid.Custom(func(t *rapid.T) wire.Hearing {
		some := rapid.SliceOfN(addr, 0, 3)
		return wire.Hearing{DR: rapid.Bool().Draw(t, "DR"), Asked: some.Draw(t, "asked"), Heard: some.Draw(t, "heard")}
	})
	return &wire.Hello{
		Hearing:      rapid.Ptr(hearing, true).Draw(t, "hearing"),
		HoldTime:     anyTime(time.Second, math.MaxUint16).Draw(t, "hold time"),
		PruneDelay:   rapid.Ptr(delay, true).Draw(t, "delay"),
		DRPriority:   rapid.Ptr(rapid.Uint32(), true).Draw(t, "priority"),
		GenerationID: rapid.Ptr(rapid.Uint32(), true).Draw(t, "generation"),
		StateRefresh: rapid.Ptr(anyTime(time.Second, math.MaxUint8), true).Draw(t, "refresh"),
		Bidir:        rapid.Bool().Draw(t, "bidir"),
		UMP:          rapid.Bool().Draw(t, "ump"),
		DraftUMP:     rapid.Bool().Draw(t, "draft"),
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

func anyGroupRange(addr *rapid.Generator[netip.Addr]) *rapid.Generator[wire.GroupRange] {
	return rapid.Custom(func(t *rapid.T) wire.GroupRange {
		a := addr.Draw(t, "range")
		return wire.GroupRange{
			Prefix: netip.PrefixFrom(a, rapid.IntRange(0, a.BitLen()).Draw(t, "mask")),
			Bidir:  rapid.Bool().Draw(t, "bidir"), Zone: rapid.Bool().Draw(t, "zone"),
		}
	})
}

func anyBootstrap(t *rapid.T, addr *rapid.Generator[netip.Addr]) wire.Message {
	rps := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) wire.BootstrapRP {
		return wire.BootstrapRP{
			Addr: addr.Draw(t, "rp"), HoldTime: anyTime(time.Second, math.MaxUint16).Draw(t, "hold time"), Priority: rapid.Uint8().Draw(t, "priority"),
		}
	}), 0, 3)
	m := &wire.Bootstrap{
		NoForward: rapid.Bool().Draw(t, "no-forward"), FragmentTag: rapid.Uint16().Draw(t, "tag"),
		HashMaskLength: rapid.Uint8Max(32).Draw(t, "hash mask"), Priority: rapid.Uint8().Draw(t, "priority"), BSR: addr.Draw(t, "bsr"),
	}
	for _, groups := range rapid.SliceOfN(anyGroupRange(addr), 0, 3).Draw(t, "ranges") {
		m.Ranges = append(m.Ranges, wire.BootstrapRange{Groups: groups, Total: rapid.Uint8Min(3).Draw(t, "total"), RPs: rps.Draw(t, "rps")})
	}
	return m
}

func anyCandidateRP(t *rapid.T, addr *rapid.Generator[netip.Addr]) wire.Message {
	return &wire.CandidateRP{
		Priority: rapid.Uint8().Draw(t, "priority"), HoldTime: anyTime(time.Second, math.MaxUint16).Draw(t, "hold time"),
		RP: addr.Draw(t, "rp"), Groups: rapid.SliceOfN(anyGroupRange(addr), 0, 4).Draw(t, "ranges"),
	}
}

func anySourceMessages(t *rapid.T, addr *rapid.Generator[netip.Addr]) []wire.Message {
	group, source := addr.Draw(t, "group"), addr.Draw(t, "source")
	if source.IsUnspecified() || rapid.Bool().Draw(t, "every source") {
		source = netip.Addr{}
	}
	metric := wire.Metric{Preference: rapid.Uint32Max(math.MaxInt32).Draw(t, "preference"), Metric: rapid.Uint32().Draw(t, "metric")}
	return []wire.Message{
		&wire.RegisterStop{Group: group, Source: source},
		&wire.Assert{Group: group, Source: source, RPT: rapid.Bool().Draw(t, "rpt"), Metric: metric},
		&wire.Graft{Ack: rapid.Bool().Draw(t, "ack"), Body: *anyJoinPrune(t, addr).(*wire.JoinPrune)},
		&wire.StateRefresh{
			Group: group, Source: source, Originator: addr.Draw(t, "originator"), Metric: metric,
			MaskLength: rapid.Uint8().Draw(t, "mask"), TTL: rapid.Uint8().Draw(t, "ttl"), Interval: anyTime(time.Second, math.MaxUint8).Draw(t, "interval"),
			Pruned: rapid.Bool().Draw(t, "P"), PruneNow: rapid.Bool().Draw(t, "N"), AssertOverride: rapid.Bool().Draw(t, "O"),
		},
		wire.NullRegister(anyIPv4().Draw(t, "probed source"), anyIPv4().Draw(t, "probed group")),
		&wire.Register{Packet: append([]byte{0x45}, rapid.SliceOfN(rapid.Byte(), 19, 40).Draw(t, "packet")...)},
	}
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
	return append(anySourceMessages(t, addr),
		anyHello(t, addr), anyJoinPrune(t, addr), anyElection(t, addr), anyBootstrap(t, addr), anyCandidateRP(t, addr), anyQuery(t), anyReport(t))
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
			covered := len(b)
			if _, register := m.(*wire.Register); register {
				covered = 8
			}
			bit := rapid.IntRange(0, 8*covered-1).Draw(t, "bit")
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
				// A Hello may end after any option, a Bootstrap after any range, a
				// Register after its packet's header, and older queries after 8 bytes.
				mayEnd := m.Name() == "hello" || m.Name() == "bootstrap" || m.Name() == "register" && n >= 28 || m.Name() == "query" && n == 8
				if _, err := parse(protocolOf(m), b); !errors.Is(err, wire.ErrTruncated) && (err != nil || !mayEnd) {
					t.Fatalf("%d of %d bytes of %+v: error %v", n, len(whole), m, err)
				}
			}
		}
	})
}

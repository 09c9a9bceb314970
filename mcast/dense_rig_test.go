package mcast_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A flooder is a lone dense router. Its first link leads to the source and has the routers
// feeder and sibling, its second has child and otherChild, and its third has none.
type flooder struct {
	*lone
	config mcast.Config
	table  fib.Table
	source netip.Addr
}

var (
	feeder, sibling   = ip("10.0.1.1"), ip("10.0.1.3")
	child, otherChild = ip("10.0.2.1"), ip("10.0.2.3")
	ourselves         = ip("10.0.2.2")
	// The flooder's own metric lies between these.
	nearer, further = wire.Metric{Preference: 0}, wire.Metric{Preference: 9}
)

func newFlooder(t *testing.T) *flooder {
	f := &flooder{lone: newLone(t), source: ip("10.9.0.9")}
	f.config.Ranges = []mcast.Range{{Groups: prefix("239.0.0.0/8"), Mode: "dense"}}
	f.reload()
	for _, router := range []netip.Addr{feeder, sibling, child, otherChild} {
		f.greet(router, 1)
	}
	f.said(time.Second)
	return f
}

func (f *flooder) reload() {
	if err := f.Reconfigure(f.config); err != nil {
		f.t.Fatal(err)
	}
}

func (f *flooder) greet(from netip.Addr, generation uint32) {
	f.hear(from, &wire.Hello{HoldTime: wire.Forever, GenerationID: &generation, StateRefresh: new(time.Minute)})
}

// said lets time pass, and puts the dense messages that were sent meanwhile into words.
func (f *flooder) said(d time.Duration) (words []string) {
	for end := f.now + d; ; f.Advance(f.now) {
		out := f.Flush()
		f.table.Apply(out.FIB)
		for _, data := range out.Data {
			words = append(words, fmt.Sprint("data ", data.Out))
		}
		for _, p := range out.Packets {
			if text := denseWords(p); text != "" {
				words = append(words, text)
			}
		}
		if f.now == end {
			return words
		}
		f.now = min(end, out.Deadline)
	}
}

func denseWords(p mcast.Packet) string {
	switch m, _ := wire.ParsePIM(p.Payload); m := m.(type) {
	case *wire.JoinPrune:
		if len(m.Groups[0].Joins) > 0 {
			return "join " + m.Upstream.String()
		}
		return fmt.Sprint("prune ", m.Upstream, " ", m.HoldTime.Seconds())
	case *wire.Graft:
		return fmt.Sprint(m.Name(), " ", p.Destination)
	case *wire.Assert:
		return fmt.Sprint(map[bool]string{false: "assert ", true: "cancel "}[m.RPT], p.Interface)
	case *wire.StateRefresh:
		return fmt.Sprintf("refresh %d ttl=%d pruned=%t", p.Interface, m.TTL, m.Pruned)
	}
	return ""
}

func (f *flooder) says(d time.Duration, want ...string) {
	f.t.Helper()
	if got := f.said(d); !slices.Equal(got, want) {
		f.t.Fatalf("in the %v until %v: said %q, want %q", d, f.now, got, want)
	}
}

func (f *flooder) datagram() []byte {
	return sim.Datagram(mcast.Packet{Source: f.source, Destination: group, Protocol: 17, TTL: 9, Payload: make([]byte, 8)})
}

// data gives a packet to the forwarding table, and to the engine if that asks for it.
func (f *flooder) data(in int) {
	packet := f.datagram()
	u := fib.Upcall{Interface: in, Source: f.source, Group: group}
	v := f.table.Forward(in, packet, nil)
	if v.Diverted {
		u.Packet = packet
	}
	if v.Diverted || v.Notify {
		f.Upcall(u)
	}
}

// forwards checks where the table would copy a packet that came by a link.
func (f *flooder) forwards(in int, want ...int) {
	f.t.Helper()
	if got := f.table.Forward(in, f.datagram(), nil).Out; !slices.Equal(got, want) {
		f.t.Fatalf("at %v: copies go to %v, want %v", f.now, got, want)
	}
}

func (f *flooder) request(to netip.Addr, join bool, hold time.Duration) *wire.JoinPrune {
	set := wire.GroupSet{Group: netip.PrefixFrom(group, 32), Prunes: []wire.Source{{Addr: f.source}}}
	if join {
		set.Joins, set.Prunes = set.Prunes, nil
	}
	return &wire.JoinPrune{Upstream: to, HoldTime: hold, Groups: []wire.GroupSet{set}}
}

func (f *flooder) hearPrune(from, to netip.Addr) { f.hear(from, f.request(to, false, 100*time.Second)) }

func (f *flooder) hearJoin(from, to netip.Addr) { f.hear(from, f.request(to, true, 0)) }

func (f *flooder) hearGraft(from netip.Addr, ack bool) {
	index := int(from.As4()[2])
	to := ethernet(index).Addresses[0].Addr()
	m := &wire.Graft{Ack: ack, Body: *f.request(to, true, 0)}
	f.Receive(mcast.Packet{Interface: index, Source: from, Destination: to, Protocol: wire.ProtocolPIM, TTL: 1, Payload: m.Marshal()})
}

func (f *flooder) hearAssert(from netip.Addr, metric wire.Metric) {
	f.hear(from, &wire.Assert{Group: group, Source: f.source, Metric: metric})
}

func (f *flooder) hearRefresh(from netip.Addr, pruned bool) {
	f.hear(from, &wire.StateRefresh{Group: group, Source: f.source, Originator: loneRP, Metric: nearer, TTL: 5, Pruned: pruned, Interval: 20 * time.Second})
}

// flooding has the first packet arrive.
func (f *flooder) flooding() *flooder {
	f.t.Helper()
	f.data(1)
	f.says(0, "data [2]")
	return f
}

// pruned has the link below pruned, for 97 s more.
func (f *flooder) pruned() *flooder {
	f.t.Helper()
	f.flooding().hearPrune(child, ourselves)
	f.says(3*time.Second, "prune 10.0.1.1 210", "prune 10.0.2.2 100")
	f.forwards(1)
	return f
}

// wanted gives the third link a member, or takes it away.
func (f *flooder) wanted(yes bool) {
	i := ethernet(3)
	if yes {
		i.Settings.Joins = []mcast.Join{{Group: group}}
	}
	f.set(i)
}

func (f *flooder) wantDropped(reason string, packets uint64) {
	f.t.Helper()
	counters := f.Report(status.Counters).Counters
	if !slices.ContainsFunc(counters, func(c status.Counter) bool { return c.Event == "dropped" && c.Detail == reason && c.Packets == packets }) {
		f.t.Fatalf("want %d dropped as %s in %v", packets, reason, counters)
	}
}

package faults_test

import (
	"flag"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/wire"
)

const forged = 1_000_000

var (
	allPIMRouters = addr("224.0.0.13")
	defaultLimits = flag.Bool("default-limits", false, "flood routers with the default limits, and not a tenth of them")
)

// A forger writes whole datagrams onto a host's link.
type forger struct {
	*host
	conn *ipv4.RawConn
	out  *ipv4.ControlMessage
}

func newForger(h *host) *forger {
	h.t.Helper()
	f := &forger{host: h, out: &ipv4.ControlMessage{IfIndex: h.index(h.link)}}
	h.do(func() error {
		conn, err := net.ListenIP(fmt.Sprint("ip4:", unix.IPPROTO_RAW), nil)
		if err == nil {
			f.conn, err = ipv4.NewRawConn(conn)
		}
		return err
	})
	h.t.Cleanup(func() { _ = f.conn.Close() })
	must(h.t, f.conn.SetMulticastLoopback(false))
	return f
}

func (f *forger) write(from, to netip.Addr, protocol, ttl int, payload []byte) {
	f.t.Helper()
	header := &ipv4.Header{
		Version: ipv4.Version, Len: ipv4.HeaderLen, TotalLen: ipv4.HeaderLen + len(payload),
		TTL: ttl, Protocol: protocol, Src: from.AsSlice(), Dst: to.AsSlice(),
	}
	must(f.t, f.conn.WriteTo(header, payload, f.out))
}

func (f *forger) pim(from netip.Addr, m wire.Message) {
	f.t.Helper()
	f.write(from, allPIMRouters, wire.ProtocolPIM, 1, m.Marshal())
}

func (f *forger) hello(from netip.Addr) {
	f.t.Helper()
	f.pim(from, &wire.Hello{HoldTime: time.Hour, DRPriority: new(uint32(0)), Bidir: true, UMP: true})
}

// joins asks r1 for a number of groups, or of channels in the SSM range.
func (f *forger) joins(first string, from, count int) {
	f.t.Helper()
	source := wire.Source{Addr: addr("10.255.0.3"), Sparse: true, Wildcard: true, RPT: true}
	if strings.HasPrefix(first, "232.") {
		source = wire.Source{Addr: addr("10.3.0.77"), Sparse: true}
	}
	m := &wire.JoinPrune{Upstream: addr("10.1.0.1"), HoldTime: time.Hour}
	for i := range count {
		m.Groups = append(m.Groups, wire.GroupSet{Group: netip.PrefixFrom(nth(first, from+i), 32), Joins: []wire.Source{source}})
	}
	f.pim(f.address, m)
}

// peakMemory is the most that the router has had resident, in MiB.
func (r *router) peakMemory() (kib int) {
	r.t.Helper()
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", r.process.Process.Pid))
	must(r.t, err)
	_, rest, _ := strings.Cut(string(text), "VmHWM:")
	_, err = fmt.Sscan(rest, &kib)
	must(r.t, err)
	return kib >> 10
}

// A host on r1's LAN forges a million requests for state, as fast as it can. A router
// that falls silent for 4 s loses its neighbours.
func TestAMillionForgeries(t *testing.T) {
	const batch = 50
	floods := []struct {
		name, limit string
		send        func(f *forger, from int)
	}{
		{"joins", "groups", func(f *forger, from int) { f.joins([]string{"239.16.0.0", "232.16.0.0"}[from/batch%2], from, batch) }},
		{"sources", "sources", func(f *forger, from int) {
			for i := from; i < from+batch; i++ {
				f.write(nth("10.128.0.0", i), nth("238.16.0.0", i%1000), unix.IPPROTO_UDP, 16, []byte{0, 9, 0, 9, 0, 8, 0, 0})
			}
		}},
		{"reports", "memberships", func(f *forger, from int) {
			report := &wire.Report{Version: 3}
			for _, group := range groupsFrom(nth("239.16.0.0", from).String(), batch) {
				report.Records = append(report.Records, wire.Record{Type: wire.ToExclude, Group: group})
			}
			f.write(f.address, addr("224.0.0.22"), wire.ProtocolIGMP, 1, report.Marshal())
		}},
		{"hellos", "neighbors", func(f *forger, from int) {
			f.hello(nth("10.128.0.2", from)) // 20,000 in all
		}},
	}
	for _, flood := range floods {
		t.Run(flood.name, func(t *testing.T) {
			n := newNetwork(t, 3, "12", "23")
			n.lan(1, 1)
			h1, h3, f, r1 := n.hostOn(1, 9), n.host(3), newForger(n.hostOn(1, 66)), n.r[1]
			n.routeStatically()
			r1.interfaces["lan1"] = []string{"address: [10.1.0.1/24, 10.191.0.1/10]"}
			for _, r := range n.r[2:] {
				r.add("routes", fmt.Sprintf("{prefix: 10.128.0.0/10, via: 10.0.%d%d.%[1]d}", r.number-1, r.number))
			}
			maxMiB := 1024
			if !*defaultLimits {
				maxMiB = 256
				for _, r := range n.r[1:] {
					r.sections["limits"] = "{groups: 20000, sources: 20000, memberships: 40000}"
				}
			}
			n.setEverywhere("hello-interval: 1s")
			n.start()
			r1.awaitDF("lan1", "10.1.0.1")
			f.hello(f.address)
			r1.awaitNeighbors(2)
			// The LAN must not carry the flood to the one who listens there.
			n.lans[1].ip("link set dev "+f.name+" type bridge_slave isolated on", "link set dev "+h1.name+" type bridge_slave isolated on")
			all := bothWays(h1, h3, everyMode...)

			began := time.Now()
			for from := 0; from < forged; from += batch {
				flood.send(f, from)
			}
			// Much of that found the router's queues full, so it goes on until the limit bites.
			for from := 0; r1.limit(flood.limit).Refused == 0; time.Sleep(glance) {
				if time.Since(began) > 2*patience {
					t.Fatalf("only %d %s were reached", *r1.limit(flood.limit).Used, flood.limit)
				}
				for range 100 {
					flood.send(f, from)
					from = (from + batch) % forged
				}
			}
			measured(t, "flood of "+flood.name, time.Since(began))
			all.expectWhole()
			for _, r := range n.r[1:] {
				r.expectUnshaken(flood.name, maxMiB)
			}
		})
	}
}

func (r *router) expectUnshaken(flood string, maxMiB int) {
	const maxLines = 2000
	r.t.Helper()
	for _, l := range r.show(status.Limits).Limits {
		if l.Used != nil && *l.Used > l.Limit {
			r.t.Errorf("%s has %d %s, over its limit", r.name, *l.Used, l.Name)
		}
	}
	log, peak := r.log(), r.peakMemory()
	r.t.Logf("measured: memory of %s after a flood of %s: %d MiB", r.name, flood, peak)
	if lines := strings.Count(log, "\n"); peak > maxMiB || lines > maxLines {
		r.t.Errorf("%s took %d MiB and logged %d lines", r.name, peak, lines)
	}
	for _, bad := range []string{"neighbour down", "forwarding has stopped"} {
		if strings.Contains(log, bad) {
			r.t.Errorf("%s logged %q", r.name, bad)
		}
	}
}

package msdp_test

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/testenv/tshark"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/wire"
)

var (
	ip     = netip.MustParseAddr
	prefix = netip.MustParsePrefix

	ourRP, farRP   = ip("10.255.0.100"), ip("10.255.9.9")
	source, group  = ip("10.9.0.9"), ip("238.1.1.1")
	a, b, c        = ip("10.0.1.1"), ip("10.0.2.1"), ip("10.0.3.1")
	keepAliveBytes = []byte{4, 0, 3}
)

// hosts is the interface of the members and the local sources. Peer n is on the interface n.
const hosts = 4

// A rig is one engine, which is the RP of 238.0.0.0/8, and the far ends of its sessions.
type rig struct {
	*mcast.Engine
	t      testing.TB
	config mcast.Config
	now    time.Duration
	routes map[netip.Addr]mcast.Route
	bgp    map[netip.Addr]mcast.BGPRoute
	// woken holds the peers for which the engine has something.
	woken     map[netip.Addr]bool
	watches   int
	delivered [][]byte
	stops     int
}

func (r *rig) Watch(addr netip.Addr) mcast.Route {
	if r.watches++; prefix("10.0.0.0/16").Contains(addr) {
		return mcast.Route{Paths: []mcast.Path{{Interface: int(addr.As4()[2])}}}
	}
	return r.routes[addr]
}

func (r *rig) Unwatch(netip.Addr)                      { r.watches-- }
func (r *rig) BGPRoute(addr netip.Addr) mcast.BGPRoute { return r.bgp[addr] }

func via(nextHop netip.Addr) mcast.Route {
	return mcast.Route{Preference: 1, Paths: []mcast.Path{{Interface: int(nextHop.As4()[2]), NextHop: nextHop}}}
}

func plain(addr netip.Addr) mcast.MSDPPeer { return mcast.MSDPPeer{Address: addr, Source: addr.Next()} }

func inMesh(addr netip.Addr, name string) mcast.MSDPPeer {
	p := plain(addr)
	p.MeshGroup = name
	return p
}

func link(index int) mcast.Interface {
	addr := netip.AddrFrom4([4]byte{10, 0, byte(index), 2})
	return mcast.Interface{Index: index, Name: fmt.Sprint("eth", index), Addresses: []netip.Prefix{netip.PrefixFrom(addr, 24)}, MTU: 1500, Settings: mcast.DefaultSettings()}
}

func newRig(t testing.TB, peers ...mcast.MSDPPeer) *rig {
	r := &rig{t: t, routes: map[netip.Addr]mcast.Route{source: via(a)}, bgp: map[netip.Addr]mcast.BGPRoute{}, woken: map[netip.Addr]bool{}}
	r.config = mcast.Config{RIB: r, MSDP: mcast.MSDP{Peers: peers, HoldTime: time.Hour}, Ranges: []mcast.Range{
		{Groups: prefix("238.0.0.0/8"), Mode: "sparse", RP: ourRP}, {Groups: prefix("238.232.0.0/16"), Mode: "ssm"},
	}}
	var err error
	r.Engine, err = mcast.New(r.config)
	r.must(err)
	r.must(r.SetInterface(mcast.Interface{Index: 9, Name: "lo", Addresses: []netip.Prefix{netip.PrefixFrom(ourRP, 32)}, MTU: 65536, Loopback: true, Settings: mcast.DefaultSettings()}))
	for index := 1; index <= hosts; index++ {
		r.must(r.SetInterface(link(index)))
	}
	r.Receive(mcast.Packet{Interface: 1, Source: a, Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, TTL: 1, Payload: (&wire.Hello{HoldTime: 10 * time.Hour}).Marshal()})
	for _, p := range peers {
		r.connect(p.Address)
		r.sent(p.Address)
	}
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) connect(peer netip.Addr) { r.must(r.OpenMSDP(peer, func() { r.woken[peer] = true })) }

func (r *rig) reload() { r.must(r.Reconfigure(r.config)); r.run(0) }

// run goes on until the engine has no work left for the time.
func (r *rig) run(d time.Duration) {
	for end := r.now + d; ; r.Advance(r.now) {
		out := r.Flush()
		for _, d := range out.Data {
			if slices.Contains(d.Out, hosts) {
				r.delivered = append(r.delivered, d.Packet)
			}
		}
		for _, p := range out.Packets {
			if m, _ := wire.ParsePIM(p.Payload); p.Protocol == wire.ProtocolPIM && m.Name() == "register-stop" {
				r.stops++
			}
		}
		if r.now == end && out.Deadline > end {
			return
		}
		r.now = min(end, out.Deadline)
	}
}

// setMembers replaces the static joins.
func (r *rig) setMembers(groups ...netip.Addr) {
	l := link(hosts)
	for _, g := range groups {
		l.Settings.Joins = append(l.Settings.Joins, mcast.Join{Group: g})
	}
	r.must(r.SetInterface(l))
	r.run(0)
}

// sa writes a message without the codec. The pairs are of source and group.
func sa(rp netip.Addr, data []byte, pairs ...netip.Addr) []byte {
	m := append(binary.BigEndian.AppendUint16([]byte{1}, uint16(8+6*len(pairs)+len(data))), byte(len(pairs)/2))
	m = append(m, rp.AsSlice()...)
	for pair := range slices.Chunk(pairs, 2) {
		m = slices.Concat(m, []byte{0, 0, 0, 32}, pair[1].AsSlice(), pair[0].AsSlice())
	}
	return append(m, data...)
}

func (r *rig) hear(from netip.Addr, stream []byte) {
	r.t.Helper()
	r.must(r.ReceiveMSDP(from, stream))
	r.run(0)
}

// announce has a peer name the usual source and group.
func (r *rig) announce(from, rp netip.Addr) { r.t.Helper(); r.hear(from, sa(rp, nil, source, group)) }

// sent reads all that is due to a peer, as "keepalive", "SOURCE GROUP RP" and "data NUMBER RP".
func (r *rig) sent(to netip.Addr) (items []string) {
	r.t.Helper()
	for r.woken[to] {
		r.woken[to] = false
		stream, err := r.NextMSDP(to)
		for r.must(err); len(stream) > 0; stream = stream[binary.BigEndian.Uint16(stream[1:]):] {
			m := stream[:binary.BigEndian.Uint16(stream[1:])]
			at := func(i int) netip.Addr { return netip.AddrFrom4([4]byte(m[i:])) }
			switch {
			case m[0] == 4:
				items = append(items, "keepalive")
			case len(m) > 8+12*int(m[3]):
				items = append(items, fmt.Sprint("data ", m[len(m)-1], " ", at(4)))
			default:
				for i := 8; i < len(m); i += 12 {
					items = append(items, entry(at(i+8), at(i+4), at(4)))
				}
			}
		}
	}
	return items
}

func entry(source, group, rp netip.Addr) string { return fmt.Sprint(source, " ", group, " ", rp) }

// wantSent ignores KeepAlives.
func (r *rig) wantSent(to netip.Addr, want ...string) {
	r.t.Helper()
	if got := slices.DeleteFunc(r.sent(to), func(s string) bool { return s == "keepalive" }); !slices.Equal(got, want) {
		r.t.Fatalf("at %v %s was sent [%s], want [%s]", r.now, to, strings.Join(got, "; "), strings.Join(want, "; "))
	}
}

func (r *rig) cache() (rows []status.SourceActive) {
	for last := (status.SourceActive{}); ; last = rows[len(rows)-1] {
		page := r.MSDPCache(netip.Prefix{}, last)
		if rows = append(rows, page...); len(page) == 0 {
			return rows
		}
	}
}

func (r *rig) wantCached(want int) {
	r.t.Helper()
	if got := r.cache(); len(got) != want {
		r.t.Fatalf("at %v the cache has %d entries, want %d: %v", r.now, len(got), want, got[:min(len(got), 5)])
	}
}

func (r *rig) wantDropped(reason string, want uint64) {
	r.t.Helper()
	var got uint64
	for _, c := range r.Report(status.Counters).Counters {
		if c.Protocol == "msdp" && c.Event == "dropped" && c.Detail == reason {
			got = c.Packets
		}
	}
	if got != want {
		r.t.Fatalf("%d were dropped as %s, want %d", got, reason, want)
	}
}

func (r *rig) wantJoined(want bool) {
	r.t.Helper()
	routes := r.Report(status.Routes).Routes
	if slices.ContainsFunc(routes, func(e status.Route) bool { return e.Source == source && e.Joined == want }) != want {
		r.t.Fatalf("at %v the routes are %+v", r.now, routes)
	}
}

// packet is numbered in its last byte.
func (r *rig) packet(from, to netip.Addr, number byte, size int) []byte {
	p := tshark.Datagram(r.t, 253, from, to, append(make([]byte, size), number))
	p[8] += 16 // the TTL, and so the checksum
	sum := int(binary.BigEndian.Uint16(p[10:])) - 16<<8
	binary.BigEndian.PutUint16(p[10:], uint16(sum+sum>>16))
	return p
}

func (r *rig) encapsulate(from, rp netip.Addr, number byte) {
	r.t.Helper()
	r.hear(from, sa(rp, r.packet(source, group, number, 8), source, group))
}

func (r *rig) wantDelivered(want ...byte) {
	r.t.Helper()
	var got []byte
	for _, p := range r.delivered {
		got = append(got, p[len(p)-1])
	}
	if !slices.Equal(got, want) {
		r.t.Fatalf("the members got %v, want %v", got, want)
	}
}

func (r *rig) register(m *wire.Register) {
	r.Receive(mcast.Packet{Interface: 1, Source: a, Destination: ourRP, Protocol: wire.ProtocolPIM, TTL: 60, Payload: m.Marshal()})
	r.run(0)
}

func (r *rig) divert(index int, from netip.Addr, number byte) {
	r.Upcall(fib.Upcall{Interface: index, Source: from, Group: group, Packet: r.packet(from, group, number, 8)})
	r.run(0)
}

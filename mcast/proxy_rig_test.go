package mcast_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A home is a gateway with two LANs, below a provider's router that has two sources. The provider is the
// RP of a bidirectional range, and routes SSM too.
type home struct {
	*story
	provider, gateway        *sim.Router
	wan, lounge, study       *sim.Link
	studio, other, tv, radio *sim.Host
	// group is an ordinary one, and channel is source-specific.
	group, channel netip.Addr
	everything     netip.Prefix
	// ranges and routes are the gateway's, and version is the provider's.
	ranges  []mcast.Range
	routes  []mcast.StaticRoute
	version int
}

func inEachHome(t *testing.T, test func(*home)) {
	inBothFamilies(t, func(t *testing.T, network func(seed uint64) *sim.Network) { test(newHome(t, network(1))) })
}

func newHome(t *testing.T, n *sim.Network) *home {
	h := &home{story: &story{Network: n, t: t}, group: n.Addr(group), channel: n.Addr(ip("232.1.1.1")), everything: prefix("224.0.0.0/4"), version: 3}
	if n.Counts = true; n.IsIPv6() {
		h.everything = prefix("ff00::/8")
	}
	h.provider, h.gateway = h.AddRouter(), h.AddRouter()
	h.wan, h.lounge, h.study = h.AddLink(h.provider, h.gateway), h.AddLink(h.gateway), h.AddLink(h.gateway)
	head := h.AddLink(h.provider)
	h.studio, h.other, h.tv, h.radio = head.AddHost(3), head.AddHost(3), h.lounge.AddHost(3), h.study.AddHost(3)
	h.Ranges = []mcast.Range{{Groups: n.Prefix(prefix("239.0.0.0/8")), Mode: "bidir", RP: h.provider.Loopback.Addr()}}
	h.ranges = []mcast.Range{{Groups: h.everything, Mode: "proxy", Upstream: h.wan.Name}}
	h.gateway.Configure = func(c *mcast.Config) { c.Ranges, c.StaticRoutes = h.ranges, h.routes }
	h.provider.Settings = func(_ *sim.Port, s *mcast.Settings) { s.IGMPVersion, s.MLD.Version = h.version, max(h.version-1, 1) }
	return h
}

// begin starts the provider last, so that the gateway hears its first query.
func (h *home) begin() *home {
	h.gateway.Start()
	h.Start()
	h.Run(5 * time.Second)
	return h
}

// below adds a proxy whose upstream interface is on a link.
func (h *home) below(r *sim.Router, upstream *sim.Link) {
	r.Configure = func(c *mcast.Config) {
		c.Ranges = []mcast.Range{{Groups: h.everything, Mode: "proxy", Upstream: upstream.Name}}
	}
}

// reaches requires that exactly some links, beside the sender's own, carry each packet of a stream, and that once.
func (h *home) reaches(from *sim.Host, group netip.Addr, links ...*sim.Link) {
	h.t.Helper()
	const count = 5
	s := from.Stream(group, count, 20*time.Millisecond)
	h.Run(200 * time.Millisecond)
	for _, l := range h.Links {
		wantLost := count
		if l == from.Link || slices.Contains(links, l) {
			wantLost = 0
		}
		if lost, repeated := s.On(l); lost != wantLost || repeated > 0 {
			h.t.Fatalf("at %v %s lacked %d of %s's packets to %s and repeated %d; want %d and 0\n%s", h.Now(), l.Name, lost, from.Name, group, repeated, wantLost, h.Describe())
		}
	}
}

// said puts what the gateway has sent upstream into words, and clears the trace.
func (h *home) said() (words []string) {
	kinds := []string{"", "is-in", "is-ex", "to-in", "to-ex", "allow", "block"}
	for _, s := range h.Trace {
		if s.Link != h.wan || s.Packet.Source != h.gateway.On(h.wan).Addr {
			continue
		}
		switch m, ok := s.Message.(*wire.Report); {
		case !ok:
			words = append(words, s.Message.Name())
		case m.Version < 3:
			words = append(words, fmt.Sprint("v", m.Version))
		default:
			for _, r := range m.Records {
				words = append(words, fmt.Sprint(kinds[r.Type], r.Sources))
			}
		}
	}
	h.Trace = nil
	return words
}

func (h *home) says(d time.Duration, want ...string) {
	h.t.Helper()
	h.Run(d)
	if got := h.said(); !slices.Equal(got, want) {
		h.t.Fatalf("in the %v until %v the gateway said %q upstream, want %q", d, h.Now(), got, want)
	}
}

func record(kind string, sources ...*sim.Host) string {
	addrs := []netip.Addr{}
	for _, s := range sources {
		addrs = append(addrs, s.Addr)
	}
	return fmt.Sprint(kind, addrs)
}

// query puts one on a link, from an IPv4 address or from an IPv6 link-local one with the same last byte.
func (h *home) query(l *sim.Link, from string, q *wire.Query) {
	p := mcast.Packet{Source: ip(from), Destination: ip("224.0.0.1"), Protocol: wire.ProtocolIGMP, TTL: 1}
	if h.IsIPv6() {
		p.Source, p.Destination, p.Protocol = netip.AddrFrom16([16]byte{0xfe, 0x80, 15: p.Source.As4()[3]}), ip("ff02::1"), wire.ProtocolICMPv6
		p.Payload = wire.Marshal6(q, p.Source, p.Destination)
	} else {
		p.Payload = q.Marshal()
	}
	l.Inject(p)
}

// finds requires the causes of the problems that a router's explanation has.
func (h *home) finds(r *sim.Router, group netip.Addr, want ...string) {
	h.t.Helper()
	x := r.Explain(group, netip.Addr{})
	var got []string
	for _, p := range x.Problems {
		got = append(got, p.Cause)
	}
	if !slices.Equal(got, want) {
		h.t.Fatalf("at %v %s finds %+v, want %q\n%q", h.Now(), r.Name, x.Problems, want, x.Sentences)
	}
}

func (h *home) isEmpty() {
	h.t.Helper()
	if err := h.CheckEmpty(); err != nil {
		h.t.Fatal(err)
	}
}

// routedModes are those in which routers build a tree together.
func routedModes() []string {
	return slices.DeleteFunc(mcast.Modes(), func(mode string) bool { return mode == "proxy" || mode == "static" })
}

package mcast_test

import (
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

var (
	ip     = netip.MustParseAddr
	prefix = netip.MustParsePrefix
	group  = ip("239.1.1.1")
)

// A story is a small network with one bidirectional range.
type story struct {
	*sim.Network
	t  *testing.T
	rp netip.Addr
}

func newStory(t *testing.T) *story { return &story{Network: sim.New(1), t: t} }

// begin starts the routers, lets them elect, and clears the trace.
func (s *story) begin(rp netip.Addr) {
	s.rp = rp
	if s.Ranges == nil {
		s.Ranges = []mcast.Range{{Groups: prefix("239.0.0.0/8"), Mode: "bidir", RP: rp}}
	}
	s.Start()
	s.Run(10 * time.Second)
	s.Trace = nil
}

// holds requires the right forwarders, and each packet at each member once.
func (s *story) holds() {
	s.t.Helper()
	if err := errors.Join(s.CheckForwarders(s.rp), s.CheckDelivery(group, s.rp)); err != nil {
		s.t.Fatalf("at %v:\n%v", s.Now(), err)
	}
}

func (s *story) wantCopies(from *sim.Host, to netip.Addr, on *sim.Link, want int) {
	s.t.Helper()
	if got := from.Send(to)[on]; got != want {
		s.t.Fatalf("at %v %s carried %d copies of %s's packet to %s, want %d", s.Now(), on.Name, got, from.Name, to, want)
	}
}

// sent lists the traced messages of one name on a link.
func (s *story) sent(l *sim.Link, name string) []sim.Sent {
	var found []sim.Sent
	for _, m := range s.Trace {
		if m.Link == l && m.Message != nil && m.Message.Name() == name {
			found = append(found, m)
		}
	}
	return found
}

func isPrune(m sim.Sent) bool {
	jp, ok := m.Message.(*wire.JoinPrune)
	return ok && len(jp.Groups[0].Prunes) > 0
}

func dropped(r *sim.Router, protocol, reason string) uint64 {
	for _, c := range r.Report(status.Counters).Counters {
		if c.Protocol == protocol && c.Event == "dropped" && c.Detail == reason {
			return c.Packets
		}
	}
	return 0
}

// A fork is the RP's router and two others on a LAN, each with a host.
type fork struct {
	*story
	lan                 *sim.Link
	root, left, right   *sim.Router
	source, first, last *sim.Host
}

func newFork(t *testing.T) *fork {
	f := &fork{story: newStory(t)}
	f.root, f.left, f.right = f.AddRouter(), f.AddRouter(), f.AddRouter()
	f.lan = f.AddLink(f.root, f.left, f.right)
	f.source, f.first, f.last = f.AddLink(f.root).AddHost(3), f.AddLink(f.left).AddHost(3), f.AddLink(f.right).AddHost(2)
	return f
}

func (f *fork) begin() *fork {
	f.story.begin(f.root.Loopback.Addr())
	return f
}

func (f *fork) bothJoin() *fork {
	f.first.Join(group)
	f.last.Join(group)
	f.Run(time.Second)
	f.holds()
	f.Trace = nil
	return f
}

// say puts a PIM message on the LAN.
func (f *fork) say(from netip.Addr, m wire.Message) {
	f.lan.Inject(mcast.Packet{Source: from, Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, TTL: 1, Payload: m.Marshal()})
	f.Run(10 * time.Millisecond)
}

// join is a (*,G) Join for the root.
func (f *fork) join(hold time.Duration) *wire.JoinPrune {
	return &wire.JoinPrune{Upstream: f.root.On(f.lan).Addr, HoldTime: hold, Groups: []wire.GroupSet{{
		Group: netip.PrefixFrom(group, 32),
		Joins: []wire.Source{{Addr: f.rp, Sparse: true, Wildcard: true, RPT: true}},
	}}}
}

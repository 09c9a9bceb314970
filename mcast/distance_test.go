package mcast_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

func giveMetric(r *sim.Router, preference, metric uint32) {
	r.Distort = func(route mcast.Route) mcast.Route {
		route.Preference, route.Metric = preference, metric
		return route
	}
}

func electionOn(r *sim.Router, l *sim.Link) status.Election {
	rows := r.Report(status.DF).DF
	return rows[slices.IndexFunc(rows, func(e status.Election) bool { return e.Interface == l.Name })]
}

func TestAMetricThatDoesNotGrowIsAnnouncedOneStepBehindTheUpstreamDFs(t *testing.T) {
	s := newStory(t)
	last, links := s.AddRouter(), []*sim.Link{}
	routes := []status.Metric{{Preference: 110, Metric: 20}, {Preference: 110, Metric: 20}, {Preference: 1}, {Preference: 110, Metric: 90}, {Preference: 20, Metric: 5}}
	for _, m := range routes {
		next := s.AddRouter()
		giveMetric(next, m.Preference, m.Metric)
		links, last = append(links, s.AddLink(last, next)), next
	}
	links = append(links, s.AddLink(last))
	s.begin(s.Routers[0].Loopback.Addr())
	for i, want := range []uint32{20, 21, 22, 90, 91} {
		if got := electionOn(s.Routers[i+1], links[i+1]); got.State != "win" || *got.Metric != (status.Metric{Preference: 110, Metric: want}) {
			t.Errorf("router %d: %s with %v, want to win with 110/%d", i+1, got.State, got.Metric, want)
		}
	}
}

// Counting up by ones would never take the static route's metric past that of the true way.
func TestARouterBehindTheLANLosesItWhateverItsRouteSays(t *testing.T) {
	for seed := range uint64(30) {
		s := &story{Network: sim.New(seed), t: t}
		root, near, below, behind := s.AddRouter(), s.AddRouter(), s.AddRouter(), s.AddRouter()
		s.AddLink(root, near)
		lan := s.AddLink(near, below, behind)
		s.AddLink(below, behind)
		behind.On(lan).SetCost(100)
		giveMetric(near, 110, 5000)
		giveMetric(below, 1, 0)
		giveMetric(behind, 1, 0)
		source := s.AddLink(below).AddHost(3)
		source.Stream(group, 3000, time.Millisecond)
		s.begin(root.Loopback.Addr())
		if got := electionOn(behind, lan); got.DF != near.On(lan).Addr {
			t.Fatalf("seed %d: the DF is %s", seed, got.DF)
		}
		// Packets are on their way throughout the start.
		if err := s.CheckBounds(sim.Bounds{Crossings: 3, Duplicating: 30 * time.Millisecond, Share: 1}); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		s.wantCopies(source, group, lan, 1)
	}
}

func TestRoutesInACircleComeToRestAndCarryNothing(t *testing.T) {
	s := newStory(t)
	a, b, c, rp := s.AddRouter(), s.AddRouter(), s.AddRouter(), ip("10.200.0.1")
	ring := []*sim.Link{s.AddLink(a, b), s.AddLink(b, c), s.AddLink(c, a)}
	for _, l := range ring {
		l.Ports[0].Pin(rp, l.Ports[1].Addr, 0)
	}
	source := s.AddLink(a).AddHost(3)
	s.begin(rp)
	s.Run(25 * time.Second)
	for _, l := range ring {
		s.wantCopies(source, group, l, 0)
		if got := electionOn(l.Ports[0].Router, l); !got.Circular {
			t.Errorf("on %s: %+v", l.Name, got)
		}
		if winners := s.sent(l, "winner"); len(winners) > 1 {
			t.Errorf("%s is not at rest: %v", l.Name, winners)
		}
	}
}

// A plainRouter is another implementation of RFC 5015, which is yet to send a Hello.
type plainRouter struct {
	*diamond
	addr netip.Addr
}

func (p plainRouter) says(m wire.Message) {
	p.lan.Inject(mcast.Packet{Source: p.addr, Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, TTL: 1, Payload: m.Marshal()})
}

func TestElectionMessagesCountBeforeTheirSendersHello(t *testing.T) {
	d := newDiamond(t).begin()
	p, best := plainRouter{d, d.lan.Phantom()}, wire.Metric{Preference: 1}
	p.says(&wire.Election{Kind: wire.Offer, RP: d.rp, Metric: best})
	d.Run(50 * time.Millisecond)
	if backoffs := d.sent(d.lan, "backoff"); len(backoffs) != 1 || backoffs[0].Message.(*wire.Election).Target != p.addr {
		t.Fatalf("its Offer drew %v", backoffs)
	}
	p.says(&wire.Election{Kind: wire.Winner, RP: d.rp, Metric: best})
	d.Run(4 * time.Second)
	for _, r := range []*sim.Router{d.near, d.far, d.leaf} {
		if got := electionOn(r, d.lan); got.State != "lose" || got.DF != p.addr {
			t.Errorf("%s: %+v", r.Name, got)
		}
	}
	d.wantCopies(d.source, group, d.lan, 0)

	// It never does say Hello, nor answer, so it is given up.
	d.Run(3 * time.Second)
	d.holds()
}

func TestAWorseDFThatDoesNotHearIsLeftInPlaceUntilItDoes(t *testing.T) {
	d := newDiamond(t).begin()
	d.far.On(d.lan).SetHazard(sim.Hazard{Deaf: true})
	d.Run(5 * time.Minute)
	for range 200 {
		d.Run(500 * time.Millisecond)
		if near, far := electionOn(d.near, d.lan), electionOn(d.far, d.lan); near.State == "win" || far.State != "win" {
			t.Fatalf("at %v: %+v and %+v", d.Now(), near, far)
		}
	}
	d.far.On(d.lan).SetHazard(sim.Hazard{})
	d.Run(40 * time.Second)
	d.holds()
}

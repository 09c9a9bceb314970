package mcast_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	bfdInterval = 50 * time.Millisecond
	// bfdGap is the time between the packets of a stream.
	bfdGap = 2 * time.Millisecond
)

// A watched LAN has routers that each have a link of their own to the RP. The last is DF and DR, and the first querier.
type watched struct {
	*story
	root      *sim.Router
	routers   []*sim.Router
	lan       *sim.Link
	near, far *sim.Host
}

func newWatched(t *testing.T, seed uint64, mode string, routers int) *watched {
	w := &watched{story: &story{Network: sim.New(seed), t: t}}
	w.Settings.BFD = mcast.BFD{Interval: bfdInterval, Multiplier: 3}
	w.root = w.AddRouter()
	for range routers {
		w.routers = append(w.routers, w.AddRouter())
		w.AddLink(w.root, w.routers[len(w.routers)-1])
	}
	w.lan = w.AddLink(w.routers...)
	w.near, w.far = w.lan.AddHost(3), w.AddLink(w.root).AddHost(3)
	w.Ranges = []mcast.Range{{Groups: prefix("239.0.0.0/8"), Mode: mode, RP: w.root.Loopback.Addr()}}
	w.begin(w.root.Loopback.Addr())
	w.near.Join(group)
	w.far.Join(group)
	w.Run(2 * time.Second)
	return w
}

func setBFD(at, peer *sim.Port, failed bool) {
	at.Router.WithEngine(func(e *mcast.Engine) { e.SetBFD(at.Index(), peer.Addr, failed) })
}

// tell gives both ends of each session of a port the news, within one interval.
func (w *watched) tell(p *sim.Port, failed bool) {
	for _, other := range p.Link.Ports {
		if other != p {
			setBFD(other, p, failed)
			w.Run(bfdInterval / time.Duration(2*len(p.Link.Ports)))
			setBFD(p, other, failed)
			w.Run(bfdInterval / time.Duration(2*len(p.Link.Ports)))
		}
	}
}

func (w *watched) cut(p *sim.Port) {
	p.SetHazard(sim.Hazard{Deaf: true, Mute: true})
	w.Run(2 * bfdInterval)
	w.tell(p, true)
}

// cost runs a fault under a stream each way, and returns the longer loss.
func (w *watched) cost(fault func()) (lost time.Duration) {
	w.t.Helper()
	down, up := w.far.Stream(group, 1e6, bfdGap), w.near.Stream(group, 1e6, bfdGap)
	w.Run(200 * time.Millisecond)
	fault()
	down.Stop()
	up.Stop()
	w.Run(100 * time.Millisecond)
	for s, l := range map[*sim.Stream]*sim.Link{down: w.lan, up: w.far.Link} {
		missing, duplicates := s.On(l)
		if lost = max(lost, time.Duration(missing)*bfdGap); duplicates > 0 {
			w.t.Errorf("at %v %s has carried %d duplicates", w.Now(), l.Name, duplicates)
		}
	}
	return lost
}

func failedHops(r *sim.Router) (hops []netip.Addr) {
	r.WithEngine(func(e *mcast.Engine) {
		for _, p := range e.BFDPeers() {
			hops = append(hops, p.Failed...)
		}
	})
	return hops
}

func rowOn(r *sim.Router, l *sim.Link) status.Interface {
	rows := r.Report(status.Interfaces).Interfaces
	return rows[slices.IndexFunc(rows, func(i status.Interface) bool { return i.Name == l.Name })]
}

func TestARouterThatIsCutOffIsReplacedAndReturnsWithoutADuplicate(t *testing.T) {
	for seed := range uint64(12) {
		mode, routers := []string{"bidir", "sparse"}[seed%2], 2+int(seed/2%3)
		victim := []int{routers - 1, 0}[seed/6]
		t.Run(fmt.Sprint(mode, "/", victim+1, "-of-", routers), func(t *testing.T) {
			w := newWatched(t, seed, mode, routers)
			port := w.routers[victim].On(w.lan)
			if lost := w.cost(func() { w.cut(port); w.Run(time.Second) }); lost > 300*time.Millisecond {
				t.Errorf("the cut cost %v", lost)
			}
			for _, r := range w.routers {
				row := rowOn(r, w.lan)
				if isCut := r == port.Router; (len(row.Closed) > 0) != isCut || !isCut && (row.DR == port.Addr || row.Querier == port.Addr) {
					t.Errorf("%s has %+v", r.Name, row)
				}
			}
			heal := func() {
				port.SetHazard(sim.Hazard{})
				w.Run(200 * time.Millisecond)
				if n := rowOn(port.Router, w.lan).Neighbors; n != routers-1 {
					t.Errorf("it has found %d neighbours", n)
				}
				w.tell(port, false)
				w.Run(2 * time.Second)
			}
			if lost := w.cost(heal); lost > 100*time.Millisecond || len(failedHops(port.Router)) > 0 || rowOn(port.Router, w.lan).Closed != nil {
				t.Errorf("the repair cost %v, and left %v, %+v", lost, failedHops(port.Router), rowOn(port.Router, w.lan))
			}
		})
	}
}

func TestANeighbourThatAnswersKeepsItsRolesAndLosesItsPaths(t *testing.T) {
	for _, mode := range []string{"bidir", "sparse"} {
		w := newWatched(t, 1, mode, 2)
		standby, port := w.routers[0], w.routers[1].On(w.lan)
		lost := w.cost(func() { w.tell(port, true); w.Run(5 * time.Second) })
		if hops := failedHops(standby); lost > 0 || !slices.Equal(hops, []netip.Addr{port.Addr}) || rowOn(standby, w.lan).DR != port.Addr {
			t.Errorf("%s: %v were lost, and the standby has given up %v", mode, lost, hops)
		}
		port.Router.Crash()
		if w.Run(4 * time.Second); rowOn(standby, w.lan).Neighbors > 0 {
			t.Errorf("%s: its death has gone unnoticed", mode)
		}
	}
}

func TestARouterThatHearsOnlyDataOrHasAStaticJoinServesItsLink(t *testing.T) {
	w := newWatched(t, 1, "bidir", 2)
	standby := w.routers[0]
	w.near.Leave(group)
	w.Run(5 * time.Second)
	w.cut(w.routers[1].On(w.lan))
	if w.Run(time.Second); standby.Inspect(group, netip.Addr{}).Link(w.lan.Name).Closed.Cause != status.CutOff {
		t.Fatal("a silent link is open")
	}
	standby.WithEngine(func(e *mcast.Engine) { e.SawData(standby.On(w.lan).Index()) })
	w.Run(110 * time.Millisecond)
	w.wantCopies(w.near, group, w.far.Link, 1)

	other := w.routers[1]
	other.Settings = func(_ *sim.Port, s *mcast.Settings) { s.Joins = []mcast.Join{{Group: group}} }
	other.Reload()
	if w.Run(2 * time.Second); rowOn(other, w.lan).Closed != nil {
		t.Error("a link with a static join is closed")
	}
}

// The last Join is the dead router's, and may have suppressed the other's.
func TestTheJoinsThatOnlyADeadNeighbourHasMadeEnd(t *testing.T) {
	for _, mode := range []string{"bidir", "sparse"} {
		f, own := newFork(t), ip("239.2.2.2")
		f.Settings.BFD = mcast.BFD{Interval: bfdInterval, Multiplier: 3}
		f.Ranges = []mcast.Range{{Groups: prefix("239.0.0.0/8"), Mode: mode, RP: f.root.Loopback.Addr()}}
		f.begin().first.Join(group)
		f.Run(time.Second)
		f.last.Join(group, own)
		f.Run(time.Second)
		joined := func(g netip.Addr) bool { return len(f.root.Inspect(g, netip.Addr{}).Link(f.lan.Name).Joins) > 0 }
		kill := func(r *sim.Router, wait time.Duration) {
			r.Crash()
			setBFD(f.root.On(f.lan), r.On(f.lan), true)
			f.Run(wait)
		}
		if kill(f.right, 3100*time.Millisecond); !joined(group) || joined(own) {
			t.Errorf("%s: the shared group is joined: %t, and the dead router's own: %t", mode, joined(group), joined(own))
		}
		if kill(f.left, 30*time.Millisecond); joined(group) {
			t.Errorf("%s: a Join outlasts the last neighbour", mode)
		}
	}
}

func TestTwoDFsWhoseWinnersCrossLeaveOneAtOnce(t *testing.T) {
	w := newWatched(t, 1, "bidir", 2)
	standby, port := w.routers[0].On(w.lan), w.routers[1].On(w.lan)
	port.SetHazard(sim.Hazard{Deaf: true, Mute: true})
	w.tell(port, true)
	w.Run(110 * time.Millisecond)
	port.SetHazard(sim.Hazard{})
	for _, p := range []*sim.Port{standby, port} {
		row := p.Router.Inspect(group, netip.Addr{}).Link(w.lan.Name).Election
		winner := &wire.Election{Kind: wire.Winner, RP: w.rp, Metric: wire.Metric(*row.Metric)}
		w.lan.Inject(mcast.Packet{Source: p.Addr, Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, TTL: 1, Payload: winner.Marshal()})
	}
	w.Run(100 * time.Millisecond)
	w.wantCopies(w.near, group, w.far.Link, 1)
}

func TestARouterThatWasGivenUpJoinsAgain(t *testing.T) {
	w := newWatched(t, 1, "sparse", 2)
	uplink := w.routers[1].Ports[0]
	uplink.SetHazard(sim.Hazard{Deaf: true, Mute: true})
	setBFD(w.root.On(uplink.Link), uplink, true)
	w.Run(30 * time.Millisecond)
	uplink.SetHazard(sim.Hazard{})
	w.Run(time.Second)
	if lost := w.cost(func() {}); lost > 0 {
		t.Errorf("%v were lost", lost)
	}
}

func TestAHeadIsAnnouncedInHellos(t *testing.T) {
	w := newWatched(t, 1, "bidir", 2)
	kinds := func(r *sim.Router) (unicast, heads, tails int) {
		r.WithEngine(func(e *mcast.Engine) {
			for _, p := range e.BFDPeers() {
				switch {
				case p.Interface != r.On(w.lan).Index():
				case p.Address.IsMulticast():
					heads++
				case p.Local.IsMulticast() && p.Discriminator != 0:
					tails++
				default:
					unicast++
				}
			}
		})
		return unicast, heads, tails
	}
	for i, want := range []string{"1 0 1", "0 1 1"} {
		w.routers[i].Settings = func(_ *sim.Port, s *mcast.Settings) { s.BFD.Multipoint = true }
		w.routers[i].Reload()
		if w.Run(time.Second); fmt.Sprint(kinds(w.routers[1])) != want {
			t.Errorf("with %d heads the sessions are %s, and not %s", i+1, fmt.Sprint(kinds(w.routers[1])), want)
		}
	}
}

func TestAMalformedBFDOptionEndsTheHellosOptions(t *testing.T) {
	b := (&wire.Hello{HoldTime: time.Minute, BFDDiscriminator: 0x0300, Addresses: []netip.Addr{ip("10.0.0.9")}}).Marshal()
	if m, err := wire.ParsePIM(b); err != nil || m.(*wire.Hello).BFDDiscriminator != 0x0300 {
		t.Fatalf("%+v, %v", m, err)
	}
	b[13], b[17] = 3, 1 // a length of three, and the same checksum
	if m, err := wire.ParsePIM(b); err != nil || fmt.Sprint(m) != fmt.Sprint(&wire.Hello{HoldTime: time.Minute}) {
		t.Errorf("%+v, %v", m, err)
	}
}
